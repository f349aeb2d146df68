"""The rolling buffer of one stream: samples in, cells out."""

import math

import numpy as np

from stablewatch.core import rounding
from stablewatch.core.arrays import Floats
from stablewatch.core.cells import PHASE, Cells, merged
from stablewatch.core.criteria import Baseline
from stablewatch.core.defaults import TIME_FUZZ
from stablewatch.core.windows import window_sum
from stablewatch.monitor.watch.baseline import BaselineMean
from stablewatch.monitor.watch.binning import Binner
from stablewatch.monitor.watch.holding import Hold
from stablewatch.monitor.watch.settings import Settings
from stablewatch.monitor.watch.state import State

# Samples wait for the next look, or until there are this many. Either moment depends on the
# samples alone, so every batching adds the same numbers in the same order.
MOST_WAITING = 4096

# The sums of a cell, that of its references, and the number of samples discarded from it.
_ROWS = len(Cells._fields) + 2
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
        self.restart(0.0)

    def restart(self, origin: float) -> None:
        """Begin a new stretch, keeping only what was learned about the sensor."""
        self._fold()
        self.origin = origin
        self.first = 0  # the oldest cell that is kept
        self.complete = 0  # how many cells have been judged
        self._sums: Floats = np.zeros((_ROWS, 0))

    def save(self) -> State:
        place = {"origin": self.origin, "first": self.first, "complete": self.complete}
        return place | {"watched": self.watched, "sums": self._sums}

    def load(self, saved: State) -> None:
        self.origin, self.first, self.complete = saved["origin"], saved["first"], saved["complete"]
        self.watched, self._sums = saved["watched"], np.array(saved["sums"], float)

    def add(self, time: float, value: float, reference: float) -> None:
        binner = self.binner
        binner.times.append(time)
        binner.values.append(value)
        binner.references.append(reference)
        if len(binner.times) == MOST_WAITING:
            self._fold()

    def extend(self, times: Floats, values: Floats, references: Floats) -> None:
        binner = self.binner
        while len(times):
            room = MOST_WAITING - len(binner.times)
            binner.times.frombytes(times[:room].tobytes())
            binner.values.frombytes(values[:room].tobytes())
            binner.references.frombytes(references[:room].tobytes())
            times, values, references = times[room:], values[room:], references[room:]
            if len(binner.times) == MOST_WAITING:
                self._fold()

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
        self._fold()
        if (drop := self.first_needed - self.first) > 0:
            self.first += drop
            self._sums = self._sums[:, drop:]
        if cells > self.complete:
            self._grow(cells)
            self.watched += max(cells - max(self.complete, 2 * self._margin), 0) * self._step
            self.complete = cells

    def means(self, start: int) -> Floats:
        """The counts, offsets and values of the complete cells from this one on."""
        columns = self._sums[:3, start - self.first : self.complete - self.first].copy()
        columns[1:] /= np.maximum(columns[0], 1.0)
        return columns

    def cells(self, start: int, stop: int) -> Cells:
        return Cells.from_sums(self._sums[:, start - self.first : stop - self.first])

    def level(self, start: int, stop: int) -> float:
        """The mean over time of the readings in these cells."""
        counts, _, values, *_, references, _ = self._sums[:, start - self.first : stop - self.first]
        means = ((values + references) / np.maximum(counts, 1))[counts > 0]
        return float(means.mean()) if len(means) else math.nan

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
        given = self._settings.resolution
        if given is None:
            return rounding.learn_resolution(np.array(self.binner.changes))
        held = self.hold.bias(self._settings.bandwidth) if self.hold else None
        return rounding.Resolution(given, held=held)

    @property
    def interval(self) -> float:
        """The usual time between samples, where a burst counts as one; 0 until it is known."""
        intervals = self.binner.intervals
        return sorted(intervals)[(len(intervals) - 1) // 2] if len(intervals) >= 3 else 0.0

    def _grow(self, cells: int) -> None:
        if (missing := cells - self.first - self._sums.shape[1]) > 0:
            self._sums = np.concatenate([self._sums, np.zeros((_ROWS, missing + _SPARE))], axis=1)

    def _fold(self) -> None:
        """Move the waiting samples into their cells."""
        if not self.binner.times:
            return
        shift = (self.baseline and self.baseline.mean) or 0.0
        cell, sums = self.binner.fold(self.origin, self._step, shift)
        self._grow(cell + len(sums))
        place = self._sums[:-1, cell - self.first : cell - self.first + len(sums)].T
        if place[0, 0]:
            sums[0] = merged(place[0], sums[0])
        place[:] = sums
