"""Finds a recording's best window and its first certified one, by either kind of test."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stablewatch.core.arrays import Floats
from stablewatch.core.grid.cells import DISCARDED, OFFSETS, REFERENCES, VALUES, cell_of
from stablewatch.core.grid.rounding import Resolution
from stablewatch.core.noise.estimate import ReferenceNoise, Verdict
from stablewatch.core.recording.analysis import Analysis, Question
from stablewatch.core.recording.restrictions import Restrictions, WindowRule
from stablewatch.core.sequential import ladder
from stablewatch.core.sequential.boundary import Budget
from stablewatch.core.sequential.drift_search import search_for
from stablewatch.core.sequential.search import Plan, Search, Window
from stablewatch.core.sequential.stretch import Stretch
from stablewatch.core.trend.lines import LONGEST


class Finding(NamedTuple):
    """A window, in the recording's own times."""

    verdict: Verdict
    window: tuple[float, float]
    bandwidth: float
    onsets: tuple[float, float] | None = None  # a certified drift's onset and safe onset


class _Recorded(Stretch):
    """Some cells of a recording, with the artefacts that were discarded in them."""

    def __init__(self, analysis: Analysis, cells: range, discarded: Floats) -> None:
        self._estimate = analysis.estimate
        means = analysis.grid.cells.part(cells.start, cells.stop)
        sums = np.zeros((DISCARDED + 1, len(cells)))
        sums[:REFERENCES] = means
        sums[[OFFSETS, VALUES]] *= means.counts
        sums[DISCARDED] = discarded[cells.start : cells.stop]
        super().__init__(analysis.grid.step, 0.0, sums)

    @property
    def resolution(self) -> Resolution:
        return self._estimate.resolution

    def reference_noise(self, resolution: Resolution) -> ReferenceNoise:
        return self._estimate.reference


class Findings(NamedTuple):
    """What a test has found. Both are None if no window can be judged."""

    best: Finding | None  # the window with the least bound
    first: Finding | None  # the first that is certified


def search_recording(analysis: Analysis, budget: Budget, question: Question) -> Findings:
    """Run the sequential test on each unbroken stretch."""
    smoother = analysis.estimate.smoother
    smoothers = ladder.rungs(smoother) if analysis.has_ladder else [smoother]
    restrictions = question.restrictions
    plan = Plan(smoothers, analysis.length, budget, question.max_noise, restrictions.max_discarded)
    rule = restrictions.new_rule() if restrictions.new_rule else None
    discarded = _discarded_in_cells(analysis, restrictions)
    best: Finding | None = None
    first: Finding | None = None
    for cells in analysis.grid.stretches():
        if len(cells) <= plan.length:
            continue
        search = _search_in(analysis, plan, cells, discarded)
        times = analysis.grid.times[cells.start :]
        if best:
            search.best_bound = best.verdict.bound
            search.best = best.verdict
        for window in search.closest(0):
            if window.verdict is search.best:
                best = _finding(window, search, times)
        if first or search.best_bound >= search.tolerance:
            continue
        if certified := _first_admitted(search, rule):
            first = _finding(certified, search, times)
            if not search.statistic.is_smoothed:
                onsets = search.onsets(certified, analysis.recording.span, 2 * LONGEST)
                first = first._replace(
                    onsets=(float(times[onsets.likely]), float(times[onsets.safe]))
                )
    if rule and best:
        # The window with the least bound may be one that the rule would refuse.
        return Findings(first or _refused(best, smoother.statistic.tolerance), first)
    return Findings(best, first)


def look_once(analysis: Analysis, worst: Floats, question: Question) -> Findings:
    """Run the paper's test on the windows whose largest deviation, `worst`, is finite."""
    smoother = analysis.estimate.smoother
    tolerance = smoother.statistic.tolerance
    admitted = _without_refused(analysis, worst, question.restrictions)
    is_refused = worst.min() < tolerance <= admitted.min()
    verdict = analysis.look.best_window(worst if is_refused else admitted)
    begin = float(analysis.times[verdict.start])
    best = Finding(verdict, (begin, begin + question.duration), smoother.bandwidth)
    if is_refused:
        return Findings(_refused(best, tolerance), None)
    return Findings(best, best if verdict.bound < tolerance else None)


def without_spoilt(analysis: Analysis, worst: Floats, restrictions: Restrictions) -> Floats:
    """Return each window's largest deviation, or infinity where it has too many artefacts."""
    if not len(restrictions.discarded):
        return worst
    cells = range(len(analysis.grid.elapsed))
    stretch = _Recorded(analysis, cells, _discarded_in_cells(analysis, restrictions))
    width = len(cells) - len(worst) + 1  # of a window, with the margins that it rests on
    shares = stretch.discarded_share(0, len(cells), width)
    return np.where(shares <= restrictions.max_discarded, worst, np.inf)


def _discarded_in_cells(analysis: Analysis, restrictions: Restrictions) -> Floats:
    """Count the artefacts in each cell. Those outside of any stretch belong to none."""
    grid = analysis.grid
    times = analysis.recording.times
    discarded = restrictions.discarded
    within = discarded[(times[0] < discarded) & (discarded < times[-1])]
    cells = cell_of(np.interp(within, times, grid.positions))
    return np.bincount(cells, minlength=len(grid.elapsed)).astype(float)


def _search_in(analysis: Analysis, plan: Plan, cells: range, discarded: Floats) -> Search:
    """Return a search whose trends are estimated over the whole of these cells."""
    stretch = _Recorded(analysis, cells, discarded)
    search = search_for(plan, stretch)
    # A short recording has empty cells at both ends, in which no window may lie.
    [filled] = analysis.grid.cells.counts.nonzero()
    search.earliest = max(filled[0] - cells.start, 0)
    stretch.complete = min(len(cells), filled[-1] + 1 + search.reaches[0] - cells.start)
    for trend in search.trends:
        trend.advance()
    return search


def _first_admitted(search: Search, rule: WindowRule | None) -> Window | None:
    """Return the first certified window that the rule admits."""
    judged = 0
    while window := search.first(judged):
        cells = search.stretch.cells(window.cells.start, window.cells.stop)
        if rule is None or rule.admits(cells, search.stretch.step):
            return window
        judged = window.decided
        search.earliest = max(search.earliest, window.cells.start + 1)
    return None


def _without_refused(analysis: Analysis, worst: Floats, restrictions: Restrictions) -> Floats:
    """Return each window's largest deviation, or infinity where the rule refuses the window."""
    if not restrictions.new_rule:
        return worst
    rule = restrictions.new_rule()
    smoother = analysis.estimate.smoother
    admitted = worst.copy()
    for start in np.flatnonzero(worst < smoother.statistic.tolerance).tolist():
        first_cell = start + smoother.margin
        cells = analysis.grid.cells.part(first_cell, first_cell + analysis.length + 1)
        if not rule.admits(cells, analysis.grid.step):
            admitted[start] = np.inf
    return admitted


def _refused(finding: Finding, tolerance: float) -> Finding:
    """Return a window that does not count, with no figure that would certify it."""
    if finding.verdict.bound >= tolerance:
        return finding
    return finding._replace(verdict=replace(finding.verdict, bound=math.inf, p_value=1.0))


def _finding(window: Window, search: Search, times: Floats) -> Finding:
    begin = float(times[window.cells.start])
    ends = begin, begin + search.span(window)
    return Finding(window.verdict, ends, search.bandwidths[window.scale])
