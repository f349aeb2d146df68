"""A watch's settings with their defaults filled in, and their lengths in grid steps."""

from dataclasses import dataclass
from functools import cached_property

from stablewatch.core import settings
from stablewatch.core.cells import CELLS_PER_BANDWIDTH, steps_in
from stablewatch.core.criteria import Criterion
from stablewatch.core.errors import SettingError, not_negative, positive
from stablewatch.core.sequential import comparisons
from stablewatch.core.settings import Calibration, NanRule
from stablewatch.core.trend import Smoother

# Bounds the buffer of one stream to about 30 MB.
MOST_BANDWIDTHS = 10_000


@dataclass(frozen=True)
class Settings:
    name: str
    stream: str
    criterion: Criterion
    duration: float
    bandwidth: float
    alpha: float
    period: float
    horizon: float
    every: float
    calibration: Calibration
    max_gap: float | None
    resolution: float | None
    nan: NanRule
    seed: int

    def __post_init__(self) -> None:
        settings.check_max_gap(self.max_gap, self.bandwidth)
        if self.resolution is not None:
            not_negative("resolution", self.resolution)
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
        if self.horizon < self.warm_up * (1 - settings.TIME_FUZZ):
            raise SettingError(
                f"horizon ({self.horizon:g}) must be at least the duration "
                f"plus two bandwidths ({self.warm_up:g})"
            )

    @property
    def warm_up(self) -> float:
        """The data that one certificate needs."""
        return self.duration + 2 * self.bandwidth

    @cached_property
    def smoother(self) -> Smoother:
        return Smoother(self.criterion, self.bandwidth, self.bandwidth / CELLS_PER_BANDWIDTH)

    @cached_property
    def window_steps(self) -> int:
        return steps_in(self.duration, self.smoother.step)

    @cached_property
    def horizon_steps(self) -> int:
        """How far back from its newest point the trend is kept."""
        whole = steps_in(self.horizon, self.smoother.step)
        return max(whole - 2 * self.smoother.margin, self.window_steps)

    @cached_property
    def look_steps(self) -> int:
        return max(steps_in(self.every, self.smoother.step), 1)

    @cached_property
    def comparisons(self) -> int:
        return comparisons(self.period, self.duration)


def given_or(name: str, value: float | None, default: float) -> float:
    return default if value is None else positive(name, value)
