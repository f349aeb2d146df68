"""The search in a smoothed trend, at one bandwidth or at a ladder of them.

With h, h/2 and h/4, a clean signal need not wait as long as a noisy one. See docs/method.md.
"""

import math
from dataclasses import replace

import numpy as np

from stablewatch.core.arrays import Floats, Mask
from stablewatch.core.noise.estimate import Estimate, Verdict
from stablewatch.core.paper import extremal
from stablewatch.core.sequential.boundary import Budget
from stablewatch.core.sequential.bounds import certain_deviation, window_bounds
from stablewatch.core.sequential.rolling import RollingTrend
from stablewatch.core.sequential.scatter import window_scatter
from stablewatch.core.sequential.search import Certified, End, Fault, Plan, Position, Search, Window
from stablewatch.core.sequential.stretch import Stretch
from stablewatch.core.trend.smoother import Smoother

# Of alpha. Most goes to the coarsest rung, on which noisy signals depend.
SHARES = (0.75, 0.2, 0.05)


def rungs(smoother: Smoother) -> list[Smoother]:
    finer = (smoother.bandwidth / 2**index for index in range(1, len(SHARES)))
    return [smoother, *(replace(smoother, bandwidth=each, is_finer=True) for each in finer)]


def budget_of(plan: Plan, rung: int, budget: Budget) -> Budget:
    if len(plan.smoothers) == 1:
        return budget
    return replace(budget, share=budget.share * SHARES[rung], clearance=budget.clearance / 2**rung)


