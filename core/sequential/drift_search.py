"""The search for a drift, among the windows of each length that end at each cell."""

from collections.abc import Iterator

import numpy as np

from stablewatch.core.arrays import Floats, Mask
from stablewatch.core.noise.estimate import Verdict
from stablewatch.core.sequential import crossing
from stablewatch.core.sequential.drift import MULTIPLES, Drifts
from stablewatch.core.sequential.ladder import LadderSearch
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
from stablewatch.core.trend.lines import CELLS_PER_DURATION, LONGEST, SHORTEST, STEPS

_AT_ONCE = 64  # cells, whose windows stay in the processor's cache


class DriftSearch(Search):
    """The search for a drift. Its windows rest on their own cells alone, and need no margin."""

    def __init__(self, plan: Plan, stretch: Stretch) -> None:
        super().__init__(plan, stretch)
        self.length = CELLS_PER_DURATION
        # The tolerance, as a rate per duration.
        self._limit = self.tolerance * plan.budget.duration / (self.statistic.per or 1)
        self.reaches = [0] * len(STEPS)
        self.bandwidths = (STEPS * plan.budget.duration / self.length / 2).tolist()

    def first(self, judged: int) -> Window | None:
        for start, drifts in self.batches(judged):
            if self.best_bound >= self.tolerance:
                self._closest_of(start, drifts)
            if self.best_bound < self.tolerance and (place := drifts.first_below(self.tolerance)):
                row, scale = place
                return self._noted(_window(start, scale, drifts.verdict(row, scale)))
        return None

    def closest(self, judged: int) -> list[Window]:
        return [window for batch in self.batches(judged) for window in self._closest_of(*batch)]

    def given(self, start: int, stop: int) -> Window | None:
        """Certify the window of any length that ends where the given cells do."""
        if start < self.stretch.first or stop > self.stretch.complete:
            return None
        drifts = self._drifts(stop - 1, stop)
        place = drifts.first_below(self.tolerance)
        if not place:
            return None
        row, scale = place
        return _window(stop - 1, scale, drifts.verdict(row, scale))

    def onsets(self, window: Window, horizon: float, steps: int) -> Onsets:
        """Look for the onset from where the unbroken run of windows within the tolerance begins.

        A long window's average is within the tolerance while its start is still steep, so the
        onset may lie inside the window.
        """
        start = window.cells.start
        size = len(window.cells) - 1
        oldest = min(max(self.earliest, start - steps + LONGEST, 0), start)
        # Row i is the windows that end i cells after the first that is a duration long.
        inside = self._drifts(oldest + self.length, window.cells.stop).deviation < self.tolerance
        [outside] = (~inside[size - self.length :, window.scale]).nonzero()
        since = oldest + (int(outside[-1]) + 1 if len(outside) else 0)
        cells = self.stretch.cells(since, window.cells.stop)
        likely, safe = crossing.settling(cells, self.statistic, self._limit)
        return Onsets(since + likely, max(since + likely, start), since + safe)

    def dated(self, period: Certified, end: End) -> End:
        start = max(end.cell - LONGEST, period.through - int(STEPS[period.scale]))
        if end.reason != "outside" or end.cell - start < self.length:
            return end
        cells = self.stretch.cells(start, end.cell + 1)
        left = start + crossing.leaving(cells, self.statistic, self._limit)
        return end._replace(cell=min(max(left, period.through + 1), end.cell))

    def end(self, period: Certified, judged: int) -> End | None:
        for start in range(judged, self.stretch.complete, _AT_ONCE):
            stop = min(start + _AT_ONCE, self.stretch.complete)
            drifts = self._drifts(start, stop)
            outside = drifts.outside(period.scale)
            over = outside | self._is_spoilt(start, stop, SHORTEST)
            if not over.any():
                continue
            row = int(over.argmax())
            reason: Fault = "artefacts"
            if outside[row]:
                reason = "outside" if np.isfinite(drifts.deviation[row, SHORTEST]) else "gap"
            return End(start + row + 1, start + row, reason)
        return None

    def position(self, period: Certified | None) -> Position | None:
        last = self.stretch.complete - 1
        if last < self.length:
            return None
        drifts = self._drifts(last, last + 1)
        verdict = None
        scale = period.scale if period else SHORTEST
        if not period:
            # Noise alone puts a short window outside, so the best that counts speaks for all.
            [inside] = (drifts.deviation < self.tolerance) & (MULTIPLES >= 1)
            inside &= drifts.floors(inside[None])[0] < self.tolerance
            if inside.any():
                scale = int(np.where(inside, drifts.deviation[0], np.inf).argmin())
            tested = drifts.eligible & inside
            if tested.any():
                verdict = drifts.best_of(tested)[1]
        missing = self.earliest + self.length - last
        return Position(
            deviation=float(drifts.deviation[0, scale]),
            signal=float(drifts.drift[0, scale]),
            since=last - int(STEPS[scale]),
            missing=missing,
            is_tested=missing <= 0,
            discarded=float(self._discarded(last, last + 1, SHORTEST)[0]),
            verdict=verdict,
        )

    def band(self, period: Certified | None) -> tuple[Floats, Floats]:
        """Return the drift and its margin over one length: the period's, or the most promising."""
        drifts = self._drifts(self.stretch.first + 2 * self.trends[0].margin, self.stretch.complete)
        chosen = np.isfinite(drifts.deviation) & (MULTIPLES >= 1)
        newest = np.zeros_like(chosen)
        newest[-1] = chosen[-1]
        scale = period.scale if period else max(int(drifts.bounds(newest)[-1].argmin()), SHORTEST)
        bounds = drifts.bounds(chosen & (STEPS[scale] == STEPS))[:, scale]
        known = np.isfinite(bounds)
        margin = bounds - np.where(known, drifts.deviation[:, scale], 0)
        return np.where(known, drifts.drift[:, scale], np.nan), margin

    def batches(self, judged: int) -> Iterator[tuple[int, Drifts]]:
        """Yield the windows that may count in batches, each with the cell of its first end."""
        complete = self.stretch.complete
        for start in range(max(judged, self.earliest + self.length), complete, _AT_ONCE):
            yield start, self._drifts(start, min(start + _AT_ONCE, complete))

    def _drifts(self, start: int, stop: int) -> Drifts:
        """Return the windows that end at these cells. Too early or spoilt ones are not eligible."""
        stretch = self.stretch
        ends = np.arange(start, stop)
        first = max(start - LONGEST, stretch.first)
        cells = stretch.cells(first, stop)
        resolution = stretch.resolution
        drifts = Drifts(self.statistic, cells, ends - first, resolution, self.budget)
        drifts.eligible &= ends[:, None] - STEPS >= self.earliest
        if stretch.has_discards(first):
            for scale in range(SHORTEST, len(STEPS)):
                drifts.eligible[:, scale] &= ~self._is_spoilt(start, stop, scale)
            drifts.eligible[self._is_spoilt(start, stop, SHORTEST)] = False
        return drifts

    def _discarded(self, start: int, stop: int, scale: int) -> Floats:
        """Return the share of discarded samples in each window of one length that ends here."""
        size = int(STEPS[scale])
        shares = np.zeros(stop - start)
        begin = max(start, self.stretch.first + size)
        if begin < stop and self.stretch.has_discards(begin - size):
            shares[begin - start :] = self.stretch.discarded_share(begin - size, stop, size + 1)
        return shares

    def _is_spoilt(self, start: int, stop: int, scale: int) -> Mask:
        """Mark the windows of one length, ending at these cells, that lost too many samples."""
        return self._discarded(start, stop, scale) > self.plan.max_discarded

    def _closest_of(self, start: int, drifts: Drifts) -> list[Window]:
        """Note and return a batch's best window, in a list that is empty if it is no new best."""
        best = drifts.best(self.best_bound)
        if not (best or self.best) and drifts.eligible.any():  # no limit certifies any
            best = drifts.best_of(drifts.eligible)
        return [self._noted(_window(start, *best))] if best else []


def _window(start: int, scale: int, verdict: Verdict) -> Window:
    """Build the window that a verdict is about, in the batch whose first end is cell `start`."""
    stop = start + verdict.start + 1
    return Window(stop, scale, range(stop - 1 - int(STEPS[scale]), stop), verdict)


def search_for(plan: Plan, stretch: Stretch) -> Search:
    """Return the kind of search that the plan's statistic needs."""
    kind = LadderSearch if plan.smoothers[0].statistic.is_smoothed else DriftSearch
    return kind(plan, stretch)
