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
from stablewatch.core.sequential.search import (
    Certified,
    End,
    Fault,
    Onsets,
    Plan,
    Position,
    Search,
    Window,
)
from stablewatch.core.sequential.stretch import Stretch
from stablewatch.core.trend.smoother import Smoother

# Each rung's share of alpha. Most goes to the coarsest rung, on which noisy signals depend.
SHARES = (0.75, 0.2, 0.05)


def rungs(smoother: Smoother) -> list[Smoother]:
    """Return the ladder: this smoother, and those at a half and a quarter of its bandwidth."""
    finer = [
        replace(smoother, bandwidth=smoother.bandwidth / 2**rung, is_finer=True)
        for rung in range(1, len(SHARES))
    ]
    return [smoother, *finer]


def budget_of(plan: Plan, rung: int, budget: Budget) -> Budget:
    """Return the part of the budget that falls to one rung. A single rung gets all of it."""
    if len(plan.smoothers) == 1:
        return budget
    return replace(budget, share=budget.share * SHARES[rung], clearance=budget.clearance / 2**rung)


class LadderSearch(Search):
    """The search in a smoothed trend, at each bandwidth, or rung, of the plan.

    All rungs rest on the same cells. A window is known by the trend point at its start.
    """

    def __init__(self, plan: Plan, stretch: Stretch) -> None:
        super().__init__(plan, stretch)
        self.bandwidths = [smoother.bandwidth for smoother in plan.smoothers]
        self.reaches = [smoother.margin for smoother in plan.smoothers]

    def first(self, judged: int) -> Window | None:
        certified = []
        for rung, trend in enumerate(self.trends):
            start = self.oldest(trend, judged)
            if trend.points - start <= self.length or self._share_a_point_outside(trend, start):
                continue
            worst = self._eligible_worst(trend, start, trend.points, self.length)
            if worst.min() < self.tolerance:
                window = self._noted(self._judge(rung, start, worst, self.length))
                if rung == 0:
                    self.latest = window.verdict
                if window.verdict.bound < self.tolerance:
                    certified.append(window)
        return min(certified, key=Window.rank, default=None)

    def closest(self, judged: int, least: float = -math.inf) -> list[Window]:
        """Return, for each rung, the window with the lowest bound among those not yet judged.

        Windows with a deviation below `least` are left out. So is a rung with no deviation below
        `best_bound`, the lowest bound so far.
        """
        windows = []
        for rung, trend in enumerate(self.trends):
            start = self.oldest(trend, judged)
            if self.best_bound > least and trend.points - start > self.length:
                worst = self._eligible_worst(trend, start, trend.points, self.length)
                worst[worst < least] = np.inf
                if worst.min() < self.best_bound:
                    window = self._judge(rung, start, worst, self.length, earliest=False)
                    windows.append(self._noted(window))
        return windows

    def given(self, start: int, stop: int) -> Window | None:
        for rung, trend in enumerate(self.trends):
            first = start - trend.margin
            points = stop - trend.margin
            if first >= self.oldest(trend, 0) and points <= trend.points:
                worst = self._eligible_worst(trend, first, points, stop - start - 1)
                window = self._judge(rung, first, worst, stop - start - 1)
                if window.verdict.bound < self.tolerance:
                    return window
        return None

    def onsets(self, window: Window, horizon: float, steps: int) -> Onsets:
        trend = self.trends[window.scale]
        bandwidth = self.bandwidths[window.scale]
        start, stop = window.cells.start - trend.margin, window.cells.stop - trend.margin
        since = self.inside_since(trend, start)
        for rung in self.trends:
            rung.forget_errors()  # The period that begins does not need them.
        first = max(since, stop - 1 - steps, self.stretch.first)
        worst = trend.smoother.worst(trend.curve(first, stop), self.length)
        closeness = extremal.default_closeness(
            window.verdict.noise, bandwidth / horizon, self.plan.budget.duration / bandwidth
        )
        best = first + extremal.first_near_optimal(worst, closeness, self.tolerance)
        # The safe onset needs the certificate's margin. Smoothing may move a crossing by its reach.
        margin = window.verdict.bound - window.verdict.deviation
        [doubtful] = (worst[: start - first] + margin >= self.tolerance).nonzero()
        safe = first + int(doubtful.max(initial=-1)) + 1
        if safe > max(self.earliest - trend.margin, 0):
            safe += trend.margin
        return Onsets(since + trend.margin, best + trend.margin, safe + trend.margin)

    def end(self, period: Certified, judged: int) -> End | None:
        # Earlier points of the coarsest rung rest on what came before the certified window.
        after = period.through + 1 - self.reaches[period.scale]
        ends = [self._fault(max(judged - 2 * self.reaches[0], after))]
        if period.scale:
            ends.append(self._certain_exit(period, judged, after))
        return min(filter(None, ends), default=None)

    def position(self, period: Certified | None) -> Position | None:
        trend = self.trends[period.scale if period else 0]
        length = self.length
        if not trend.points:
            return None
        starts = {rung: self.inside_since(rung, rung.points) for rung in self.trends}
        missing = {rung: length + 1 - (rung.points - since) for rung, since in starts.items()}
        discarded = 0.0
        first = trend.points - 1 - length
        if first >= 0 and self.stretch.has_discards(first):
            discarded = float(trend.discarded_share(first, trend.points, length)[0])
        return Position(
            deviation=trend.newest_deviation(),
            signal=float(trend.curve(trend.points - 1, trend.points).signal[0]),
            since=starts[trend] + trend.margin,
            # A finer rung whose whole window is inside has failed for its noise, and tells no time.
            missing=min(cells for rung, cells in missing.items() if cells > 0 or rung is trend),
            is_tested=missing[trend] <= 0,
            discarded=discarded,
            verdict=self.latest,
        )

    def band(self, period: Certified | None) -> tuple[Floats, Floats]:
        """Return the estimate at each point, with the margin of the window that ends there."""
        estimate = self.trends[0].estimate(self.stretch.first, self.trends[0].points)
        length = min(self.length, len(estimate.trend.signal) - 1)
        bounds = window_bounds(estimate, length, self.budget, guards=False)
        margin = bounds.boundary.critical(bounds.freedom) * bounds.noise + bounds.allowance
        signal = np.where(np.isfinite(estimate.trend.deviation), estimate.trend.signal, np.nan)
        return signal, np.pad(margin, (length, 0), "edge") / self.statistic.ends

    def oldest(self, trend: RollingTrend, judged: int) -> int:
        """Return the first trend point at which a window that is still to be judged may start.

        Such a window needs more than the `judged` cells that earlier calls have dealt with. It
        starts neither before the cell `earliest` nor before the stretch's first point.
        """
        newer = judged - 2 * trend.margin - self.length
        return max(newer, self.earliest - trend.margin, self.stretch.first)

    def inside_since(self, trend: RollingTrend, stop: int) -> int:
        """Return the point from which the trend stays within the tolerance up to `stop`.

        The point is never before the cell `earliest`, as no window may start before that.
        """
        return max(trend.inside_since(stop), self.earliest - trend.margin)

    def _share_a_point_outside(self, trend: RollingTrend, start: int) -> bool:
        """Tell whether one point outside the tolerance rules out all windows from `start` on."""
        first, stop = trend.points - 1 - self.length, start + self.length + 1
        if trend.back or self.plan.max_noise or first >= stop:
            return False
        return trend.largest(first, stop) >= self.tolerance

    def _eligible_worst(self, trend: RollingTrend, start: int, stop: int, length: int) -> Floats:
        """Return each window's deviation, or infinity if it has too much scatter or artefact."""
        worst = trend.smoother.worst(trend.curve(start, stop), length)
        max_noise = self.plan.max_noise
        if max_noise:
            scatter = window_scatter(trend.estimate(start, stop), length)
            worst = np.where(scatter < max_noise, worst, np.inf)
            self.scatter = float(scatter[-1]) if scatter[-1] >= max_noise else None
        if self.stretch.has_discards(start):
            share = trend.discarded_share(start, stop, length)
            worst = np.where(share <= self.plan.max_discarded, worst, np.inf)
        return worst

    def _judge(
        self, rung: int, first: int, worst: Floats, length: int, earliest: bool = True
    ) -> Window:
        """Pick one of the windows from point `first` on, whose deviations are `worst`.

        With `earliest` it is the first that is certified, if any is. Otherwise it is the best.
        """
        trend = self.trends[rung]
        estimate = trend.estimate(first, first + len(worst) + length)
        verdict = self._verdict(rung, first + trend.margin, estimate, worst, earliest)
        start = first + verdict.start + trend.margin
        cells = range(start, start + length + 1)
        return Window(cells.stop + trend.margin, rung, cells, verdict)

    def _verdict(
        self, rung: int, cell: int, estimate: Estimate, worst: Floats, earliest: bool
    ) -> Verdict:
        """Return the verdict on the window that `_judge` picks, after the finer rungs' veto.

        No window's bound may be below the deviation that a finer rung is sure of. Where a veto
        raises bounds, the pick is made again.
        """
        length = len(estimate.trend.signal) - len(worst)
        unvetoed = window_bounds(estimate, length, budget_of(self.plan, rung, self.budget))
        bounds = np.where(np.isfinite(worst), unvetoed.rounded, np.inf)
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
        return unvetoed.verdict(start, float(bounds[start]), self.tolerance)

    def _veto(self, rung: int, cell: int, length: int) -> tuple[float, int, int]:
        """Return the largest deviation that a finer rung is sure of, in the window from `cell` on.

        The first and the last point that show it come with it.
        """
        vetoes = [(-math.inf, 0, length)]
        for finer in self.trends[rung + 1 :]:
            start = cell - finer.margin
            vetoes.append(certain_deviation(finer.estimate(start, start + length + 1), self.budget))
        return max(vetoes)

    def _fault(self, cursor: int) -> End | None:
        """Return the end of a period at the coarsest rung's first fault from point `cursor` on.

        A point is a fault if it is outside the tolerance or in a gap, or if the window that ends
        there has too much scatter or artefact. Without a fault, the result is None.
        """
        trend = self.trends[0]
        plan = self.plan
        first, stop = cursor - self.length, trend.points
        if cursor >= stop:
            return None
        has_discards = self.stretch.has_discards(first)
        if not (trend.may_exceed(self.tolerance, cursor, stop) or plan.max_noise or has_discards):
            return None
        deviation = trend.deviations(cursor)
        faults: dict[Fault, Mask] = {"outside": deviation > self.tolerance}
        if plan.max_noise:
            scatter = window_scatter(trend.estimate(first, stop), self.length)
            faults["noise"] = scatter > plan.max_noise
        if has_discards:
            shares = trend.discarded_share(first, stop, self.length)
            faults["artefacts"] = shares > plan.max_discarded
        firsts = [(int(mask.argmax()), reason) for reason, mask in faults.items() if mask.any()]
        if not firsts:
            return None
        offset, reason = min(firsts, key=lambda fault: fault[0])
        if not math.isfinite(deviation[offset]):
            reason = "gap"
        cell = cursor + offset
        return End(cell + 2 * trend.margin + 1, cell + trend.margin, reason)

    def _certain_exit(self, period: Certified, judged: int, after: int) -> End | None:
        """Return the end of a period where the finer rung that began it is clearly outside.

        It must be outside by more than its margin of error, so that noise does not end the period.
        """
        trend = self.trends[period.scale]
        limit = self.tolerance + period.margin
        cursor = judged - 2 * trend.margin
        if not trend.may_exceed(limit, cursor, trend.points):
            return None
        deviation = trend.deviations(cursor)
        certain = np.isfinite(deviation) & (deviation > limit)
        if not certain.any():
            return None
        point = cursor + int(certain.argmax())
        first = max(after, self.stretch.first + trend.back)
        inside = np.flatnonzero(trend.deviations(first)[: point - first] <= self.tolerance)
        crossing = first + (int(inside[-1]) + 1 if len(inside) else 0)
        return End(point + 2 * trend.margin + 1, crossing + trend.margin, "outside")
