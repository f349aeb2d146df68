"""A criterion and its figures as a person would say them, with units."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from stablewatch.core.criteria import (
    Baseline,
    BaselineLevel,
    Between,
    Criterion,
    Drift,
    Near,
    RateCriterion,
    statistic_of,
)
from stablewatch.core.noise.estimate import Verdict
from stablewatch.core.timing import (
    SECONDS,
    Time,
    in_fitting_unit,
    write_per,
    write_seconds,
    write_time,
)

_LEAST_P = 1e-12


@dataclass(frozen=True)
class Wording:
    """Writes a criterion, and the figures about it, as phrases with units.

    >>> from stablewatch.core import Slope
    >>> Wording(Between(65, 80), "mmHg").standing(72.2, -0.3, 0.3)
    '72 mmHg, within 65 to 80'
    >>> Wording(Slope(0.2, 60), "K", "min").standing(301.5, -0.3, 0.3)
    'falling 0.3 K/min, limit 0.2'
    """

    criterion: Criterion
    unit: str = ""  # of the readings
    per: str = ""  # a rate's length, as it is written after a slash
    reference: str = ""  # the name of one that is no number
    name: str = "value"
    span: Callable[[float], str] = "{:g}".format
    time: Callable[[Time], object] = write_time
    seconds: float | None = None  # in one unit of time, where `span` writes lengths with units

    @classmethod
    def of(cls, criterion: Criterion, is_timed: bool, name: str = "value") -> Self:
        """Return the wording for a caller in Python. `is_timed` says that times are seconds."""
        if isinstance(criterion, Near) and callable(criterion.reference):
            criterion = Near("setpoint", criterion.tolerance)  # A function may not be picklable.
        if not is_timed:
            per = "unit of time" if getattr(criterion, "per", None) == 1 else ""
            return cls(criterion, per=per, name=name)
        per = write_per(criterion.per) if isinstance(criterion, RateCriterion) else ""
        return cls(criterion, per=per, name=name, span=write_seconds, seconds=1.0)

    @property
    def is_relative(self) -> bool:
        return getattr(self.criterion, "relative", False)

    def rounded_span(self, length: float, digits: int) -> float:
        """Round a length to so many digits in the unit in which `span` writes it."""
        if self.seconds is None:
            return float(f"{length:.{digits}g}")
        amount, unit = in_fitting_unit(length * self.seconds, digits)
        return amount * SECONDS[unit] / self.seconds

    def number(self, level: float) -> str:
        """Write a reading without its unit, to as many digits as the tolerance calls for."""
        tolerance = 0 if self.is_relative else self.criterion.tolerance
        digits = 4
        if tolerance and level and math.isfinite(level):
            digits = math.floor(math.log10(abs(level))) - math.floor(math.log10(tolerance / 5)) + 1
        return _written(level, min(max(digits, 2), 12))

    def level(self, level: float) -> str:
        """Write a reading with its unit."""
        return self._with_unit(self.number(level))

    def bare(self, amount: float, digits: int = 3) -> str:
        """Write a deviation, bound or tolerance without its unit, or as a percentage."""
        if self.is_relative:
            return f"{_written(100 * amount, digits)}%"
        return _written(amount, digits)

    def amount(self, amount: float, digits: int = 3) -> str:
        """Write a deviation, bound or tolerance with its unit, as in `0.3 K/min`."""
        text = self.bare(amount, digits)
        return self._per_length(text if self.is_relative else self._with_unit(text))

    def _per_length(self, text: str) -> str:
        """Put a rate's length behind an amount or a unit."""
        if not isinstance(self.criterion, RateCriterion):
            return text
        per = self.per or self.span(self.criterion.per)
        return f"{text}/{per}" if per.isalpha() and "/" not in text else f"{text} per {per}"

    def baseline(self, baseline: BaselineLevel) -> str:
        """Name a baseline's level and times, as in `95 mmHg from 0 to 600`."""
        start, end = self.time(baseline.start), self.time(baseline.end)
        return f"{self.level(baseline.level)} from {start} to {end}"

    def goal(self) -> str:
        """Say what the signal must do, as in `stays between 65 and 80 mmHg`."""
        criterion = self.criterion
        limit = self.amount(criterion.tolerance, 12)
        match criterion:
            case Between(low, high) if low is not None and high is not None:
                return f"stays between {low:.12g} and {self._with_unit(f'{high:.12g}')}"
            case Between(low, high):
                side = f"below {high:.12g}" if low is None else f"above {low:.12g}"
                return f"stays {self._with_unit(side)}"
            case Near():
                return f"stays within {limit} of {self._target(criterion)}"
            case RateCriterion(direction=direction):
                verb = {"both": "changes", "up": "rises", "down": "falls"}[direction]
                manner = " on average" if isinstance(criterion, Drift) else ""
                return f"{verb} by less than {limit}{manner}"
        return f"{statistic_of(criterion).verbs[0]} by less than {limit}"

    def standing(self, level: float, signal: float, deviation: float) -> str:
        """Say where the trend is, beside its limit. `signal` is the signed estimate (d̂)."""
        criterion = self.criterion
        statistic = statistic_of(self.criterion)
        size = deviation if statistic.ends > 1 else abs(signal)
        digits = self._digits(size)
        way = "below" if signal < 0 else "above"
        limit = self.bare(statistic.tolerance, 12)
        is_inside = deviation <= statistic.tolerance
        match criterion:
            case Between(low, high) if low is not None and high is not None:
                side = "within" if is_inside else way
                return f"{self.level(level)}, {side} {low:.12g} to {high:.12g}"
            case Between():
                return f"{self.level(level)}, {way} {statistic.centre:.12g}"
            case Near():
                side = f"{self.bare(size, digits)} {way} {self._target(criterion)}"
                return f"{self.level(level)}, {side}, limit {limit}"
            case RateCriterion():
                rate = f"{'falling' if signal < 0 else 'rising'} {self.amount(size, digits)}"
                is_limited = statistic.side * signal >= 0  # in the direction in which it moves
                return f"{rate}, limit {limit}" if is_limited else rate
        return (
            f"{self.level(level)}, {statistic.verbs[1]} by {self.bare(size, digits)}, limit {limit}"
        )

    def amount_unit(self) -> str:
        """Return the unit of a deviation or a bound, as in `K/min` or `% per 20 epochs`."""
        return self._per_length("%" if self.is_relative else self.unit).strip()

    def smoothing(self, bandwidth: float) -> str:
        """Return the clause on the time over which a rate was tested. Other criteria need none."""
        if not isinstance(self.criterion, RateCriterion):
            return ""
        manner = "on average" if isinstance(self.criterion, Drift) else "when smoothed"
        return f" {manner} over {self.span(2 * bandwidth)}"

    def trend_of(self, verdict: Verdict, with_margin: bool, is_doubt: bool = False) -> str:
        """Say where the trend was in a verdict's window, by its estimate or by its bound."""
        levels = verdict.trend_range(with_margin)
        if levels:
            centre = statistic_of(self.criterion).centre
            levels = centre + levels[0], centre + levels[1]
        return self.extent(verdict.bound if with_margin else verdict.deviation, levels, is_doubt)

    def extent(
        self, bound: float, levels: tuple[float, float] | None = None, is_doubt: bool = False
    ) -> str:
        """Say what a bound on the deviation allows, as in `up to 0.3 from 60`.

        A range goes by its lowest and highest `levels`, as in `within 68.1 to 76.9 mmHg`. As a
        doubt, that reads `anywhere from 68.1 to 76.9 mmHg`.
        """
        criterion = self.criterion
        statistic = statistic_of(self.criterion)
        if math.isinf(bound):
            return "anywhere"
        match criterion:
            case Between() if statistic.side:
                side = "at most" if statistic.side > 0 else "at least"
                return f"{side} {self.level(statistic.centre + statistic.side * bound)}"
            case Between() if levels:
                finer = Wording(Near(0, statistic.tolerance / 10), self.unit)
                lead = "anywhere from" if is_doubt else "within"
                return f"{lead} {finer.number(levels[0])} to {finer.level(levels[1])}"
            case Between():
                return f"up to {self.amount(bound)} from {statistic.centre:.12g}"
            case Near():
                return f"up to {self.amount(bound)} from {self._target(criterion)}"
            case RateCriterion() if bound < 0:
                verb = "rising" if statistic.side < 0 else "falling"
                return f"{verb} at least {self.amount(-bound)}"
            case RateCriterion(direction=direction):
                verb = {"both": "changing", "up": "rising", "down": "falling"}[direction]
                return f"{verb} by up to {self.amount(bound)}"
        return f"{statistic.verbs[1]} by up to {self.amount(bound)}"

    def _digits(self, amount: float) -> int:
        """Return enough digits to tell an amount from the limit, and to reach the point."""
        is_close = abs(abs(amount) - self.criterion.tolerance) < self.criterion.tolerance / 10
        return 3 if is_close or abs(amount) >= (1 if self.is_relative else 100) else 2

    def _with_unit(self, text: str) -> str:
        return f"{text} {self.unit}" if self.unit else text

    def _target(self, criterion: Near) -> str:
        """Return the number or the name by which the reference is known."""
        if isinstance(criterion.reference, int | float):
            return f"{criterion.reference:.12g}"
        default = "its baseline" if isinstance(criterion.reference, Baseline) else "the reference"
        return self.reference or default


def p_value(p: float) -> str:
    """Write a p-value for a table, as in `0.028` or `< 1e-12`."""
    return f"< {_LEAST_P:g}" if p < _LEAST_P else f"{p:.2g}"


def p_clause(p: float) -> str:
    """Write a p-value for a sentence, as in `p = 0.028` or `p < 1e-12`."""
    return f"p {p_value(p)}" if p < _LEAST_P else f"p = {p_value(p)}"


def _written(number: float, digits: int) -> str:
    """Round to significant digits, with an exponent only for a very large or small number."""
    rounded = float(f"{number:.{digits}g}")
    if 1e-7 <= abs(rounded) < 1e-4:
        return np.format_float_positional(rounded)
    return f"{rounded:.12g}"
