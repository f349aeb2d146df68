"""A watch's settings with their defaults filled in, and their lengths in grid steps."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Literal, get_args

from stablewatch.core import defaults, drift_lines, ladder
from stablewatch.core.cells import CELLS_PER_BANDWIDTH, steps_in
from stablewatch.core.criteria import Baseline, Criterion, Drift, Signal
from stablewatch.core.defaults import Calibration, NanRule
from stablewatch.core.errors import SettingError, not_negative, one_of, positive
from stablewatch.core.references import moving_reference
from stablewatch.core.sequential import Budget, share_of_forever
from stablewatch.core.standstill import StuckRule
from stablewatch.core.trend import Smoother
from stablewatch.monitor.watch.cleaning import Rules

# Bounds the buffer of one stream to about 30 MB.
MOST_BANDWIDTHS = 10_000

Metric = Literal["training", "validation"]


@dataclass(frozen=True)
class Settings:
    """All that a watch was asked for."""

    name: str
    stream: str
    criterion: Criterion
    duration: float
    bandwidth: float
    chosen: bool  # whether the bandwidth is ours to choose
    alpha: float
    period: float
    forever: bool  # whether alpha is shared out over all periods
    given_horizon: float | None
    given_every: float | None
    calibration: Calibration
    max_gap: float | None
    resolution: float | None
    nan: NanRule
    seed: int
    max_noise: float | None
    excursions: bool
    excursion_alpha: float
    rules: Rules
    after: float
    hold: float | None
    metric: Metric | None

    def __post_init__(self) -> None:
        for name, given in (("horizon", self.given_horizon), ("every", self.given_every)):
            given_or(name, given, 0)
        bandwidth = None if self.chosen else self.bandwidth
        others = {"max_noise": self.max_noise, "excursions": self.excursions}
        defaults.check_drift(self.criterion, bandwidth=bandwidth, **others)
        defaults.check_max_gap(self.max_gap, self.bandwidth)
        if self.resolution is not None:
            not_negative("resolution", self.resolution)
        if self.max_noise is not None:
            positive("max_noise", self.max_noise)
        defaults.check_alpha("excursion_alpha", self.excursion_alpha, "sequential")
        if self.excursions and self.signal.spread:
            raise SettingError("excursions need between, near or slope, not spread")
        if self.forever and self.calibration != "sequential":
            raise SettingError(
                f"period forever needs the sequential calibration, not {self.calibration}"
            )
        self._check_reference()
        not_negative("after", self.after)
        self._check_hold()
        if self.metric is not None:
            one_of("metric", self.metric, get_args(Metric))
            if not (self.signal.per and self.signal.side):
                raise SettingError("metric needs a slope or drift with the direction up or down")
        for name in ("duration", "horizon", "every"):
            if getattr(self, name) > MOST_BANDWIDTHS * self.bandwidth:
                raise SettingError(
                    f"{name} ({getattr(self, name):g}) must be at most {MOST_BANDWIDTHS} times "
                    f"the bandwidth ({self.bandwidth:g})"
                )
        if self.bandwidth > self.duration:
            raise SettingError(
                f"bandwidth ({self.bandwidth:g}) must be at most the duration ({self.duration:g})"
            )
        if self.period < self.duration:
            raise SettingError(
                f"period ({self.period:g}) must be at least the duration ({self.duration:g})"
            )
        if self.horizon < (self.duration + 2 * self.bandwidth) * (1 - defaults.TIME_FUZZ):
            raise SettingError(
                f"horizon ({self.horizon:g}) must be at least the duration "
                f"plus two bandwidths ({self.duration + 2 * self.bandwidth:g})"
            )

    def _check_hold(self) -> None:
        if self.hold is None:
            return
        if self.resolution is None:
            raise SettingError("hold needs a resolution: the least change that the sensor reports")
        if positive("hold", self.hold) > 10 * MOST_BANDWIDTHS * self.bandwidth:
            raise SettingError(f"hold must be at most {10 * MOST_BANDWIDTHS} times the bandwidth")
        if self.max_noise:
            raise SettingError("held readings do not show their noise, so hold takes no max_noise")

    def _check_reference(self) -> None:
        reference = self.reference
        if isinstance(reference, Baseline):
            bandwidths = (reference.end - reference.start) / self.bandwidth
            if not 3 - defaults.TIME_FUZZ <= bandwidths <= MOST_BANDWIDTHS:
                raise SettingError(
                    f"baseline must last from 3 to {MOST_BANDWIDTHS} bandwidths "
                    f"of {self.bandwidth:g}, not {bandwidths:.3g}"
                )
        elif not (reference is None or callable(reference) or self.has_setpoint):
            raise SettingError(
                "a live reference must be a number, a baseline, a setpoint or a function of time; "
                "the overall mean and a whole curve are only known for a finished recording"
            )

    def arguments(self) -> dict[str, Any]:
        """Those of a `Watch` that has these settings."""
        own = {each.name: getattr(self, each.name) for each in fields(self)}
        period = {"period": "forever"} if own.pop("forever") else {}
        own["bandwidth"] = None if own.pop("chosen") else self.bandwidth
        own["horizon"], own["every"] = own.pop("given_horizon"), own.pop("given_every")
        return {**vars(own.pop("rules")), **own, **period}

    def with_ladder(self) -> "Settings":
        """A preset's bandwidth becomes a rung of the ladder, where the other settings allow."""
        if not (isinstance(self.bandwidth, defaults.Preferred) and self._can_climb):
            return self
        widest = defaults.widest_rung(self.bandwidth, self.criterion, self.duration)
        try:
            return replace(self, bandwidth=widest, chosen=True)
        except SettingError:  # a horizon or a baseline that is too short for it
            return self

    def fitted(self, interval: float) -> "Settings":
        """For samples this far apart. A bandwidth that the user gave stays as it is."""
        bandwidth = defaults.fitting_bandwidth(self.bandwidth, self.duration, interval)
        is_free = self.chosen or isinstance(self.bandwidth, defaults.Preferred)
        if bandwidth == self.bandwidth or not is_free or self.is_drift:
            return self
        horizon = self.given_horizon and max(self.given_horizon, self.duration + 2 * bandwidth)
        try:
            return replace(self, bandwidth=bandwidth, given_horizon=horizon)
        except SettingError:  # a baseline that is too short for it
            return self

    @property
    def horizon(self) -> float:
        return self.given_horizon or 2 * (self.duration + self.bandwidth)

    @property
    def every(self) -> float:
        return self.given_every or self.bandwidth / 5

    @cached_property
    def is_drift(self) -> bool:
        return isinstance(self.criterion, Drift)

    @cached_property
    def reference(self) -> object:
        return moving_reference(self.criterion)

    @cached_property
    def has_setpoint(self) -> bool:
        return isinstance(self.reference, str) and self.reference == "setpoint"

    @cached_property
    def signal(self) -> Signal:
        return Signal.of(self.criterion)

    @property
    def warm_up(self) -> float:
        """The least data that a certificate needs."""
        if self.is_drift:
            return self.duration + self.smoother.step  # its last cell must be complete
        return self.duration + 2 * self.smoothers[-1].bandwidth

    @cached_property
    def smoother(self) -> Smoother:
        cells = drift_lines.CELLS_PER_DURATION / 2 if self.is_drift else CELLS_PER_BANDWIDTH
        return Smoother(self.signal, float(self.bandwidth), self.bandwidth / cells)

    @cached_property
    def smoothers(self) -> list[Smoother]:
        """The rungs of the ladder."""
        return ladder.rungs(self.smoother) if self.chosen and self._can_climb else [self.smoother]

    @property
    def _can_climb(self) -> bool:
        """`max_noise` has no ladder, since scatter depends on the bandwidth."""
        return self.calibration == "sequential" and not (self.max_noise or self.is_drift)

    @cached_property
    def is_score(self) -> bool:
        return bool(self.metric) and self.signal.side > 0

    @property
    def stuck_rule(self) -> StuckRule:
        """Held readings are equal by design, so only a flatline that was given counts for them."""
        resolution = 0 if self.hold else self.resolution
        return StuckRule(self.duration, resolution, self.rules.flatline, self.is_score)

    @cached_property
    def window_steps(self) -> int:
        return steps_in(self.duration, self.smoother.step)

    @cached_property
    def horizon_steps(self) -> int:
        """How far back from its newest point the trend is kept."""
        whole = steps_in(self.horizon, self.smoother.step)
        # A drift keeps its longest window, and as much again in which to find the onset.
        least = 2 * drift_lines.LONGEST if self.is_drift else self.window_steps
        return max(whole - 2 * self.smoother.margin, least)

    @cached_property
    def look_steps(self) -> int:
        return max(steps_in(self.every, self.smoother.step), 1)

    @cached_property
    def hurries(self) -> bool:
        """Whether to look at each cell until a certificate. A slope's looks are far apart."""
        return len(self.smoothers) > 1 and self.signal.per is not None and not self.given_every

    @cached_property
    def can_skip(self) -> bool:
        """Whether it can be told beforehand that a look will decide nothing."""
        return self.calibration == "sequential" and not self.excursions

    def budget(self, alpha: float, watched: float) -> Budget:
        """What may be spent after `watched` of trend."""
        share = share_of_forever(int(watched / self.period + 1e-9) + 1) if self.forever else 1.0
        return Budget(alpha, self.period, self.duration, share, self.bandwidth)


def given_or(name: str, value: object, default: float) -> float:
    checked = default if value is None else positive(name, value)
    return value if isinstance(value, defaults.Preferred) else checked
