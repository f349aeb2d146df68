"""For each search: cheap ways to tell that no window can be certified yet.

A screen must only ever err on the hopeful side. It also keeps `best_bound` up to date.
"""

import numpy as np

from stablewatch.core.arrays import Floats, Mask
from stablewatch.core.errors import LARGEST
from stablewatch.core.noise.estimate import Estimate
from stablewatch.core.noise.variance import contrast_terms, degrees_of_freedom
from stablewatch.core.sequential import ladder
from stablewatch.core.sequential.boundary import Budget, boundary_for
from stablewatch.core.sequential.bounds import window_bounds
from stablewatch.core.sequential.drift_search import DriftSearch
from stablewatch.core.sequential.ladder import LadderSearch
from stablewatch.core.sequential.rolling import RollingTrend
from stablewatch.core.sequential.search import Search

_SLACK = 1e-7  # A bound that is worked out for many windows at once may differ in its last digits.


class DriftScreen:
    """The rule itself is quick for many windows at once."""

    def __init__(self, search: DriftSearch) -> None:
        self._search = search

    def quiet_until(self) -> int:
        """No look at fewer cells than this can certify, whatever samples are to come."""
        return self._search.earliest + self._search.length + 1

    def first_hope(self, judged: int) -> int:
        """The same, by the cells that are being peeked at."""
        for start, drifts in self._search.batches(judged):
            if hope := drifts.first_below(self._search.tolerance * (1 + _SLACK)):
                return start + hope[0] + 1
        return self._search.stretch.complete + 1

    def review(self, judged: int, for_status: bool) -> None:
        """In place of looks that were left out."""
        if self._search.best_bound >= self._search.tolerance:
            self._search.closest(judged)

    def note_outside(self, judged: int, now: bool = False) -> None:
        """Its search does that as it goes."""

    def forget(self) -> None:
        """It remembers nothing."""


class LadderScreen:
    """After a point outside the tolerance, no window can be certified for a whole duration."""

    def __init__(self, search: LadderSearch, horizon: int) -> None:
        self._search, self._length = search, search.length
        self._lull = min(2 * search.reaches[0], horizon - search.length + 1)  # points
        self.forget()

    def forget(self) -> None:
        # The cells up to which windows have been screened, and those that may bring a certificate.
        self._screened, self._hopes = 0, list[int]()

    def quiet_until(self) -> int:
        rungs = enumerate(self._search.trends)
        return min(
            self._first_start(n, each) + self._length + 1 + 2 * each.margin for n, each in rungs
        )

    def first_hope(self, judged: int) -> int:
        self._hopes = [each for each in self._hopes if each > judged]
        if not self._hopes:
            self._screen(max(self._screened, judged))
        return min(self._hopes, default=self._search.stretch.complete + 1)

    def review(self, judged: int, for_status: bool) -> None:
        search = self._search
        if search.best_bound >= search.tolerance:
            search.first(judged)
        elif for_status:
            search.first(search.stretch.complete - 1)
        self.note_outside(judged)
        if for_status:
            for each in search.trends:
                each.forget_errors()

    def note_outside(self, judged: int, now: bool = False) -> None:
        """Windows outside the tolerance matter only for `best_bound`, and are tested in batches."""
        search, lag = self._search, 2 * self._search.reaches[0]
        before, after = max(judged - lag, 0), max(search.stretch.complete - lag, 0)
        if now or before // self._lull != after // self._lull:
            search.closest(judged + 1 - self._lull, search.tolerance)

    def _first_start(self, rung: int, trend: RollingTrend) -> int:
        """Of a window that is not whole yet, and may still be certified."""
        search = self._search
        start = max(search.inside_since(trend, trend.points), trend.points - self._length)
        if start > trend.points - self._length or start < 0:
            trend.forget_errors()
            return start
        # A whole window is within the tolerance, so it is the noise that stands in the way.
        budget = ladder.budget_of(search.plan, rung, search.budget)
        bounds = _least_bounds(trend.estimate(start, trend.points), self._length, budget)
        return start + int(np.append(self._may_pass(bounds), True).argmax())

    def _screen(self, judged: int) -> None:
        """Find the cells that complete a hopeful window, in the first run of such."""
        search, length = self._search, self._length
        self._screened = search.stretch.complete
        insides = np.zeros((len(search.trends), self._screened + 2 - judged), bool)  # from `judged`
        for trend, inside in zip(search.trends, insides, strict=True):
            if trend.points - (first := search.oldest(trend, judged)) > length:
                worst = trend.smoother.worst(trend.curve(first, trend.points), length)
                inside[-len(worst) - 1 : -1] = worst < search.tolerance
        edges = np.flatnonzero(np.diff(insides.any(axis=0))) + 1
        for start, stop in edges.reshape(-1, 2).tolist():
            for rung, trend in enumerate(search.trends):
                if len(cells := insides[rung, start:stop].nonzero()[0] + judged + start):
                    first, last = cells[[0, -1]] - 2 * trend.margin
                    estimate = trend.estimate(first - length - 1, last)
                    budget = ladder.budget_of(search.plan, rung, search.budget)
                    bounds = window_bounds(estimate, length, budget, bursts=False).rounded
                    self._hopes += (cells[0] + self._may_pass(bounds).nonzero()[0]).tolist()
            if self._hopes:
                self._screened = judged + stop - 1
                return

    def _may_pass(self, bounds: Floats) -> Mask:
        return bounds - _SLACK * np.minimum(np.abs(bounds), LARGEST) < self._search.tolerance


def _least_bounds(estimate: Estimate, length: int, budget: Budget) -> Floats:
    """What the bound of the window from each point on will reach, whatever samples are to come.

    The estimate must be no longer than a window.
    """
    smoother, trend = estimate.smoother, estimate.trend
    block, points = smoother.block, len(trend.signal)
    most = length + 2 + 2 * smoother.margin - 3 * block  # contrasts
    squares, _ = contrast_terms(estimate.cells, block)
    sigma = np.sqrt(np.append(squares[::-1].cumsum()[::-1], np.zeros(points))[:points] / most)
    rows = np.array([trend.norm, *smoother.statistic.parts(trend.signal, trend.deviation)])
    norm, *highest = np.maximum.accumulate(rows[:, ::-1], axis=1)[:, ::-1]
    freedom = np.maximum(degrees_of_freedom(np.array([most]), np.array([block])), 1)
    return np.asarray(
        sum(highest) + boundary_for(smoother, budget).critical(freedom) * sigma * norm
    )


def screen_for(search: Search, horizon: int) -> DriftScreen | LadderScreen:
    """`horizon` is in steps."""
    if isinstance(search, LadderSearch):
        return LadderScreen(search, horizon)
    assert isinstance(search, DriftSearch)
    return DriftScreen(search)
