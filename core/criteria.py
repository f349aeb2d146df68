"""What "stable" means: each criterion supplies a statistic and its tolerance Δ."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, ClassVar, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from stablewatch.core.errors import SettingError, naming, not_negative, number, one_of, positive
from stablewatch.core.statistics import (
    DriftStatistic,
    RatioStatistic,
    SlopeStatistic,
    SpreadStatistic,
    Statistic,
)
from stablewatch.core.timing import Seconds, as_length, as_rate, parse_amount

_SIDES = {"both": 0, "up": 1, "down": -1}


@dataclass(frozen=True)
class Between:
    """The criterion that the trend stays in a range, which may be open at one end.

    The deviation is measured from the middle of the range. With one end only, it is the distance
    beyond that end, negative on the good side, and the tolerance is 0.

    Args:
        low: The lower end, in the unit of the readings, or None for no lower end.
        high: The upper end, or None for no upper end.

    Raises:
        SettingError: Both ends are None, one is not finite, or `low` is not below `high`.

    Example:
        >>> import numpy as np
        >>> from stablewatch import stable_interval_test
        >>> pressures = np.random.default_rng(0).normal(72, 2, 600)
        >>> stable_interval_test(pressures, Between(65, 80), duration=300).certified
        True
        >>> stable_interval_test(pressures, Between(75, None), duration=300).certified
        False
    """

    low: float | None
    high: float | None

    def __post_init__(self) -> None:
        if self.low is None and self.high is None:
            raise SettingError("between needs a low end, a high end or both")
        low = -math.inf if self.low is None else number("low", self.low)
        high = math.inf if self.high is None else number("high", self.high)
        if low >= high:
            raise SettingError(f"between needs low below high, not {low:g} and {high:g}")

    @property
    def tolerance(self) -> float:
        """Return half the width of the range (Δ), or 0 if the range is open at one end.

        Example:
            >>> Between(65, 80).tolerance
            7.5
        """
        return 0.0 if self.low is None or self.high is None else (self.high - self.low) / 2

    def _statistic(self) -> Statistic:
        ends = [end for end in (self.low, self.high) if end is not None]
        side = _SIDES["both"]
        if self.low is None:
            side = _SIDES["up"]
        elif self.high is None:
            side = _SIDES["down"]
        return Statistic(float(self.tolerance), sum(ends) / len(ends), side=side)


@dataclass(frozen=True)
class BaselineLevel:
    """The baseline that a certificate refers to: the mean reading from `start` to `end`."""

    level: float
    start: Any
    end: Any

    def written(self, write_time: Callable[[float], object]) -> "BaselineLevel":
        """Return a copy whose times are converted by `write_time`."""
        return BaselineLevel(self.level, write_time(self.start), write_time(self.end))


@dataclass(frozen=True)
class Baseline:
    """A reference for `Near` that is measured: the mean reading over an early stretch.

    Args:
        start: When the stretch begins, counted from the first sample. It is a number in the
            unit of the times, a timedelta, or a text such as "10min".
        end: When the stretch ends, in the same way.

    Raises:
        SettingError: One of them is no length of time, or `start` is negative or not before `end`.

    Example:
        >>> import numpy as np
        >>> from stablewatch import stable_interval_test
        >>> readings = np.random.default_rng(0).normal(95, 1, 1000)
        >>> readings[200:400] -= 20  # a dip, and then a return to the baseline
        >>> result = stable_interval_test(readings, Near(Baseline(0, 150), 3), duration=300)
        >>> result.certified and result.onset > 400
        True
    """

    start: Any  # a `Length`, as is the end
    end: Any

    def __post_init__(self) -> None:
        for name in ("start", "end"):
            object.__setattr__(self, name, as_length(f"baseline {name}", getattr(self, name)))
        if not_negative("baseline start", self.start) >= number("baseline end", self.end):
            raise SettingError(
                f"baseline must start before it ends, not at {self.start:g} and {self.end:g}"
            )


@dataclass(frozen=True)
class Near:
    """The criterion that the trend stays within a tolerance of a reference.

    Args:
        reference: A number, a function of time or a `Baseline`. For a recording it may also be
            "mean" or one number for each sample. For a watch it may be "setpoint", which then
            comes with each sample.
        tolerance: The largest distance (Δ), in the unit of the readings. A text such as "2%" is
            a share of the reference, which must then be a number other than 0.

    Raises:
        SettingError: The tolerance is not above 0, or the reference is none of the above.

    Example:
        >>> Near(20.0, "2.5%")
        Near(reference=20.0, tolerance=0.5)
        >>> from stablewatch import stable_interval_test
        >>> readings = np.random.default_rng(0).normal(20.1, 0.2, 600)
        >>> stable_interval_test(readings, Near(20.0, "2.5%"), duration=300).certified
        True
    """

    reference: float | ArrayLike | Callable[[float], float] | Baseline | Literal["mean", "setpoint"]
    tolerance: Any  # a number, or a text such as "2%" of a reference that is one

    def __post_init__(self) -> None:
        reference: Any = self.reference
        if isinstance(self.tolerance, str):
            with naming("tolerance"):
                amount, is_share = parse_amount(self.tolerance)
            if is_share and not (isinstance(reference, Real) and reference):
                raise SettingError("a percentage needs a reference that is a number other than 0")
            if is_share:
                amount = float(f"{amount * abs(reference):.14g}")
            vars(self).update(tolerance=amount)
        positive("tolerance", self.tolerance)
        if isinstance(reference, str):
            one_of("a reference in words", reference, ("mean", "setpoint"))
        elif not (callable(reference) or isinstance(reference, Baseline) or np.ndim(reference)):
            number("reference", reference)

    def _statistic(self) -> Statistic:
        reference: object = self.reference
        centre = float(reference) if isinstance(reference, Real) else 0.0
        return Statistic(float(self.tolerance), centre)


@dataclass(frozen=True)
class RateCriterion:
    """The arguments that a slope and a drift share."""

    tolerance: Any  # a number, or a text such as "2/h" that also gives `per` and `relative`
    per: Any = 1  # a `Length`
    relative: bool = False
    direction: Literal["both", "up", "down"] = "both"

    _kind: ClassVar[type[Statistic]] = SlopeStatistic

    def __post_init__(self) -> None:
        if isinstance(self.tolerance, str):
            if self.per != 1 or self.relative:
                raise SettingError(f"the rate {self.tolerance!r} takes no per or relative besides")
            amount, per, relative = as_rate("tolerance", self.tolerance)
            vars(self).update(tolerance=amount, per=per, relative=relative)
        positive("tolerance", self.tolerance)
        vars(self).update(per=as_length("per", self.per))
        positive("per", self.per)
        one_of("direction", self.direction, tuple(_SIDES))

    def _statistic(self) -> Statistic:
        side = _SIDES[self.direction]
        return self._kind(float(self.tolerance), per=self.per, relative=self.relative, side=side)


@dataclass(frozen=True)
class Slope(RateCriterion):
    """The criterion that the smoothed trend changes slowly throughout the duration.

    Results report their deviations in the units of the tolerance.

    Args:
        tolerance: The largest change (Δ) in the time `per`. A text such as "2/h" or "1%/1000"
            also sets `per` and `relative`.
        per: A number in the unit of the times, a timedelta, or a text such as "1h".
        relative: Whether the tolerance is a fraction of the level. Readings must then be above 0.
        direction: "up" limits only a rise, "down" only a fall, and "both" either.

    Raises:
        SettingError: The tolerance or `per` is not above 0, the direction is unknown, or a rate
            in a text comes with `per` or `relative`.

    Example:
        >>> Slope("1%/1000") == Slope(0.01, per=1000, relative=True)
        True
        >>> from stablewatch import stable_interval_test
        >>> ramp = 0.01 * np.arange(1000) + np.random.default_rng(0).normal(0, 0.1, 1000)
        >>> stable_interval_test(ramp, Slope(2, per=100), duration=300).certified
        True
        >>> stable_interval_test(ramp, Slope(0.5, per=100), duration=300).certified
        False
    """


@dataclass(frozen=True)
class Drift(RateCriterion):
    """The criterion that the signal changes slowly on average over a window.

    The window lasts the duration, or up to eight times as long where the noise demands it.

    Args:
        tolerance: The largest average change (Δ) in the time `per`. A text such as "2/h" or
            "1%/1000" also sets `per` and `relative`.
        per: A number in the unit of the times, a timedelta, or a text such as "1h".
        relative: Whether the tolerance is a fraction of the level. Readings must then be above 0.
        direction: "up" limits only a rise, "down" only a fall, and "both" either.

    Raises:
        SettingError: The tolerance or `per` is not above 0, the direction is unknown, or a rate
            in a text comes with `per` or `relative`.

    Example:
        >>> Drift("2/h") == Drift(2, per="1h") == Drift(2, per=3600)
        True
        >>> from stablewatch import stable_interval_test
        >>> seconds = np.arange(0, 7200, 10)
        >>> kelvins = np.random.default_rng(0).normal(300, 0.1, len(seconds))
        >>> stable_interval_test(kelvins, Drift("2/h"), "30min", times=seconds).certified
        True
    """

    _kind = DriftStatistic


@dataclass(frozen=True)
class Spread:
    """The criterion that the trend stays in a narrow band, at whatever level.

    Args:
        tolerance: The largest difference (Δ) between the trend's highest and lowest value in a
            window. A text such as "1%" also sets `relative`.
        relative: Whether the tolerance is a fraction of the level. Readings must then be above 0.

    Raises:
        SettingError: The tolerance is not a number or a percentage above 0.

    Example:
        >>> from stablewatch import stable_interval_test
        >>> readings = np.random.default_rng(0).normal(500, 1, 600)
        >>> stable_interval_test(readings, Spread("1%"), duration=300).certified
        True
    """

    tolerance: Any
    relative: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        if isinstance(self.tolerance, str):
            with naming("tolerance"):
                amount, is_share = parse_amount(self.tolerance)
            vars(self).update(tolerance=amount, relative=is_share or self.relative)
        positive("tolerance", self.tolerance)

    def _statistic(self) -> Statistic:
        if self.relative:
            return RatioStatistic(float(self.tolerance), relative=True)
        return SpreadStatistic(float(self.tolerance))


Criterion = Between | Near | Slope | Drift | Spread
CRITERIA: dict[str, Any] = {kind.__name__.lower(): kind for kind in get_args(Criterion)}


def has_units(criterion: object, *lengths: object) -> bool:
    """Tell whether one of `lengths`, or a length in the criterion, came with a unit of time."""
    per = getattr(criterion, "per", None)
    baseline_end = getattr(getattr(criterion, "reference", None), "end", None)
    return any(isinstance(length, Seconds) for length in (per, baseline_end, *lengths))


def statistic_of(criterion: Criterion) -> Statistic:
    """Return the statistic that a criterion limits."""
    return criterion._statistic()  # noqa: SLF001
