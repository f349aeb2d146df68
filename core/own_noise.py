"""Judges each window of a recording by its own noise, as a watch does."""

from typing import NamedTuple

import numpy as np

from stablewatch.core import ladder
from stablewatch.core.analysis import Analysis, estimate_on
from stablewatch.core.arrays import Mask
from stablewatch.core.drift import MULTIPLES, Drifts
from stablewatch.core.drift_lines import LONGEST
from stablewatch.core.estimate import Estimate
from stablewatch.core.sequential import Budget, sequential_test
from stablewatch.core.verdict import Verdict

_AT_ONCE = 64  # cells, whose windows of a drift stay in the processor's cache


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
    """The first certified window, and each that is better than all before it."""
    grid, signal = analysis.grid, analysis.estimate.smoother.signal
    found: list[Judged] = []
    times, least = grid.times, np.inf

    def add(start: int, length: int, verdict: Verdict) -> None:
        end, span = float(times[start + verdict.start]), float(MULTIPLES[length] * budget.duration)
        found.append(Judged(verdict, (end - span, end), span / 2))

    # A short recording has empty cells at both ends, which are no part of any window.
    usable, filled = grid.clear(grid.step / 2), np.flatnonzero(grid.cells.counts)
    usable[: filled[0]] = usable[filled[-1] + 1 :] = False
    edges = np.flatnonzero(np.diff(usable, prepend=False, append=False))
    for first, stop in edges.reshape(-1, 2).tolist():
        for start in range(first, stop, _AT_ONCE):
            oldest = max(start - LONGEST, first)
            ends = np.arange(start, min(start + _AT_ONCE, stop))
            cells = grid.cells.part(oldest, ends[-1] + 1)
            drifts = Drifts(signal, cells, ends - oldest, grid.resolution, budget)
            if least >= signal.tolerance and (certified := drifts.first_below(signal.tolerance)):
                row, length = certified
                add(start, length, drifts.verdict(row, length))
            best = drifts.best(least)
            if not (best or found) and drifts.eligible.any():  # no limit certifies it
                best = drifts.best_of(drifts.eligible)
            if best:
                add(start, *best)
                least = min(least, best[1].bound)
    return found
