"""The watch: one stream's samples in, events out."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stablewatch.core.criteria import Criterion, Drift, has_units, statistic_of
from stablewatch.core.defaults import (
    MAX_DISCARDED,
    Calibration,
    NanRule,
    check_test,
    default_bandwidth,
    nan_rule,
)
from stablewatch.core.errors import SettingError, positive, refuse_keys
from stablewatch.core.timing import (
    NEEDS_SECONDS,
    Length,
    Time,
    as_length,
    as_rate,
    as_times,
    own_times,
    parse_amount,
)
from stablewatch.monitor.watch.engine import StreamEngine
from stablewatch.monitor.watch.events import Event
from stablewatch.monitor.watch.intake.cleaning import Rules
from stablewatch.monitor.watch.interface import Watcher
from stablewatch.monitor.watch.metric_engine import MetricEngine
from stablewatch.monitor.watch.request import DURATIONS_IN_A_PERIOD, Metric
from stablewatch.monitor.watch.settings import Presumed, Settings

_NUMBERS = float, int


class Watch(Watcher):
    """Certifies that a stream's trend has met `criterion` for a whole `duration` (δ).

    With the default calibration, the chance of any false certificate within one `period` is at
    most `alpha`, however often the watch looks. It does no I/O and reads no clock: the same
    samples give the same events, in any batching.

    Times are numbers or dates, and events have the same kind. A length is a number in the unit of
    the times, which for dates is seconds, or a timedelta or a text such as "10min".

    Args:
        criterion: What the trend must do: a `Between`, `Near`, `Drift`, `Slope` or `Spread`.
        duration: How long it must do so. For a drift, the default is the length of its rate.
        bandwidth: The half-width of the smoothing window. What is faster counts as noise. By
            default the watch tries several, and follows the sampling rate. A drift has none.
        alpha: The chance of a false certificate that you accept.
        period: The length of watching for which `alpha` holds, by default 24 durations. With
            "forever" it holds for all time, and the margins slowly widen.
        horizon: How much data a look sees besides the new samples. The default is twice the
            duration and the bandwidth together, and for a drift at least 17 durations.
        every: The time between looks, by default a fifth of the bandwidth.
        calibration: "sequential", or the paper's "gaussian" or "gumbel". Those two hold `alpha`
            for each look only, not for a period.
        max_gap: Nothing is certified across a longer gap between samples. The default is half the
            bandwidth, or 3.5 sampling intervals if that is longer.
        resolution: The step of the readings, where 0 means exact. By default it is learned.
        nan: "discard" takes NaN as an artefact, and "skip" as a missing reading. "block" ends the
            period and restarts the warm-up. The default is "block" for a slope or drift, and
            "discard" otherwise.
        max_noise: A cap on the standard deviation around the trend that a window's readings
            showed. It has no error rate.
        excursions: Also report when the trend is certain to be outside the tolerance.
        excursion_alpha: The chance of a false excursion in a period.
        valid: The lowest and highest possible reading. Others are artefacts. Without it, nothing
            is certified across what looks like an instrument's error value, such as -127.
        max_rate: The fastest possible change, as a number or a text such as "10/s". A reading
            that jumps faster is an artefact.
        flatline: Equal readings for this long mean a stuck sensor. With 0, none counts as stuck.
            By default that is judged from the readings.
        max_discarded: The share of a window's samples that may be artefacts. A late sample that
            differs from the rest, as a second sensor's does, is one too.
        after: Nothing is certified that begins within this length of the stream's start.
        hold: How long a reading stands, for a sensor that reports only changes. It needs
            `resolution`.
        metric: "training" or "validation", for a metric of a training run. A training metric that
            gets worse is no plateau. The criterion must be a slope or drift with a direction.
        below_lr: A metric's plateau counts only at this share of the peak learning rate or less,
            such as 0.05 or "5%".
        seed: For the simulations of the "gaussian" calibration.
        name: The `watch` field of the events.
        stream: The `stream` field of the events.
        bandwidth_may_adapt: Take `bandwidth` as a preference, as the presets do. The watch may
            then try others, and widens it where the samples are too far apart for it.
        flatline_may_adapt: Take `flatline` as a preference, which gives way where readings are
            slow or coarse. A straight line of that length, as from a filled dropout, then counts
            as a flatline too.
        least_change: `max_rate` lets a change of up to this size through, however short the
            interval, as from one heartbeat to the next.
        mode_is_known: False says that the criterion's direction is a guess. A metric that may be
            a rising score is then refused.

    Raises:
        SettingError: An argument is unknown or out of range, or does not go with another.

    >>> import numpy as np
    >>> from stablewatch import Between
    >>> watch = Watch(Between(65, 80), duration=600, bandwidth=60)
    >>> pressure = np.random.default_rng(0).normal(72, 3, 1000)
    >>> [event] = watch.update_many(range(1000), pressure)
    >>> event.type, event.onset, event.window, event.at
    ('stable', 60.0, (60.0, 660.0), 722.0)
    """

    _engine: StreamEngine

    def __init__(
        self,
        criterion: Criterion,
        duration: Length | None = None,
        bandwidth: Length | None = None,
        *,
        alpha: float = 0.05,
        period: Length | None = None,
        horizon: Length | None = None,
        every: Length | None = None,
        calibration: Calibration = "sequential",
        max_gap: Length | None = None,
        resolution: float | None = None,
        nan: NanRule | None = None,
        max_noise: float | None = None,
        excursions: bool = False,
        excursion_alpha: float = 0.05,
        valid: tuple[float, float] | None = None,
        max_rate: float | str | None = None,
        flatline: Length | None = None,
        max_discarded: float = MAX_DISCARDED,
        after: Length = 0,
        hold: Length | None = None,
        metric: Metric | None = None,
        below_lr: float | str | None = None,
        seed: int = 0,
        name: str = "watch",
        stream: str = "stream",
        bandwidth_may_adapt: bool = False,
        flatline_may_adapt: bool = False,
        least_change: float = 0.0,
        mode_is_known: bool = True,
        **others: object,
    ) -> None:
        refuse_keys("Watch", others)
        if isinstance(criterion, list | tuple):
            raise SettingError("a Watch has one criterion; for several, make a Group of watches")
        check_test(criterion, alpha, calibration, seed)
        duration = _duration_or_default(criterion, duration)
        max_rate = _rate_per_unit(max_rate)
        is_forever = isinstance(period, str) and period == "forever"
        lengths = _as_lengths(
            duration=duration,
            bandwidth=bandwidth,
            horizon=horizon,
            every=every,
            period=None if is_forever else period,
            max_gap=max_gap,
            flatline=flatline,
            after=after,
            hold=hold,
        )
        self.criterion = criterion
        self.duration = positive("duration", lengths["duration"])
        width = _given_bandwidth(criterion, lengths["bandwidth"], bandwidth_may_adapt)
        settings = Settings(
            name=name,
            stream=stream,
            criterion=criterion,
            duration=self.duration,
            bandwidth=default_bandwidth(criterion, self.duration) if width is None else width,
            chosen=width is None,
            alpha=float(alpha),
            period=_period_or_default(lengths["period"], self.duration),
            forever=is_forever,
            given_horizon=lengths["horizon"],
            given_every=lengths["every"],
            calibration=calibration,
            max_gap=lengths["max_gap"],
            resolution=resolution,
            nan=nan_rule(criterion, nan),
            seed=seed,
            max_noise=max_noise,
            excursions=excursions,
            excursion_alpha=excursion_alpha,
            rules=Rules(
                valid=valid,
                max_rate=max_rate,
                flatline=lengths["flatline"],
                max_discarded=max_discarded,
                least_change=least_change,
                flatline_may_adapt=flatline_may_adapt,
            ),
            after=lengths["after"],
            hold=lengths["hold"],
            metric=metric,
            below_lr=None if below_lr is None else parse_amount(str(below_lr))[0],
            bandwidth_may_adapt=bandwidth_may_adapt and width is not None,
            mode_is_known=mode_is_known,
        )
        engine_class = MetricEngine if metric else StreamEngine
        self._engine = engine_class(settings, is_timed=has_units(criterion, *lengths.values()))

    @property
    def bandwidth(self) -> float:
        """The coarsest bandwidth in use. Unless it was given, it follows the sampling rate."""
        return self._engine.bandwidth

    def __repr__(self) -> str:
        return f"Watch({self.criterion}, duration={self.duration:g}, bandwidth={self.bandwidth:g})"

    def update(self, t: Time, value: float | None, setpoint: float | None = None) -> list[Event]:
        """Add one sample.

        Args:
            t: Its time, as a number or a date.
            value: The reading. None counts as NaN.
            setpoint: The target at that time, only with `Near("setpoint", …)`.

        Returns:
            The events that this sample decides, often none.

        Raises:
            DataError: The time is not finite, or the time or the value is no number.
            SettingError: A setpoint is missing, or is given where none belongs.

        >>> import random
        >>> from stablewatch import Near
        >>> rng = random.Random(0)
        >>> watch = Watch(Near(20, 1), duration=100, bandwidth=10)
        >>> for t in range(200):
        ...     for event in watch.update(t, rng.gauss(20, 0.1)):
        ...         print(event.type, event.window)
        stable (10.0, 110.0)
        """
        if type(t) in _NUMBERS and not self._timeline:
            return self._engine.update(t, value, setpoint)
        return self._answer(self._engine.update(self._time(t), value, setpoint))

    def update_many(
        self, times: Any, values: ArrayLike | None = None, setpoints: ArrayLike | None = None
    ) -> list[Event]:
        """Add a batch of samples, which is much faster than adding them one by one.

        Args:
            times: Their times, as numbers or dates. Without `values`, a pandas Series of readings
                with the times as its index.
            values: A reading for each time.
            setpoints: A target for each time, only with `Near("setpoint", …)`.

        Returns:
            The events that `update` would have given for these samples, in order.

        Raises:
            DataError: The columns are not numbers of one length, or a time is not finite. No
                sample of the batch is then taken.
            SettingError: The values or setpoints are missing, or setpoints do not belong here.

        >>> from stablewatch import Near
        >>> readings = np.random.default_rng(0).normal(20, 0.1, 300)
        >>> readings[200:] += 5
        >>> watch = Watch(Near(20, 1), duration=100, bandwidth=10)
        >>> [event.type for event in watch.update_many(range(300), readings)]
        ['stable', 'stable_ended']
        """
        if values is None:
            values = times
            times = own_times(values)
            if times is None:
                raise SettingError("give times and values, or a Series with the times as its index")
            if self._engine.is_timed and times.dtype.kind in "iuf":
                raise SettingError(NEEDS_SECONDS)
        times, timeline = as_times(times)
        if np.size(values):
            self._follow(timeline)
        return self._answer(self._engine.update_many(times, values, setpoints))

    def plot(self, axes: Any = None) -> Any:
        """Draw all that the watch has seen, with its stable periods. This needs matplotlib.

        Args:
            axes: The matplotlib axes to draw on. By default a new figure is made.

        Returns:
            The axes.

        Raises:
            DataError: There are no samples to draw yet.

        >>> from matplotlib.figure import Figure
        >>> from stablewatch import Near
        >>> watch = Watch(Near(20, 1), duration=100)
        >>> events = watch.update_many(range(300), np.random.default_rng(0).normal(20, 0.1, 300))
        >>> axes = Figure().subplots()
        >>> watch.plot(axes) is axes
        True
        """
        engine = self._engine
        return engine.picture(engine.periods(), engine.certificates).plot(axes)

    def __getstate__(self) -> dict[str, Any]:
        """Pickle only the arguments and the versioned state, so that the inside may change."""
        return {
            "is_timed": self._engine.is_timed,
            "timeline": self._timeline,
            "arguments": self._engine.sampler.given.arguments(),
            "state": self.state(),
        }

    def __setstate__(self, pickled: dict[str, Any]) -> None:
        arguments = pickled["arguments"]
        if isinstance(metric := arguments.get("metric"), Presumed):
            arguments = arguments | {"metric": str(metric), "mode_is_known": False}
        Watch.__init__(self, **arguments)
        self._engine.is_timed = pickled.get("is_timed", False)
        self._follow(pickled.get("timeline"))
        self.restore(pickled["state"])


def _duration_or_default(criterion: Criterion, duration: Length | None) -> Length:
    if duration is not None:
        return duration
    if not isinstance(criterion, Drift):
        raise SettingError('duration is missing; give one such as "10min"')
    per: Length = criterion.per
    return per


def _period_or_default(period: float | None, duration: float) -> float:
    return positive("period", DURATIONS_IN_A_PERIOD * duration if period is None else period)


def _rate_per_unit(max_rate: float | str | None) -> float | None:
    """Return `max_rate` as an amount per unit of time, also where it is a text such as "10/s"."""
    if not isinstance(max_rate, str):
        return max_rate
    amount, per, is_share = as_rate("max_rate", max_rate)
    if is_share or not per:
        raise SettingError(f"max_rate must be an amount per time, not {max_rate!r}")
    return amount / per


def _as_lengths(**lengths: Length | None) -> dict[str, Any]:
    """Return each of these lengths as a number, by its name. None stays None."""
    return {name: as_length(name, length) for name, length in lengths.items()}


def _given_bandwidth(criterion: Criterion, width: float | None, may_adapt: bool) -> float | None:
    """Return the checked bandwidth, or None if the watch chooses. A drift ignores a preference."""
    if width is None or (may_adapt and not statistic_of(criterion).is_smoothed):
        return None
    return positive("bandwidth", width)
