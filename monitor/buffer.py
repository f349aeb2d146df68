"""The rolling buffer of one stream: samples in, cells and final trend estimates out."""

import math
from array import array

import numpy as np

from stablewatch.core import rounding
from stablewatch.core.arrays import Floats
from stablewatch.core.cells import PHASE, Cells, cell_of, merged, sum_by_cell
from stablewatch.core.criteria import Baseline
from stablewatch.core.estimate import Estimate, ReferenceNoise
from stablewatch.core.settings import TIME_FUZZ
from stablewatch.core.trend import Trend
from stablewatch.core.windows import window_sum
from stablewatch.monitor.baseline import BaselineMean
from stablewatch.monitor.settings import Settings

# Samples wait for the next look, or until there are this many. Either moment depends on the
# samples alone, so every batching adds the same numbers in the same order.
MOST_WAITING = 4096

# The sums of a cell, that of its references, and the number of samples discarded from it.
_ROWS = len(Cells._fields) + 2
_RECENT_CHANGES = 64
_RECENT_INTERVALS = 15


class RollingBuffer:
    """Holds one unbroken stretch of a stream, back to the horizon.

    Cells and trend points are numbered from the start of the stretch. Point i stands at cell
    i + margin, and is final once cell i + 2 margin is complete.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._step = settings.smoother.step
        self._margin = settings.smoother.margin
        self._times = array("d")
        self._values = array("d")
        self._references = array("d")
        self.baseline: BaselineMean | None = None
        if isinstance(settings.reference, Baseline):
            self.baseline = BaselineMean(settings.reference, settings.smoother)
        self.watched = 0.0  # the length of all trend so far, in any stretch
        self._previous: tuple[float, float] | None = None
        self._changes: Floats = np.empty(0)
        self._intervals: Floats = np.empty(0)
        self.restart(0.0)

    def restart(self, origin: float) -> None:
        """Begin a new stretch, keeping only what was learned about the sensor."""
        self._fold()
        self.origin = origin
        self.first = 0  # the oldest cell and point that are kept
        self.points = 0  # how many points are final
        self._sums: Floats = np.zeros((_ROWS, 0))
        self._trend: Floats = np.zeros((len(Trend._fields), 0))

    def add(self, time: float, value: float, reference: float) -> None:
        self._times.append(time)
        self._values.append(value)
        self._references.append(reference)
        if len(self._times) == MOST_WAITING:
            self._fold()

    def extend(self, times: Floats, values: Floats, references: Floats) -> None:
        while len(times):
            room = MOST_WAITING - len(self._times)
            self._times.frombytes(times[:room].tobytes())
            self._values.frombytes(values[:room].tobytes())
            self._references.frombytes(references[:room].tobytes())
            times, values, references = times[room:], values[room:], references[room:]
            if len(self._times) == MOST_WAITING:
                self._fold()

    def discard(self, time: float) -> None:
        cell = self.cells_before(time)
        self._grow(cell + 1)
        self._sums[-1, cell - self.first] += 1

    def discarded(self, start: int, stop: int, length: int) -> tuple[Floats, Floats]:
        """For each window among these points: how many samples were discarded, and their share."""
        cells = self._sums[[0, -1], start - self.first : stop + 2 * self._margin - self.first]
        kept, lost = window_sum(cells, length + 1 + 2 * self._margin)
        return lost, lost / np.maximum(kept + lost, 1)

    def cells_before(self, time: float) -> int:
        """How many cells are complete when a sample of this time arrives."""
        return math.floor((time - self.origin) / self._step + PHASE)

    def cells_through(self, time: float) -> int:
        """How many cells count when the stretch ends at this time."""
        return math.floor((time - self.origin) / self._step + TIME_FUZZ) + 1

    def completion_time(self, cells: int) -> float:
        return self.origin + (cells - PHASE) * self._step

    def points_over(self, start: float, end: float) -> tuple[int, int]:
        """The start and stop of the points that cover these times."""
        first, last = ((time - self.origin) / self._step - self._margin for time in (start, end))
        return math.floor(first + TIME_FUZZ), math.ceil(last - TIME_FUZZ) + 1

    def time_of(self, point: int) -> float:
        digits = 6 - math.floor(math.log10(self._step))
        return round(self.origin + (point + self._margin) * self._step, digits)

    def advance(self, cells: int) -> None:
        """Forget what is beyond the horizon, and estimate the points that `cells` make final."""
        self._fold()
        drop = max(self.points - self._settings.horizon_steps - self.first, 0)
        self.first += drop
        self._sums, self._trend = self._sums[:, drop:], self._trend[:, drop:]
        points = cells - 2 * self._margin
        if points > self.points:
            self._grow(cells)
            fresh = self._settings.smoother.trend(self.cells(self.points, points))
            self._trend = np.concatenate([self._trend, fresh], axis=1)
            self.watched += (points - self.points) * self._step
            self.points = points

    def cells(self, start: int, stop: int) -> Cells:
        """The cells on which these points rest."""
        end = stop + 2 * self._margin
        return Cells.from_sums(self._sums[:, start - self.first : end - self.first])

    def trend(self, start: int, stop: int) -> Trend:
        return Trend(*self._trend[:, start - self.first : stop - self.first])

    def estimate(self, start: int, stop: int) -> Estimate:
        resolution = self.resolution
        reference = self.baseline.noise(resolution.step) if self.baseline else ReferenceNoise()
        cells, trend = self.cells(start, stop), self.trend(start, stop)
        return Estimate(self._settings.smoother, cells, trend, resolution, reference)

    def level(self, start: int, stop: int) -> float:
        """The mean over time of the readings at these points."""
        shift = self._margin - self.first
        counts, _, values, *_, references, _ = self._sums[:, start + shift : stop + shift]
        return float(((values + references) / np.maximum(counts, 1))[counts > 0].mean())

    def readings(self) -> Floats:
        """Rows of times, means, scatter and references: for each cell, then each waiting sample."""
        [filled] = self._sums[0].nonzero()
        counts, offsets, values, _, squares, references, _ = self._sums[:, filled]
        times = self.origin + (self.first + filled + offsets / counts) * self._step
        cells = np.array([times, values + references, np.sqrt(squares * counts), references])
        cells[1:] /= counts
        later = np.array(self._references) + ((self.baseline and self.baseline.mean) or 0)
        waiting = np.array([self._times, self._values, np.zeros(len(later)), later])
        return np.hstack([cells, waiting[:, :: len(later) // self._margin + 1]])

    @property
    def resolution(self) -> rounding.Resolution:
        given = self._settings.resolution
        return (
            rounding.learn_resolution(self._changes)
            if given is None
            else rounding.Resolution(given)
        )

    @property
    def interval(self) -> float:
        """The usual time between samples, where a burst counts as one; 0 until it is known."""
        count = len(self._intervals)
        return float(np.sort(self._intervals)[(count - 1) // 2]) if count >= 3 else 0.0

    def _grow(self, cells: int) -> None:
        missing = cells - self.first - self._sums.shape[1]
        if missing > 0:
            self._sums = np.concatenate([self._sums, np.zeros((_ROWS, missing))], axis=1)

    def _fold(self) -> None:
        """Move the waiting samples into their cells."""
        if not self._times:
            return
        time, value = self._previous or (self._times[0], self._values[0])
        self._previous = self._times[-1], self._values[-1]
        self._times.insert(0, time)
        self._values.insert(0, value)
        times, values = np.array(self._times), np.array(self._values)
        references = np.array(self._references) + ((self.baseline and self.baseline.mean) or 0)
        del self._times[:], self._values[:], self._references[:]

        changes = np.abs(values[1:] - values[:-1])
        repeated = rounding.find_repeats(changes, self._settings.resolution)
        positions = (times[1:] - self.origin) / self._step
        firsts, sums = sum_by_cell(positions, values[1:] - references, repeated)
        sums = np.concatenate([sums, [np.add.reduceat(references, firsts)]])
        occupied = cell_of(positions[firsts])
        self._grow(int(occupied[-1]) + 1)
        sums[:, 0] = merged(self._sums[:-1, occupied[0] - self.first], sums[:, 0])
        self._sums[:-1, occupied - self.first] = sums

        intervals = times[firsts + 1] - times[firsts]
        self._intervals = _recent(self._intervals, intervals[intervals > 0], _RECENT_INTERVALS)
        self._changes = _recent(self._changes, changes[~repeated], _RECENT_CHANGES)


def _recent(old: Floats, new: Floats, most: int) -> Floats:
    return np.concatenate([old, new[-most:]])[-most:]
