"""Finds where certified periods of a drift begin and end."""

import math

import numpy as np

from stablewatch.core import rounding, spikes
from stablewatch.core.arrays import Floats, Indices
from stablewatch.core.drift import SHARES, Bounds, Drifts
from stablewatch.core.estimate import uncertainty_of_mean
from stablewatch.core.windows import window_sum
from stablewatch.monitor.watch.events import DriftSummary, EndReason, Event, Stable
from stablewatch.monitor.watch.periods import Periods, Position

_MULTIPLES = list(SHARES)
_AT_ONCE = 256  # cells


class DriftPeriods(Periods):
    """Tests the windows of four lengths that end at each new cell."""

    @property
    def newest(self) -> int:
        return self._buffer.first + self.drifts().final - 1

    def drifts(self) -> Drifts:
        return self._drifts(self._buffer.complete, self._buffer.resolution)

    def _drifts(self, cells: int, resolution: rounding.Resolution) -> Drifts:
        buffer, signal, step = self._buffer, self._settings.signal, self._settings.smoother.step
        own, grid = buffer.cells(buffer.first, cells), buffer.resolution.grid
        return Drifts(signal, own, step, self._length, resolution, grid)

    def review(self, judged: int, for_status: bool) -> None:
        if self.onset is None and (for_status or self.best_bound >= self._tolerance):
            drifts = self.drifts()
            cursor = drifts.final_of(judged - self._buffer.first)
            cursor = cursor if self.best_bound >= self._tolerance else max(cursor, drifts.final - 1)
            if cursor < drifts.final:
                self._tested(drifts, cursor)

    def quiet_until(self) -> int:
        # A window, the time for which it must hold, and two cells.
        return (
            max(self._earliest, self._length // 4) + self._length + 3 if self.onset is None else 0
        )

    def next_decision(self, known: int) -> int:
        buffer, complete = self._buffer, self._buffer.complete
        if self.onset is not None and self._settings.metric == "training":
            return 0
        if (quiet := self.quiet_until()) > complete + 1:
            return quiet
        if self.onset is None and (hopes := [e for e in self._screened[1] if e > complete]):
            return hopes[0]
        known = self._settled_until(min(known, complete + _AT_ONCE))
        drifts = self._drifts(known, buffer.least_resolution)
        cursor, filled = drifts.final_of(complete - buffer.first), drifts.cells.counts.nonzero()[0]
        if cursor >= drifts.final:
            return known + 1
        if self.onset is not None:
            ends = [ending[0]] if (ending := self._find_end(drifts, cursor)) else []
        else:
            found = self._eligible(drifts, cursor, drifts.final, hindsight=True)
            passing = self._may_pass(
                np.array([each.bound for each in found] or [np.full(1, np.inf)]).min(axis=0)
            )
            ends = (cursor + passing.nonzero()[0]).tolist()
        # A cell is judged once two later ones have samples.
        cells = (buffer.first + filled[filled.searchsorted(ends, "right") + 1] + 1).tolist()
        self._screened = known, [*cells, known + 1] if self.onset is None else []
        return int(min(cells, default=known + 1))

    def _settled_until(self, known: int) -> int:
        """Up to how many cells each look will tell spikes as one could now, with hindsight."""
        buffer, grid = self._buffer, self._buffer.resolution.grid
        filled = np.minimum(buffer.cells(buffer.first, known).counts, 1)
        spare = self._settings.horizon_steps - 16 * self._length + self._length // 2
        is_dense = window_sum(filled, spare).min(initial=spare) >= spikes.REACH
        if not is_dense or filled[: buffer.complete - buffer.first].sum() < spikes.LEAD:
            return buffer.complete
        later = range(buffer.complete + 1, known + 1)
        return next((each - 1 for each in later if buffer.resolution_at(each).grid != grid), known)

    def look(self, judged: int, at: float) -> list[Event]:
        drifts = self.drifts()
        events: list[Event] = []
        cursor = drifts.final_of(judged - self._buffer.first)
        while cursor < drifts.final:
            if self.onset is None and (found := self._search(drifts, cursor)):
                last, bounds = found
                stop = self._buffer.first + last + 1
                if not self._is_refused(range(stop - 1 - bounds.multiple * self._length, stop)):
                    events.append(self._certificate(drifts, last, bounds, last - cursor, at))
            elif self.onset is not None and (ending := self._find_end(drifts, cursor)):
                last, reason = ending
                events += self.end(self._buffer.first + last, at, reason)
            else:
                break
            cursor = last + 1
        return events

    def position(self) -> Position | None:
        drifts, length, step = self.drifts(), self._length, self._settings.smoother.step
        if (stop := drifts.final) <= length:
            return None
        # Noise alone puts a short window outside, so the best of the lengths speaks for all.
        multiples = _MULTIPLES if self.onset is None else _MULTIPLES[self._rung :][:1]
        fits = {each: drifts.fits(each, stop - 1, stop) for each in multiples}
        multiple = min(fits, key=lambda each: fits[each].deviation[0])
        deviation, drift = float(fits[multiple].deviation[0]), float(fits[multiple].drift[0])
        missing = self._earliest + length + length // 4 - (self._buffer.first + stop - 1)
        since = self._buffer.time_of(self._buffer.first + stop - 1 - multiple * length)
        share = float(self._discarded(stop - 1, stop, 1)[0])
        return Position(deviation, drift, since, missing * step, missing <= 0, share)

    def certify(self, begin: float, end: float) -> DriftSummary | None:
        """A longer window counts too, if it ends with the given one."""
        buffer, drifts = self._buffer, self.drifts()
        start, stop = buffer.cells_over(begin, end)
        if start < buffer.first or (last := stop - 1 - buffer.first) >= drifts.final:
            return None
        for bounds in self._eligible(drifts, last, last + 1):
            if (verdict := bounds.verdict(0)).bound < self._tolerance:
                cells = buffer.cells(start, stop)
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
                    averaged_over=bounds.multiple * self._settings.duration,
                )
        return None

    def band(self, ends: Indices) -> tuple[Floats, Floats]:
        """For drawing: the drift up to these consecutive cells, and its margin of error.

        It is over the length that certified the period, or else over the most promising.
        """
        drifts, (start, last) = self.drifts(), (ends[[0, -1]] - self._buffer.first).tolist()
        if not (found := drifts.bounds(self._budget, start, last + 1)):
            return np.full(len(ends), np.nan), np.full(len(ends), np.nan)
        best = (
            min(found, key=lambda each: each.bound[-1]) if self.onset is None else found[self._rung]
        )
        known = np.where(np.isfinite(best.deviation) & np.isfinite(best.margin), 0, np.nan)
        return drifts.fits(best.multiple, start, last + 1).drift + known, best.margin

    def _discarded(self, start: int, stop: int, multiple: int) -> Floats:
        """The share in each window that ends at these of the buffer's cells."""
        first, size = self._buffer.first, multiple * self._length
        shares, begin = np.zeros(stop - start), max(start, size)
        if begin < stop and self._buffer.has_discards(first + begin - size):
            cells = first + begin - size, first + stop
            shares[begin - start :] = self._buffer.discarded(*cells, size + 1)[1]
        return shares

    def _eligible(
        self, drifts: Drifts, start: int, stop: int, hindsight: bool = False
    ) -> list[Bounds]:
        found = drifts.bounds(self._budget, start, stop, hindsight)
        ends, most = self._buffer.first + np.arange(start, stop), self._settings.rules.max_discarded
        for each in found:
            too_early = ends - each.multiple * self._length < self._earliest
            spoilt = np.maximum(*(self._discarded(start, stop, m) for m in (1, each.multiple)))
            each.bound[too_early | (spoilt > most)] = np.inf
        return found

    def _tested(self, drifts: Drifts, cursor: int) -> list[Bounds]:
        blocked = drifts.blocked(cursor, drifts.final)
        found = [] if blocked.all() else self._eligible(drifts, cursor, drifts.final)
        if found:
            bounds = np.array([each.bound for each in found])
            rung, offset = divmod(int(bounds.argmin()), bounds.shape[1])
            self._note(found[rung].verdict(offset))
            self.verdict = found[int(bounds[:, -1].argmin())].verdict(bounds.shape[1] - 1)
        if blocked[-1]:  # the jump is in the way, whatever the noise
            self.verdict = None
        return found

    def _search(self, drifts: Drifts, cursor: int) -> tuple[int, Bounds] | None:
        """The last cell of the first certified window. Of two that end together, the shorter."""
        found = self._tested(drifts, cursor)
        bounds = np.array([each.bound for each in found])
        if not (certified := np.argwhere(bounds.transpose() < self._tolerance)).size:
            return None
        offset, self._rung = certified[0].tolist()
        return cursor + offset, found[self._rung]

    def _certificate(
        self, drifts: Drifts, last: int, bounds: Bounds, index: int, at: float
    ) -> Stable:
        first, size = self._buffer.first, bounds.multiple * self._length
        since = self._onset_cell(drifts, last, bounds.multiple)
        window = range(first + last - size, first + last + 1)
        half = bounds.multiple * self._settings.duration / 2
        return self._begin(bounds.verdict(index), at, window, (first + since, window.start), half)

    def _onset_cell(self, drifts: Drifts, last: int, multiple: int) -> int:
        """Where the unbroken run of windows within the tolerance begins."""
        size, length = multiple * self._length, self._length
        earliest = self._earliest - self._buffer.first
        oldest = min(max(earliest, last - self._settings.horizon_steps + size, 0) + size, last)
        outside = drifts.fits(multiple, oldest, last + 1).deviation >= self._tolerance
        since = oldest + (int(outside.nonzero()[0][-1]) + 1 if outside.any() else 0) - size
        # A long window's average is within the tolerance while its start is still steep.
        inside = (
            drifts.fits(1, since + length, last - size + length + 1).deviation < self._tolerance
        )
        return since + int(inside.argmax()) if inside.any() else last - size

    def _find_end(self, drifts: Drifts, cursor: int) -> tuple[int, EndReason] | None:
        """Noise alone may put a short window outside. So a longer one that is inside carries the
        period on, unless a shorter one is outside by more than its margin of error.
        """
        own, stop, buffer = _MULTIPLES[self._rung], drifts.final, self._buffer
        deviations = {m: drifts.fits(m, cursor, stop).deviation for m in {1, own}}
        latest, outside = deviations[1], deviations[own] > self._tolerance
        assert self.onset is not None
        lasted = buffer.first + np.arange(cursor, stop) - buffer.cells_over(self.onset, 0)[0]
        for longer in _MULTIPLES[self._rung + 1 :] if outside.any() else ():
            inside = drifts.fits(longer, cursor, stop).deviation <= self._tolerance
            outside &= ~(inside & (lasted >= longer * self._length))
        for multiple, deviation in deviations.items():
            outside |= deviation > self._tolerance + self._margin * (own / multiple) ** 1.5
        spoilt = self._discarded(cursor, stop, 1) > self._settings.rules.max_discarded
        if not (outside | spoilt).any():
            return None
        offset = int((outside | spoilt).argmax())
        reason: EndReason = "outside" if math.isfinite(latest[offset]) else "gap"
        return cursor + offset, reason if outside[offset] else "artefacts"
