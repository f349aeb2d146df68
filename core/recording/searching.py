"""Runs the search of a watch on each unbroken stretch of a recording."""

from typing import NamedTuple

import numpy as np

from stablewatch.core.grid.cells import DISCARDED, OFFSETS, REFERENCES, VALUES
from stablewatch.core.grid.rounding import Resolution
from stablewatch.core.noise.estimate import ReferenceNoise, Verdict
from stablewatch.core.recording.analysis import Analysis
from stablewatch.core.sequential import ladder
from stablewatch.core.sequential.boundary import Budget
from stablewatch.core.sequential.drift_search import search_for
from stablewatch.core.sequential.search import Plan, Search, Window
from stablewatch.core.sequential.stretch import Stretch


class Finding(NamedTuple):
    """A window, in the recording's own times."""

    verdict: Verdict
    window: tuple[float, float]
    bandwidth: float


class _Recorded(Stretch):
    def __init__(self, analysis: Analysis, cells: range) -> None:
        self._estimate, own = analysis.estimate, analysis.grid.cells.part(cells.start, cells.stop)
        sums = np.zeros((DISCARDED + 1, len(cells)))
        sums[:REFERENCES] = own
        sums[[OFFSETS, VALUES]] *= own.counts
        super().__init__(analysis.grid.step, 0.0, sums, can_discard=False)

    @property
    def resolution(self) -> Resolution:
        return self._estimate.resolution

    def reference_noise(self, resolution: Resolution) -> ReferenceNoise:
        return self._estimate.reference


def search_recording(
    analysis: Analysis, budget: Budget, max_noise: float | None
) -> tuple[Finding | None, Finding | None]:
    """The window with the least bound, and the first that is certified."""
    smoother, grid, times = analysis.estimate.smoother, analysis.grid, analysis.grid.times
    smoothers = ladder.rungs(smoother) if analysis.has_ladder else [smoother]
    plan, filled = (
        Plan(smoothers, analysis.length, budget, max_noise),
        grid.cells.counts.nonzero()[0],
    )
    best: Finding | None = None
    first: Finding | None = None
    for cells in (each for each in grid.stretches() if len(each) > plan.length):
        search = search_for(plan, stretch := _Recorded(analysis, cells))
        # A short recording has empty cells at both ends, in which no window may lie.
        search.earliest = max(filled[0] - cells.start, 0)
        stretch.complete = min(len(cells), filled[-1] + 1 + search.reaches[0] - cells.start)
        for each in search.trends:
            each.advance()

        def finding(window: Window, search: Search = search, shift: int = cells.start) -> Finding:
            begin = float(times[shift + window.cells.start])
            ends = begin, begin + search.span(window)
            return Finding(window.verdict, ends, search.bandwidths[window.scale])

        if best:
            search.best_bound, search.best = best.verdict.bound, best.verdict
        for window in search.closest(0):
            best = finding(window) if window.verdict is search.best else best
        if not first and search.best_bound < search.tolerance and (found := search.first(0)):
            first = finding(found)
    return best, first
