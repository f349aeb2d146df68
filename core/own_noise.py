"""Judges each window of a recording by its own noise, as a watch does."""

from typing import NamedTuple

import numpy as np

from stablewatch.core import drift, ladder
from stablewatch.core.analysis import Analysis, estimate_on
from stablewatch.core.arrays import Mask
from stablewatch.core.estimate import Estimate
from stablewatch.core.sequential import Budget, sequential_test
from stablewatch.core.verdict import Verdict

_AT_ONCE = 2000  # windows of a drift


class Judged(NamedTuple):
    """A window, in the recording's own times."""

    verdict: Verdict
    window: tuple[float, float]
    bandwidth: float


def best_and_first(judged: list[Judged], tolerance: float) -> tuple[Judged, Judged | None]:
    """The one with the least bound, and the certified one that ends first."""
    certified = (each for each in judged if each.verdict.bound < tolerance)
    first = min(certified, key=lambda each: each.window[1], default=None)
    return min(judged, key=lambda each: each.verdict.bound), first


def trend_windows(analysis: Analysis, budget: Budget, eligible: Mask, single: bool) -> list[Judged]:
    """Each rung's best window, and its first certified one. `eligible` is for the coarsest."""
    coarsest, length, grid = analysis.estimate, analysis.length, analysis.grid
    smoothers = [] if single or not analysis.has_ladder else ladder.rungs(coarsest.smoother)[1:]
    rungs = [coarsest, *(estimate_on(grid, each, coarsest.reference) for each in smoothers)]
    found = []
    for rung, estimate in enumerate(rungs):
        smoother = estimate.smoother

        def finer(start: int, rung: int = rung) -> list[Estimate]:
            cell = start + rungs[rung].smoother.margin
            starts = ((each, cell - each.smoother.margin) for each in rungs[rung + 1 :])
            return [each.part(own, own + length + 1) for each, own in starts]

        floor = ladder.floor_from(finer, length, budget, np.inf)
        share = ladder.budget_of(rung, budget) if smoothers else budget
        usable = np.isfinite(smoother.worst(estimate.trend, length)) if rung else eligible
        for earliest in (False, True):
            verdict = sequential_test(
                estimate, length, share, usable, earliest=earliest, floor=floor
            )
            begin = float(grid.times[verdict.start + smoother.margin])
            found.append(Judged(verdict, (begin, begin + budget.duration), smoother.bandwidth))
            if verdict.bound >= smoother.signal.tolerance:
                break
    return found


def drift_windows(analysis: Analysis, budget: Budget) -> list[Judged]:
    """For each length and each part of the recording, the same two."""
    grid, signal, length = (
        analysis.grid,
        analysis.estimate.smoother.signal,
        drift.CELLS_PER_DURATION,
    )
    edges = np.flatnonzero(np.diff(grid.clear(grid.step / 2), prepend=False, append=False))
    found, times = [], grid.times
    for first, stop in edges.reshape(-1, 2).tolist():
        for start in range(first, stop, _AT_ONCE):
            oldest = max(start - drift.REACH * length, first)
            cells = grid.cells.part(oldest, min(start + _AT_ONCE + length, stop))
            steps = grid.resolution
            drifts = drift.Drifts(signal, cells, grid.step, length, steps, steps.grid)
            if drifts.final <= start - oldest:
                continue
            for each in drifts.bounds(budget, start - oldest, drifts.final):
                span = each.multiple * budget.duration
                best = (each.bound if np.isfinite(each.bound).any() else each.deviation).argmin()
                for index in (int(best), int((each.bound < signal.tolerance).argmax())):
                    end = float(times[start + index])
                    found.append(Judged(each.verdict(index), (end - span, end), span / 2))
    return found