class LadderSearch(Search):
    """All rungs rest on the same cells. A window is known by the trend point at its start."""

    def __init__(self, plan: Plan, stretch: Stretch) -> None:
        super().__init__(plan, stretch)
        self.bandwidths = [each.bandwidth for each in plan.smoothers]
        self.reaches = [each.margin for each in plan.smoothers]

    def first(self, judged: int) -> Window | None:
        found = []
        for rung, trend in enumerate(self.trends):
            start = self.oldest(trend, judged)
            if trend.points - start <= self.length or self._share_a_point_outside(trend, start):
                continue
            worst = self._eligible_worst(trend, start, trend.points, self.length)
            if worst.min() < self.tolerance:
                window = self._noted(self._judge(rung, start, worst, self.length))
                self.latest = self.latest if rung else window.verdict
                if window.verdict.bound < self.tolerance:
                    found.append(window)
        return min(found, key=Window.rank, default=None)

    def closest(self, judged: int, least: float = -math.inf) -> list[Window]:
        """Windows with a deviation below `least` are left out."""
        found = []
        for rung, trend in enumerate(self.trends):
            start = self.oldest(trend, judged)
            if self.best_bound > least and trend.points - start > self.length:
                worst = self._eligible_worst(trend, start, trend.points, self.length)
                worst[worst < least] = np.inf
                if worst.min() < self.best_bound:
                    window = self._judge(rung, start, worst, self.length, earliest=False)
                    found.append(self._noted(window))
        return found

    def given(self, start: int, stop: int) -> tuple[Window, float] | None:
        for rung, trend in enumerate(self.trends):
            first, points = start - trend.margin, stop - trend.margin
            if first >= self.oldest(trend, 0) and points <= trend.points:
                worst = self._eligible_worst(trend, first, points, stop - start - 1)
                window = self._judge(rung, first, worst, stop - start - 1)
                if window.verdict.bound < self.tolerance:
                    estimate = trend.estimate(first, points)
                    return window, estimate.uncertainty_of_mean(self.budget.alpha)
        return None

    def onsets(self, window: Window, horizon: float, steps: int) -> tuple[int, int]:
        trend, bandwidth = self.trends[window.scale], self.bandwidths[window.scale]
        start, stop = window.cells.start - trend.margin, window.cells.stop - trend.margin
        since = self.inside_since(trend, start)
        for each in self.trends:  # The period that begins does not need them.
            each.forget_errors()
        first = max(since, stop - 1 - steps, self.stretch.first)
        worst = trend.smoother.worst(trend.curve(first, stop), self.length)
        shares = bandwidth / horizon, self.plan.budget.duration / bandwidth
        closeness = extremal.default_closeness(window.verdict.noise, *shares)
        best = first + extremal.first_near_optimal(worst, closeness, self.tolerance)
        return since + trend.margin, best + trend.margin

    def end(self, period: Certified, judged: int) -> End | None:
        # Earlier points of the coarsest rung rest on what came before the certified window.
        after = period.through + 1 - self.reaches[period.scale]
        ends = [self._fault(max(judged - 2 * self.reaches[0], after))]
        if period.scale:
            ends.append(self._certain_exit(period, judged, after))
        return min(filter(None, ends), default=None)

    def position(self, period: Certified | None) -> Position | None:
        trend, length = self.trends[period.scale if period else 0], self.length
        if not trend.points:
            return None
        starts = {each: self.inside_since(each, each.points) for each in self.trends}
        missing = {each: length + 1 - (each.points - since) for each, since in starts.items()}
        discarded, first = 0.0, trend.points - 1 - length
        if first >= 0 and self.stretch.has_discards(first):
            discarded = float(trend.discarded_share(first, trend.points, length)[0])
        return Position(
            deviation=trend.newest_deviation(),
            signal=float(trend.curve(trend.points - 1, trend.points).signal[0]),
            since=starts[trend] + trend.margin,
            # A finer rung whose whole window is inside has failed for its noise, and tells no time.
            missing=min(cells for each, cells in missing.items() if cells > 0 or each is trend),
            is_tested=missing[trend] <= 0,
            discarded=discarded,
            verdict=self.latest,
        )

    def band(self, period: Certified | None) -> tuple[Floats, Floats]:
        """The margin is that of the window that ends at each point."""
        estimate = self.trends[0].estimate(self.stretch.first, self.trends[0].points)
        length = min(self.length, len(estimate.trend.signal) - 1)
        found = window_bounds(estimate, length, self.budget, bursts=False)
        margin = found.boundary.critical(found.freedom) * found.noise + found.allowance
        signal = np.where(np.isfinite(estimate.trend.deviation), estimate.trend.signal, np.nan)
        return signal, np.pad(margin, (length, 0), "edge") / self.statistic.ends

    def oldest(self, trend: RollingTrend, judged: int) -> int:
        """The start of the first window that counts."""
        newer = judged - 2 * trend.margin - self.length
        return max(newer, self.earliest - trend.margin, self.stretch.first)

    def inside_since(self, trend: RollingTrend, stop: int) -> int:
        return max(trend.inside_since(stop), self.earliest - trend.margin)

    def _share_a_point_outside(self, trend: RollingTrend, start: int) -> bool:
        """Whether all windows from this start on do."""
        first, stop = trend.points - 1 - self.length, start + self.length + 1
        if trend.back or self.plan.max_noise or first >= stop:
            return False
        return trend.largest(first, stop) >= self.tolerance

    def _eligible_worst(self, trend: RollingTrend, start: int, stop: int, length: int) -> Floats:
        """M̂, but infinite for windows with too much scatter or too many artefacts."""
        worst = trend.smoother.worst(trend.curve(start, stop), length)
        if max_noise := self.plan.max_noise:
            _, scatter = window_scatter(trend.estimate(start, stop), length, self.budget)
            worst = np.where(scatter < max_noise, worst, np.inf)
            self.scatter = float(scatter[-1]) if scatter[-1] >= max_noise else None
        if self.stretch.has_discards(start):
            share = trend.discarded_share(start, stop, length)
            worst = np.where(share <= self.plan.max_discarded, worst, np.inf)
        return worst

    def _judge(
        self, rung: int, first: int, worst: Floats, length: int, earliest: bool = True
    ) -> Window:
        """Of the windows from `first` on: the `earliest` that is certified, or else the best."""
        trend = self.trends[rung]
        estimate = trend.estimate(first, first + len(worst) + length)
        verdict = self._verdict(rung, first + trend.margin, estimate, worst, earliest)
        start = first + verdict.start + trend.margin
        cells = range(start, start + length + 1)
        return Window(cells.stop + trend.margin, rung, cells, verdict)

    def _verdict(
        self, rung: int, cell: int, estimate: Estimate, worst: Floats, earliest: bool
    ) -> Verdict:
        """No window counts for less than what a finer rung is sure of."""
        length = len(estimate.trend.signal) - len(worst)
        found = window_bounds(estimate, length, budget_of(self.plan, rung, self.budget))
        bounds = np.where(np.isfinite(worst), found.rounded, np.inf)
        enough = self.tolerance if earliest else -math.inf
        while True:
            start = int(np.where(bounds < enough, -np.inf, bounds).argmin())
            if bounds[start] >= max(self.tolerance, self.best_bound):  # it is of no use anyway
                break
            least, first, last = self._veto(rung, cell + start, length)
            if least <= bounds[start]:
                break
            sharing = slice(max(start + last - length, 0), start + first + 1)
            bounds[sharing] = np.maximum(bounds[sharing], least)
        return found.verdict(start, float(bounds[start]), self.tolerance)

    def _veto(self, rung: int, cell: int, length: int) -> tuple[float, int, int]:
        found = [(-math.inf, 0, length)]
        for finer in self.trends[rung + 1 :]:
            start = cell - finer.margin
            found.append(certain_deviation(finer.estimate(start, start + length + 1), self.budget))
        return max(found)

    def _fault(self, cursor: int) -> End | None:
        """The first point of the coarsest rung, from this one on, whose window would not count."""
        trend, plan = self.trends[0], self.plan
        first, stop = cursor - self.length, trend.points
        if cursor >= stop:
            return None
        has_discards = self.stretch.has_discards(first)
        if not (trend.may_exceed(self.tolerance, cursor, stop) or plan.max_noise or has_discards):
            return None
        deviation = trend.deviations(cursor)
        faults: dict[Fault, Mask] = {"outside": deviation > self.tolerance}
        if plan.max_noise:
            scatter, _ = window_scatter(trend.estimate(first, stop), self.length, self.budget)
            faults["noise"] = scatter > plan.max_noise
        if has_discards:
            shares = trend.discarded_share(first, stop, self.length)
            faults["artefacts"] = shares > plan.max_discarded
        found = [(int(each.argmax()), reason) for reason, each in faults.items() if each.any()]
        if not found:
            return None
        offset, reason = min(found, key=lambda fault: fault[0])
        reason, cell = reason if math.isfinite(deviation[offset]) else "gap", cursor + offset
        return End(cell + 2 * trend.margin + 1, cell + trend.margin, reason)

    def _certain_exit(self, period: Certified, judged: int, after: int) -> End | None:
        """A finer rung ends its period only beyond its margin of error, so that noise does not."""
        trend, limit = self.trends[period.scale], self.tolerance + period.margin
        cursor = judged - 2 * trend.margin
        if not trend.may_exceed(limit, cursor, trend.points):
            return None
        deviation = trend.deviations(cursor)
        if not (certain := np.isfinite(deviation) & (deviation > limit)).any():
            return None
        point, first = cursor + int(certain.argmax()), max(after, self.stretch.first + trend.back)
        inside = np.flatnonzero(trend.deviations(first)[: point - first] <= self.tolerance)
        crossing = first + (int(inside[-1]) + 1 if len(inside) else 0)
        return End(point + 2 * trend.margin + 1, crossing + trend.margin, "outside")
