"""The rolling buffer of one stream: samples in, cells out."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from stablewatch.core import rounding
from stablewatch.core.arrays import Floats, Indices
from stablewatch.core.cells import PHASE, Cells, cell_of
from stablewatch.core.criteria import Baseline
from stablewatch.core.defaults import TIME_FUZZ
from stablewatch.core.windows import window_sum
from stablewatch.monitor.watch.baseline import BaselineMean
from stablewatch.monitor.watch.binning import RECENT_CHANGES, Binner, Frame
from stablewatch.monitor.watch.history import History
from stablewatch.monitor.watch.holding import Hold
from stablewatch.monitor.watch.settings import Settings
from stablewatch.monitor.watch.state import State

# Samples wait until a look needs them, or until there are this many.
MOST_WAITING = 4096

# The sums of a cell, that of its references, and the number of samples discarded from it.
_ROWS = len(Cells._fields) + 2
# Adding and taking this rounds offsets to 2⁻³², so that regular cells are alike and share weights.
_ROUNDER = 2.0**20
_SPARE = 16  # cells, so that the sums are not copied at each look


class RollingBuffer:
    """Holds one unbroken stretch of a stream, back to the horizon.

    Cells are numbered from the start of the stretch.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._step = settings.smoother.step
        self._margin = settings.smoother.margin
        self.binner = Binner(settings.resolution)
        self.baseline: BaselineMean | None = None
        if isinstance(settings.reference, Baseline):
            self.baseline = BaselineMean(settings.reference, settings.smoother)
        self.hold = Hold(settings.hold, settings.resolution or 0) if settings.hold else None
        self.watched = 0.0  # the length of all trend so far, in any stretch
        self.history = History(settings.bandwidth / 4)
        # While samples are folded in ahead of their looks: the changes between readings, the
        # cells that have samples, and how many changes come before each of those.
        self._foreseen: tuple[Floats, Indices, Indices] | None = None
        self.complete = self._archived = 0
        self.restart(0.0)

    def restart(self, origin: float) -> None:
        """Begin a new stretch, keeping only what was learned about the sensor."""
        self.archive()
        self.history.begin(origin)
        self.origin, self._archived = origin, 0
        self.first = 0  # the oldest cell that is kept
        self.complete = 0  # how many cells have been judged
        self._sums: Floats = np.zeros((_ROWS, 0))

    def save(self) -> State:
        place = {"origin": self.origin, "first": self.first, "complete": self.complete}
        return place | {"watched": self.watched, "sums": self._sums, "archived": self._archived}

    def load(self, saved: State) -> None:
        self.origin, self.first, self.complete = saved["origin"], saved["first"], saved["complete"]
        self.watched, self._sums = saved["watched"], np.array(saved["sums"], float)
        self._archived = saved["archived"]

    def add(self, time: float, value: float, reference: float) -> None:
        binner = self.binner
        binner.times.append(time)
        binner.values.append(value)
        binner.references.append(reference)
        if len(binner.times) == MOST_WAITING:
            self.fold()

    def extend(self, times: Floats, values: Floats, references: Floats) -> None:
        binner = self.binner
        binner.times.frombytes(times.tobytes())
        binner.values.frombytes(values.tobytes())
        binner.references.frombytes(references.tobytes())
        if len(binner.times) >= MOST_WAITING:
            self.fold()

    @contextmanager
    def ahead(
        self, times: Floats, values: Floats, references: Floats
    ) -> Iterator[tuple[Floats, list[int]]]:
        """Adds samples whose looks are still to come, and gives the time that opens each cell.

        Meanwhile the resolution is learned only from the complete cells, as it would be live.
        """
        self.fold()
        known, (cell, frame) = np.array(self.binner.changes), self._frame(float(times[0]))
        folded = self.binner.fold_arrays(frame, times, values, references)
        self._place(cell, folded.sums)
        opened = times[folded.firsts]
        cells = cell_of((opened - self.origin) / self._step)
        before = len(known) + folded.changed.searchsorted(folded.firsts)
        self._foreseen = np.append(known, folded.changes), cells, before
        try:
            yield opened, cells.tolist()
        finally:
            self._foreseen = None

    def discard(self, time: float) -> None:
        cell = self.cells_before(time)
        self._grow(cell + 1)
        self._sums[-1, cell - self.first] += 1

    def has_discards(self, start: int) -> bool:
        return bool(np.count_nonzero(self._sums[-1, start - self.first :]))

    def discarded(self, start: int, stop: int, width: int) -> tuple[Floats, Floats]:
        """For each `width` of these cells: how many samples were discarded, and their share."""
        kept, lost = window_sum(self._sums[[0, -1], start - self.first : stop - self.first], width)
        return lost, lost / np.maximum(kept + lost, 1)

    def cells_before(self, time: float) -> int:
        """How many cells are complete when a sample of this time arrives."""
        return math.floor((time - self.origin) / self._step + PHASE)

    def cells_through(self, time: float) -> int:
        """How many cells count when the stretch ends at this time."""
        return math.floor((time - self.origin) / self._step + TIME_FUZZ) + 1

    def completion_time(self, cells: int) -> float:
        return self.origin + (cells - PHASE) * self._step

    def cells_over(self, start: float, end: float) -> tuple[int, int]:
        """The start and stop of the cells that cover these times."""
        first, last = ((time - self.origin) / self._step for time in (start, end))
        return math.floor(first + TIME_FUZZ), math.ceil(last - TIME_FUZZ) + 1

    def time_of(self, cell: int) -> float:
        digits = 6 - math.floor(math.log10(self._step))
        return round(self.origin + cell * self._step, digits)

    @property
    def first_needed(self) -> int:
        """The cells before this are beyond the horizon."""
        return self.complete - 2 * self._margin - self._settings.horizon_steps

    def advance(self, cells: int) -> None:
        """Forget what is beyond the horizon, and take so many cells as complete."""
        self.fold()
        if (drop := self.first_needed - self.first) > 0:
            if self._archived < self.first + drop:
                self.archive()
            self.first += drop
            self._sums = self._sums[:, drop:].copy() if drop > _SPARE else self._sums[:, drop:]
        if cells > self.complete:
            self._grow(cells)
            self.watched += max(cells - max(self.complete, 2 * self._margin), 0) * self._step
            self.complete = cells

    def archive(self) -> None:
        """Copy the complete cells to the history, before they are forgotten."""
        self.fold()
        if self.complete > self._archived:
            self.history.add(self.unarchived())
            self._archived = self.complete

    def unarchived(self) -> Floats:
        """As the rows of a `History`."""
        start = max(self._archived, self.first) - self.first
        sums = self._sums[:, start : self.complete - self.first]
        [filled] = sums[0].nonzero()
        counts, offsets, values, _, _, references, _ = sums[:, filled]
        times = (
            self.origin * counts + ((self.first + start + filled) * counts + offsets) * self._step
        )
        levels = (values + references) / counts
        return np.array([counts, times, values + references, references, levels, levels])

    def means(self, start: int, stop: int) -> Floats:
        """The counts, offsets and values of these cells."""
        columns = self._sums[:3, start - self.first : stop - self.first].copy()
        columns[1:] /= np.maximum(columns[0], 1.0)
        columns[1] = columns[1] + _ROUNDER - _ROUNDER
        return columns

    def cells(self, start: int, stop: int) -> Cells:
        return Cells(
            *self.means(start, stop), *self._sums[3:5, start - self.first : stop - self.first]
        )

    def level(self, start: int, stop: int) -> float:
        """The mean over time of the readings in these cells."""
        counts, _, values, *_, references, _ = self._sums[:, start - self.first : stop - self.first]
        means = ((values + references) / np.maximum(counts, 1))[counts > 0]
        return float(means.mean()) if len(means) else math.nan

    def last_filled(self) -> int:
        """The last complete cell that has samples."""
        [filled] = self._sums[0, : self.complete - self.first].nonzero()
        return self.first + (int(filled[-1]) if len(filled) else 0)

    def last_change(self) -> int:
        """The last cell in which a reading differs from the one before."""
        self.fold()
        [changed] = (self._sums[3] < self._sums[0]).nonzero()
        return self.first + (int(changed[-1]) if len(changed) else 0)

    def reference(self, start: int, stop: int) -> float:
        """Its mean over these cells."""
        counts, references = self._sums[[0, -2], start - self.first : stop - self.first].sum(axis=1)
        return float(references / max(counts, 1))

    def readings(self) -> Floats:
        """Rows of times, means, scatter and references: for each cell, then each waiting sample."""
        [filled] = self._sums[0].nonzero()
        counts, offsets, values, _, squares, references, _ = self._sums[:, filled]
        times = self.origin + (self.first + filled + offsets / counts) * self._step
        cells = np.array([times, values + references, np.sqrt(squares * counts), references])
        cells[1:] /= counts
        later = np.array(self.binner.references) + ((self.baseline and self.baseline.mean) or 0)
        waiting = np.array([self.binner.times, self.binner.values, np.zeros(len(later)), later])
        return np.hstack([cells, waiting[:, :: len(later) // self._margin + 1]])

    @property
    def resolution(self) -> rounding.Resolution:
        if (given := self._settings.resolution) is None:
            return rounding.Resolution(min(self._learned().step, self._headroom()))
        held = self.hold.bias(self._settings.bandwidth, self._step) if self.hold else None
        return rounding.Resolution(given, held=held)

    def _headroom(self) -> float:
        if not (self._settings.is_score and self.complete):
            return math.inf
        last = self.last_filled()
        return rounding.headroom(round(self.level(last, last + 1), 12))

    def _learned(self) -> rounding.Resolution:
        """From the changes up to the last complete cell."""
        if not self._foreseen:
            self.fold()
            return rounding.learn_resolution(self.binner.changes)
        changes, filled, before = self._foreseen
        stop = int(before[filled.searchsorted(self.complete)])
        return rounding.learn_resolution(changes[max(stop - RECENT_CHANGES, 0) : stop].tolist())

    @property
    def least_resolution(self) -> rounding.Resolution:
        """One that hides no more than that of any look at the samples so far."""
        if self._settings.resolution is not None or not self._foreseen:
            return self.resolution
        least = 0.0 if self._settings.is_score else self._foreseen[0].min(initial=math.inf)
        return rounding.Resolution(float(least))

    @property
    def interval(self) -> float:
        """The usual time between samples, where a burst counts as one; 0 until it is known."""
        self.fold()
        intervals = self.binner.intervals
        return sorted(intervals)[(len(intervals) - 1) // 2] if len(intervals) >= 3 else 0.0

    def _grow(self, cells: int) -> None:
        if (missing := cells - self.first - self._sums.shape[1]) > 0:
            self._sums = np.concatenate([self._sums, np.zeros((_ROWS, missing + _SPARE))], axis=1)

    def fold(self) -> None:
        """Move the waiting samples into their cells."""
        if self.binner.times:
            cell, frame = self._frame(self.binner.times[0])
            self._place(cell, self.binner.fold(frame))

    def _frame(self, time: float) -> tuple[int, Frame]:
        cell = self.cells_before(time)
        self._grow(cell + 1)
        shift, sums = (
            (self.baseline and self.baseline.mean) or 0.0,
            self._sums[:-1, cell - self.first],
        )
        return cell, Frame(self.origin, self._step, shift, sums.tolist())

    def _place(self, cell: int, sums: Floats) -> None:
        self._grow(cell + sums.shape[1])
        self._sums[:-1, cell - self.first : cell - self.first + sums.shape[1]] = sums
