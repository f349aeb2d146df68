"""Finds where certified periods of a drift begin and end."""

import math

import numpy as np

from stablewatch.core import rounding
from stablewatch.core.arrays import Floats, Indices, Mask
from stablewatch.core.drift import MULTIPLES, SHORTEST, Drifts
from stablewatch.core.drift_lines import LONGEST, STEPS
from stablewatch.core.estimate import uncertainty_of_mean
from stablewatch.core.verdict import Verdict
from stablewatch.monitor.watch.buffer import RollingBuffer
from stablewatch.monitor.watch.events import DriftSummary, EndReason, Event, Stable
from stablewatch.monitor.watch.periods import SLACK, Periods, Position
from stablewatch.monitor.watch.settings import Settings
from stablewatch.monitor.watch.trend import RollingTrend

_AT_ONCE = 64  # cells, whose windows stay in the processor's cache


class DriftPeriods(Periods):
    """Tests the windows of each length that end at each new cell."""

    def __init__(self, settings: Settings, buffer: RollingBuffer, trend: RollingTrend) -> None:
        super().__init__(settings, buffer, trend)
        self._trend = trend

    @property
    def newest(self) -> int:
        return self._buffer.complete - 1

    def look(self, judged: int, at: float) -> list[Event]:
        events: list[Event] = []
        cursor = max(judged, self.quiet_until() - 1)
        while cursor < self._buffer.complete:
            stop = min(cursor + _AT_ONCE, self._buffer.complete)
            drifts, start, cursor = self._drifts(cursor, stop), cursor, stop
            if self.onset is None and (found := self._search(drifts)):
                last = start + found.start
                if not self._is_refused(self._window(last)):
                    events.append(self._certificate(last, found, at))
                cursor = last + 1
            elif self.onset is not None and (ending := self._find_end(drifts, start)):
                cursor, cell, reason = ending
                events += self.end(cell, at, reason)
        return events

    def review(self, judged: int, for_status: bool) -> None:
        complete = self._buffer.complete
        for start in range(max(judged, self._earliest + self._length), complete, _AT_ONCE):
            if self.onset is None and self.best_bound >= self._tolerance:
                self._note_best(self._drifts(start, min(start + _AT_ONCE, complete)))

    def quiet_until(self) -> int:
        return self._earliest + self._length + 1 if self.onset is None else 0

    def next_decision(self, known: int) -> int:
        complete = self._buffer.complete
        if self.onset is not None and self._settings.metric == "training":
            return 0
        self._trend.reach(known)
        try:
            return self._screen(max(complete, self.quiet_until() - 1), known)
        finally:
            self._trend.reach(complete)

    def _screen(self, first: int, known: int) -> int:
        """How many cells it takes for the first decision that may come of those from `first` on."""
        for start in range(first, known, _AT_ONCE):
            drifts = self._drifts(
                start, min(start + _AT_ONCE, known), self._buffer.least_resolution
            )
            if self.onset is None and (hope := drifts.first_below(self._tolerance * (1 + SLACK))):
                return start + hope[0] + 1
            if self.onset is not None and (ending := self._find_end(drifts, start)):
                return ending[0]
        return known + 1

    def position(self) -> Position | None:
        if (last := self.newest) < self._length:
            return None
        drifts, length, verdict = self._drifts(last, last + 1), self._rung, None
        if self.onset is None:
            # Noise alone puts a short window outside, so the best that counts speaks for all.
            [inside] = (drifts.deviation < self._tolerance) & (MULTIPLES >= 1)
            inside &= drifts.floors(inside[None])[0] < self._tolerance
            length = int(np.where(inside, drifts.deviation[0], np.inf).argmin())
            length = length if inside.any() else SHORTEST
            if (tested := drifts.eligible & inside).any():
                verdict = drifts.best_of(tested)[1]
        missing = self._earliest + self._length - last
        return Position(
            deviation=float(drifts.deviation[0, length]),
            signal=float(drifts.drift[0, length]),
            since=self._buffer.time_of(last - int(STEPS[length])),
            wait=missing * self._settings.smoother.step,
            is_tested=missing <= 0,
            discarded=float(self._discarded(last, last + 1, SHORTEST)[0]),
            verdict=verdict,
        )

    def certify(self, begin: float, end: float) -> DriftSummary | None:
        """A longer window counts too, if it ends with the given one."""
        buffer = self._buffer
        start, stop = buffer.cells_over(begin, end)
        if start < buffer.first or stop > buffer.complete:
            return None
        drifts = self._drifts(stop - 1, stop)
        if not (certified := drifts.first_below(self._tolerance)):
            return None
        length, cells = certified[1], buffer.cells(start, stop)
        verdict = drifts.verdict(0, length)
        repeated = np.array([cells.repeats.sum() / cells.counts.sum()])
        scatter = np.array([rounding.typical_distance(cells.values[cells.counts > 0])])
        bias = float(buffer.resolution.bias(repeated, scatter)[0])
        block, alpha = self._length // 4, self._settings.alpha
        return DriftSummary(
            mean=buffer.level(start, stop),
            uncertainty=bias + uncertainty_of_mean(cells.counts, cells, block, alpha),
            deviation=verdict.deviation,
            upper_bound=verdict.bound,
            tolerance=self._tolerance,
            p_value=verdict.p_value,
            discarded=int(buffer.discarded(start, stop, stop - start)[0][0]),
            averaged_over=self._span(length),
        )

    def band(self, ends: Indices) -> tuple[Floats, Floats]:
        """For drawing: the drift up to these consecutive cells, and its margin of error.

        It is over the length that certified the period, or else over the most promising.
        """
        drifts, length = self._drifts(int(ends[0]), int(ends[-1]) + 1), self._rung
        chosen = np.isfinite(drifts.deviation) & (MULTIPLES >= 1)
        if self.onset is None:
            newest = chosen & (ends == ends[-1])[:, None]
            length = max(int(drifts.bounds(newest)[-1].argmin()), SHORTEST)
        bounds = drifts.bounds(chosen & (STEPS[length] == STEPS))[:, length]
        known = np.isfinite(bounds)
        margin = bounds - np.where(known, drifts.deviation[:, length], 0)
        return np.where(known, drifts.drift[:, length], np.nan), margin

    def _drifts(
        self, start: int, stop: int, resolution: rounding.Resolution | None = None
    ) -> Drifts:
        """The windows that end at these cells."""
        buffer, settings, ends = self._buffer, self._settings, np.arange(start, stop)
        first = max(start - LONGEST, buffer.first)
        cells, resolution = buffer.cells(first, stop), resolution or buffer.resolution
        drifts = Drifts(settings.signal, cells, ends - first, resolution, self._budget)
        drifts.eligible &= ends[:, None] - STEPS >= self._earliest
        if settings.rules.can_discard and buffer.has_discards(first):
            for length in range(SHORTEST, len(STEPS)):
                drifts.eligible[:, length] &= ~self._is_spoilt(start, stop, length)
            drifts.eligible[self._is_spoilt(start, stop, SHORTEST)] = False
        return drifts

    def _window(self, last: int) -> range:
        return range(last - int(STEPS[self._rung]), last + 1)

    def _span(self, length: int) -> float:
        return int(STEPS[length]) * self._settings.duration / self._length

    def _discarded(self, start: int, stop: int, length: int) -> Floats:
        """The share in each window of this length that ends at these cells."""
        size, shares = int(STEPS[length]), np.zeros(stop - start)
        begin = max(start, self._buffer.first + size)
        if begin < stop and self._buffer.has_discards(begin - size):
            shares[begin - start :] = self._buffer.discarded(begin - size, stop, size + 1)[1]
        return shares

    def _is_spoilt(self, start: int, stop: int, length: int) -> Mask:
        return self._discarded(start, stop, length) > self._settings.rules.max_discarded

    def _note_best(self, drifts: Drifts) -> None:
        if best := drifts.best(self.best_bound):
            self._note(best[1])

    def _search(self, drifts: Drifts) -> Verdict | None:
        """Of the first certified window."""
        if self.best_bound >= self._tolerance:
            self._note_best(drifts)
        first = self.best_bound < self._tolerance and drifts.first_below(self._tolerance)
        if not first:
            return None
        row, self._rung = first
        self._note(verdict := drifts.verdict(row, self._rung))
        return verdict

    def _certificate(self, last: int, verdict: Verdict, at: float) -> Stable:
        window = self._window(last)
        onsets = self._onset_cell(last), window.start
        return self._begin(verdict, at, window, onsets, self._span(self._rung) / 2)

    def _onset_cell(self, last: int) -> int:
        """Where the unbroken run of windows within the tolerance begins."""
        size, length = int(STEPS[self._rung]), self._length
        oldest = max(self._earliest, last - self._settings.horizon_steps + LONGEST - size, 0)
        oldest = min(oldest, last - size)
        # Row i is the windows that end i cells after the first that is a duration long.
        inside = self._drifts(oldest + length, last + 1).deviation < self._tolerance
        [outside] = (~inside[size - length :, self._rung]).nonzero()
        since = int(outside[-1]) + 1 if len(outside) else 0
        # A long window's average is within the tolerance while its start is still steep.
        [level] = inside[since : last - size - oldest + 1, SHORTEST].nonzero()
        return oldest + since + int(level[0]) if len(level) else last - size

    def _find_end(self, drifts: Drifts, start: int) -> tuple[int, int, EndReason] | None:
        """The cells that it takes to tell, the cell at which the period ends, and why."""
        outside = drifts.outside(self._rung)
        over = outside | self._is_spoilt(start, start + len(outside), SHORTEST)
        row = int(np.append(over, True).argmax())
        stop = start + min(row + 1, len(over))
        # A fresh jump passes for noise in its own windows.
        if jump := self._newest.departure(start, stop, self._budget):
            return jump[0] + 1, max(jump[1], self._through + 1), "outside"
        if row == len(over):
            return None
        reason: EndReason = "outside" if math.isfinite(drifts.deviation[row, SHORTEST]) else "gap"
        return stop, stop - 1, reason if outside[row] else "artefacts"
