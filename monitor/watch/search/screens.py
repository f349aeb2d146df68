"""For each search: cheap ways to tell that no window can be certified yet.

A screen must only ever err on the hopeful side. It also keeps `best_bound` up to date.
"""

import numpy as np

from stablewatch.core.arrays import Floats, Indices, Mask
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
    """Screens a drift by its own rule, which is quick for many windows at once."""

    def __init__(self, search: DriftSearch) -> None:
        self._search = search

    def quiet_until(self) -> int:
        """Return the fewest cells at which a look can certify, whatever samples are to come."""
        return self._search.earliest + self._search.length + 1

    def first_hope(self, judged: int) -> int:
        """Return the fewest cells at which a look can certify, by the cells being peeked at."""
        for start, drifts in self._search.batches(judged):
            # That veto is milder for coarse readings, whose step is not known while peeking.
            drifts.tests_shape = False
            if hope := drifts.first_below(self._search.tolerance * (1 + _SLACK)):
                return start + hope[0] + 1
        return self._search.stretch.complete + 1

    def review(self, judged: int, for_status: bool) -> None:
        """Bring `best_bound` up to date, in place of the looks that were left out."""
        if self._search.best_bound >= self._search.tolerance:
            self._search.closest(judged)

    def note_outside(self, judged: int, now: bool = False) -> None:
        """Do nothing: a drift's search notes the windows outside the tolerance as it goes."""

    def forget(self) -> None:
        """Do nothing: this screen remembers nothing of a run."""


class LadderScreen:
    """Screens a smoothed trend.

    After a point outside the tolerance, no window can be certified for a whole duration.
    """

    def __init__(self, search: LadderSearch, horizon: int) -> None:
        self._search = search
        self._length = search.length
        # The points between two tests of the windows that are outside the tolerance.
        self._lull = min(2 * search.reaches[0], horizon - search.length + 1)
        self.forget()

    def forget(self) -> None:
        """Forget what was screened, for a new run of samples."""
        self._screened = 0  # the cells up to which windows have been screened
        self._hopes: list[int] = []  # the counts of cells that may bring a certificate

    def quiet_until(self) -> int:
        """Return the fewest cells at which a look can certify, whatever samples are to come."""
        return min(
            self._first_start(rung, trend) + self._length + 1 + 2 * trend.margin
            for rung, trend in enumerate(self._search.trends)
        )

    def first_hope(self, judged: int) -> int:
        """Return the fewest cells at which a look can certify, by the cells being peeked at."""
        self._hopes = [hope for hope in self._hopes if hope > judged]
        if not self._hopes:
            self._screen(max(self._screened, judged))
        return min(self._hopes, default=self._search.stretch.complete + 1)

    def review(self, judged: int, for_status: bool) -> None:
        """Update `best_bound` and the latest verdict, in place of the looks that were left out."""
        search = self._search
        if search.best_bound >= search.tolerance:
            search.first(judged)
        elif for_status:
            search.first(search.stretch.complete - 1)
        self.note_outside(judged)
        if for_status:
            for trend in search.trends:
                trend.forget_errors()

    def note_outside(self, judged: int, now: bool = False) -> None:
        """Test the windows outside the tolerance, in batches. Only `best_bound` needs them."""
        search = self._search
        lag = 2 * search.reaches[0]
        before = max(judged - lag, 0)
        after = max(search.stretch.complete - lag, 0)
        if now or before // self._lull != after // self._lull:
            search.closest(judged + 1 - self._lull, search.tolerance)

    def _first_start(self, rung: int, trend: RollingTrend) -> int:
        """Return the first point that starts an unfinished window which may still be certified."""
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
        self._screened = self._search.stretch.complete
        insides = self._insides(judged)
        edges = np.flatnonzero(np.diff(insides.any(axis=0))) + 1
        for start, stop in edges.reshape(-1, 2).tolist():
            for rung, is_inside in enumerate(insides):
                cells = is_inside[start:stop].nonzero()[0] + judged + start
                if len(cells):
                    self._hopes += self._hopes_among(rung, cells)
            if self._hopes:
                self._screened = judged + stop - 1
                return

    def _insides(self, judged: int) -> Mask:
        """Tell, by rung and by cell from `judged` on, whether it completes a window that is inside.

        The first and the last column are always False.
        """
        search = self._search
        insides = np.zeros((len(search.trends), self._screened + 2 - judged), bool)
        for trend, is_inside in zip(search.trends, insides, strict=True):
            first = search.oldest(trend, judged)
            if trend.points - first > self._length:
                worst = trend.smoother.worst(trend.curve(first, trend.points), self._length)
                is_inside[-len(worst) - 1 : -1] = worst < search.tolerance
        return insides

    def _hopes_among(self, rung: int, cells: Indices) -> list[int]:
        """Return the cells, from the first of these to the last, whose window may be certified."""
        search = self._search
        trend = search.trends[rung]
        first, last = cells[[0, -1]] - 2 * trend.margin
        estimate = trend.estimate(first - self._length - 1, last)
        budget = ladder.budget_of(search.plan, rung, search.budget)
        bounds = window_bounds(estimate, self._length, budget, guards=False).rounded
        hopes: list[int] = (cells[0] + self._may_pass(bounds).nonzero()[0]).tolist()
        return hopes

    def _may_pass(self, bounds: Floats) -> Mask:
        """Tell which bounds may be below the tolerance, allowing for their last digits."""
        return bounds - _SLACK * np.minimum(np.abs(bounds), LARGEST) < self._search.tolerance


def _least_bounds(estimate: Estimate, length: int, budget: Budget) -> Floats:
    """Return the least bound of the window from each point on, whatever samples are to come.

    The estimate must be no longer than a window.
    """
    smoother = estimate.smoother
    trend = estimate.trend
    block = smoother.block
    points = len(trend.signal)
    contrasts = length + 2 + 2 * smoother.margin - 3 * block  # the most that a window has
    squares, _ = contrast_terms(estimate.cells, block)
    squares_ahead = np.append(squares[::-1].cumsum()[::-1], np.zeros(points))[:points]
    sigma = np.sqrt(squares_ahead / contrasts)
    rows = np.array([trend.norm, *smoother.statistic.parts(trend.signal, trend.deviation)])
    norm, *highest = np.maximum.accumulate(rows[:, ::-1], axis=1)[:, ::-1]
    freedom = np.maximum(degrees_of_freedom(np.array([contrasts]), np.array([block])), 1)
    critical = boundary_for(smoother, budget).critical(freedom)
    return np.asarray(sum(highest) + critical * sigma * norm)


def screen_for(search: Search, horizon: int) -> DriftScreen | LadderScreen:
    """Return the screen that suits a search whose trend is kept for `horizon` steps."""
    if isinstance(search, LadderSearch):
        return LadderScreen(search, horizon)
    assert isinstance(search, DriftSearch)
    return DriftScreen(search)
