"""When a stream that is settling will be certified, and at which level it will end up."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from stablewatch.core.arrays import Floats
from stablewatch.core.forecast.approach import DRAWS, Outlook, fit_approach
from stablewatch.core.forecast.drift_waits import drift_waits
from stablewatch.core.forecast.level import FinalLevel, final_level
from stablewatch.core.forecast.trend_waits import trend_waits
from stablewatch.core.grid.cells import COUNTS
from stablewatch.core.present.wording import Wording
from stablewatch.core.trend.lines import LONGEST
from stablewatch.monitor.watch.intake.buffer import RollingBuffer
from stablewatch.monitor.watch.intake.overview import means_of, since, thinned
from stablewatch.monitor.watch.settings import Settings

_POINTS = 60  # that are fitted, at most
_RANGE = 0.05, 0.5, 0.95
_WIDEST = 6  # the ratio of a range's ends that still says something
# Standard deviations of the wait's logarithm, fitted to real rigs. These are more often late than
# early, since a slower lag shows only as the faster ones fade.
_EARLY = 0.3
_LATE = 0.45
_LUCK = 0.3  # a further standard deviation of the wait, in durations


class Draws(NamedTuple):
    """What one fit of the approach gives."""

    waits: Floats  # one for each curve
    final: FinalLevel | None  # as a distance from the reference
    reference: float  # the latest

    def level(self) -> tuple[float | None, tuple[float, float] | None]:
        """Return the final level and its range as readings, or None for both."""
        if not self.final:
            return None, None
        low = self.reference + self.final.low
        high = self.reference + self.final.high
        return self.reference + self.final.middle, (low, high)


DrawsByTime = dict[float, Draws | None]


@dataclass(frozen=True)
class Forecast:
    """The expected wait and final level, each with a range meant to hold nine times in ten.

    It has at least one of the two.
    """

    wait: float | None  # until a certificate; None where the fitted curves lead to none
    wait_range: tuple[float, float] | None
    level: float | None = None  # the final one; None early in the approach
    level_range: tuple[float, float] | None = None
    is_off_target: bool = False  # whether that lies clearly outside the tolerance

    def describe(self, wording: Wording, span: Callable[[float], str]) -> str:
        """Put the forecast into words. `span` writes a length of time."""
        clauses = []
        if self.wait_range:
            soonest, last = (span(wording.rounded_span(wait, 2)) for wait in self.wait_range)
            when = f"in {soonest} to {last}" if self.wait_range[0] else f"within {last}"
            clauses.append(f"a certificate {when}")
        if self.level is not None and self.level_range:
            low, high = map(wording.number, self.level_range)
            ends = f" ({low} to {high})" if low != high else ""
            clauses.append(f"heading for {wording.level(self.level)}{ends}")
        if self.is_off_target:
            clauses.append("which is outside")
        return f"estimate: {', '.join(clauses)}"


@dataclass(frozen=True)
class Approach:
    """What a forecast is made from. The work waits until one is asked for."""

    outlook: Outlook
    rows: Floats  # of the stretch, as in an overview
    every: float  # the time between two regular looks
    lateness: float  # the most by which the look that certifies is late
    known: DrawsByTime  # what the last fit gave, by its time

    @classmethod
    def of(cls, settings: Settings, buffer: RollingBuffer, known: DrawsByTime) -> Self:
        """Take from a stream's buffer all that a later forecast needs."""
        plan = settings.plan
        rows = np.hstack([buffer.overview.state.rows, buffer.unarchived()])
        span = LONGEST
        if settings.statistic.is_smoothed:
            span = plan.length + 2 * settings.smoother.margin
        cells = buffer.cells(max(buffer.complete - span, buffer.first), buffer.complete)
        now = buffer.origin + buffer.complete * buffer.step
        outlook = Outlook(plan, cells, now, buffer.resolution, plan.budget.after(buffer.watched))
        lateness = buffer.step if settings.hurries else settings.every
        return cls(outlook, since(rows, buffer.origin), settings.every, lateness, known)

    def forecast(self, least: float) -> Forecast | None:
        """Return a forecast whose wait is at least `least`, or None if it would say too little."""
        if self.outlook.now not in self.known:
            self.known.clear()
            self.known[self.outlook.now] = self._draws()
        draws = self.known[self.outlook.now]
        if not draws:
            return None
        waits = np.maximum(draws.waits, least)
        soonest, wait, last = np.quantile(waits, _RANGE, method="nearest").tolist()
        level, level_range = draws.level()
        if last <= _WIDEST * max(soonest, self.outlook.budget.duration / 2) < np.inf:
            return Forecast(wait, (soonest, last), level, level_range)
        if soonest < np.inf or not draws.final:
            return None
        is_off_target = draws.final.is_outside(self.outlook.plan.smoothers[0].statistic)
        return Forecast(None, None, level, level_range, is_off_target)

    def _draws(self) -> Draws | None:
        """Return the waits and the final level of the curves that fit, or None if none does."""
        outlook = self.outlook
        smoother = outlook.plan.smoothers[0]
        rows, _ = thinned(self.rows, smoother.step, _POINTS)
        times, readings, references, *_ = means_of(rows)
        values = readings - references
        curves = fit_approach(times, values, rows[COUNTS])
        if not curves:
            return None
        rng = np.random.default_rng(0)
        if smoother.statistic.is_smoothed:
            waits = trend_waits(outlook, curves, rng)
        else:
            waits = drift_waits(outlook, curves)
        # Looks are some time apart, and no real signal follows the curves exactly.
        waits += self.lateness * rng.random(DRAWS)
        if np.median(waits) <= self.every:  # by the curves it is due, or overdue
            return None
        misfits = rng.standard_normal(DRAWS)
        waits = np.maximum(waits, 0) * np.exp(misfits * np.where(misfits > 0, _LATE, _EARLY))
        waits += _LUCK * outlook.budget.duration * rng.standard_normal(DRAWS)
        final = final_level(curves, times, values, outlook.now)
        return Draws(waits, final, float(references[-1]))
