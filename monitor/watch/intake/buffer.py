"""The rolling buffer of one stream: samples in, cells out."""

import math
import statistics
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from stablewatch.core.arrays import Floats
from stablewatch.core.criteria import Baseline, BaselineLevel
from stablewatch.core.grid import rounding
from stablewatch.core.grid.cells import COUNTS, DISCARDED, PHASE, REPEATS, TIME_FUZZ
from stablewatch.core.grid.rounding import Resolution
from stablewatch.core.noise.estimate import ReferenceNoise
from stablewatch.core.sequential.stretch import Stretch
from stablewatch.monitor.watch.intake.baseline import BaselineMean
from stablewatch.monitor.watch.intake.binning import RECENT_CHANGES, Binner, Frame
from stablewatch.monitor.watch.intake.hold import Hold
from stablewatch.monitor.watch.intake.overview import Overview
from stablewatch.monitor.watch.settings import Settings

# Samples wait until a look needs them, or until there are this many.
MOST_WAITING = 4096
_FEWEST_INTERVALS = 3  # so that one pause does not pass for the usual one
_SPARE = 16  # cells, so that the sums are not copied at each look


@dataclass(slots=True)
class BufferState:
    """What a buffer remembers. `Stretch` describes all but the last field."""

    origin: float
    first: int
    complete: int
    watched: float
    sums: Floats
    archived: int  # the cells that the overview has


class RollingBuffer(Stretch):
    """Holds the latest unbroken stretch of a stream, back to the horizon."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings.smoother.step, 0.0, _empty(0))
        self._settings = settings
        self._margin = settings.smoother.margin
        self.binner = Binner(settings.resolution)
        self.baseline: BaselineMean | None = None
        if isinstance(settings.reference, Baseline):
            self.baseline = BaselineMean(settings.reference, settings.smoother)
        self.hold = Hold(settings.hold, settings.resolution or 0) if settings.hold else None
        self.overview = Overview(settings.bandwidth)
        self._archived = 0  # the cells that the overview has
        # While samples are folded in ahead of their looks: the changes between readings, and when.
        self._foreseen: tuple[Floats, Floats] | None = None
        self.now = math.inf  # Meanwhile, only the changes before this time are known.
        self.is_peeking = False  # whether cells beyond that time count as complete for a moment

    @property
    def state(self) -> BufferState:
        """The stored fields. They are plain attributes, since searches read any `Stretch` so."""
        return BufferState(
            self.origin, self.first, self.complete, self.watched, self._sums, self._archived
        )

    @state.setter
    def state(self, state: BufferState) -> None:
        self.origin = state.origin
        self.first = state.first
        self.complete = state.complete
        self.watched = state.watched
        self._sums = state.sums
        self._archived = state.archived

    @property
    def baseline_level(self) -> BaselineLevel | None:
        return self.baseline.level if self.baseline else None

    def restart(self, origin: float) -> None:
        """Begin a new stretch, keeping only what was learned about the sensor."""
        self.archive()
        self.overview.begin(origin)
        self.origin = origin
        self._sums = _empty(0)
        self.first = self.complete = self._archived = 0

    def add(self, time: float, value: float, reference: float) -> None:
        """Add one sample to those that wait to be folded into cells."""
        waiting = self.binner.state
        waiting.times.append(time)
        waiting.values.append(value)
        waiting.references.append(reference)
        if len(waiting.times) == MOST_WAITING:
            self.fold()

    def extend(self, times: Floats, values: Floats, references: Floats) -> None:
        """Add many samples, none of which makes a look due."""
        waiting = self.binner.state
        waiting.times.frombytes(times.tobytes())
        waiting.values.frombytes(values.tobytes())
        waiting.references.frombytes(references.tobytes())
        if len(waiting.times) >= MOST_WAITING:
            self.fold()

    def foresee(self, times: Floats, values: Floats, references: Floats) -> Floats:
        """Add samples whose looks are still to come, and return the time that opens each cell."""
        self.fold()
        known_changes = np.array(self.binner.state.changes)
        cell, frame = self._frame(float(times[0]))
        folded = self.binner.fold_arrays(frame, times, values, references)
        self._place(cell, folded.sums)
        moments = np.append(np.full(len(known_changes), -np.inf), times[folded.changed])
        self._foreseen = np.append(known_changes, folded.changes), moments
        return times[folded.firsts]

    def stop_foreseeing(self) -> None:
        self._foreseen = None

    def discard(self, time: float) -> None:
        """Count an artefact in the cell of this time."""
        cell = self.cells_before(time)
        self._grow(cell + 1)
        self._sums[DISCARDED, cell - self.first] += 1

    def cells_before(self, time: float) -> int:
        """Return how many cells are complete when a sample of this time arrives."""
        return math.floor((time - self.origin) / self.step + PHASE)

    def cells_through(self, time: float) -> int:
        """Return how many cells count when the stretch ends at this time."""
        return math.floor((time - self.origin) / self.step + TIME_FUZZ) + 1

    def completion_time(self, cells: int) -> float:
        """Return the time from which so many cells are complete."""
        return self.origin + (cells - PHASE) * self.step

    def cells_over(self, start: float, end: float) -> tuple[int, int]:
        """Return the start and stop of the cells that cover these times."""
        first = (start - self.origin) / self.step
        last = (end - self.origin) / self.step
        return math.floor(first + TIME_FUZZ), math.ceil(last - TIME_FUZZ) + 1

    @property
    def first_needed(self) -> int:
        """The oldest cell within the horizon."""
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
            self.watched += max(cells - max(self.complete, 2 * self._margin), 0) * self.step
            self.complete = cells

    def archive(self) -> None:
        """Copy the complete cells to the overview, before they are forgotten."""
        self.fold()
        if self.complete > self._archived:
            self.overview.add(self.unarchived())
            self._archived = self.complete

    def unarchived(self) -> Floats:
        """Return the complete cells that the overview lacks, in the form of its rows."""
        start = max(self._archived, self.first)
        sums = self.sums(start, self.complete)
        [filled] = sums[COUNTS].nonzero()
        counts, offsets, values, _, _, references, _ = sums[:, filled]
        times = self.origin * counts + ((start + filled) * counts + offsets) * self.step
        levels = (values + references) / counts
        return np.array([counts, times, values + references, references, levels, levels])

    def last_filled(self) -> int:
        """Return the last complete cell that has samples."""
        [filled] = self._sums[COUNTS, : self.complete - self.first].nonzero()
        return self.first + (int(filled[-1]) if len(filled) else 0)

    def last_change(self, latest: float) -> int:
        """Return the last cell in which a reading differs from the one before.

        It is at most a horizon before the `latest` sample, since older cells may be forgotten.
        """
        self.fold()
        [changed] = (self._sums[REPEATS] < self._sums[COUNTS]).nonzero()
        oldest = self.cells_through(latest) - 2 * self._margin - self._settings.horizon_steps
        return max(self.first + int(changed.max(initial=0)), oldest)

    def readings(self) -> Floats:
        """Return rows of times, means, scatter and references, for drawing.

        There is a column for each cell, and then for some of the waiting samples.
        """
        [filled] = self._sums[COUNTS].nonzero()
        counts, offsets, values, _, squares, references, _ = self._sums[:, filled]
        times = self.origin + (self.first + filled + offsets / counts) * self.step
        sums = np.array([values + references, np.sqrt(squares * counts), references])
        cells = np.vstack([times, sums / counts])

        waiting = self.binner.state
        count = len(waiting.times)
        shifted = np.array(waiting.references) + self._shift
        samples = np.array([waiting.times, waiting.values, np.zeros(count), shifted])
        return np.hstack([cells, samples[:, :: count // self._margin + 1]])

    def reference_noise(self, resolution: Resolution) -> ReferenceNoise:
        return self.baseline.noise(resolution) if self.baseline else ReferenceNoise()

    @property
    def resolution(self) -> Resolution:
        """The step of the readings, as given or as learned from their changes.

        While the buffer is peeking, this hides no more than the step of any look to come.
        """
        settings = self._settings
        if settings.resolution is not None:
            held = self.hold.bias(settings.bandwidth, self.step) if self.hold else None
            return Resolution(settings.resolution, held)
        if self._foreseen and self.is_peeking:
            return Resolution(0.0 if settings.is_score else self._foreseen[0].min(initial=math.inf))
        step = rounding.learn_resolution(self._recent_changes()).step
        if settings.is_score and self.complete:
            last = self.last_filled()
            step = min(step, rounding.headroom(round(self.level(last, last + 1), 12)))
        return Resolution(step)

    def _recent_changes(self) -> Collection[float]:
        """Return the sizes of the latest changes between readings that are known by now."""
        if not self._foreseen:
            self.fold()
            return self.binner.state.changes
        changes, moments = self._foreseen
        stop = int(moments.searchsorted(self.now))
        recent: list[float] = changes[max(stop - RECENT_CHANGES, 0) : stop].tolist()
        return recent

    @property
    def interval(self) -> float:
        """The usual time between samples, where a burst counts as one; 0 until it is known."""
        self.fold()
        intervals = self.binner.state.intervals
        return statistics.median_low(intervals) if len(intervals) >= _FEWEST_INTERVALS else 0.0

    def fold(self) -> None:
        """Move the waiting samples into their cells."""
        if times := self.binner.state.times:
            cell, frame = self._frame(times[0])
            self._place(cell, self.binner.fold(frame))

    @property
    def _shift(self) -> float:
        """The baseline's mean, which adds to each reference; 0 without one."""
        return (self.baseline and self.baseline.state.mean) or 0.0

    def _frame(self, time: float) -> tuple[int, Frame]:
        """Return the cell of this time, and the frame for folding samples from there on."""
        cell = self.cells_before(time)
        self._grow(cell + 1)
        sums = self._sums[:DISCARDED, cell - self.first].tolist()
        return cell, Frame(self.origin, self.step, self._shift, sums)

    def _place(self, cell: int, sums: Floats) -> None:
        """Store folded sums, from this cell on."""
        self._grow(cell + sums.shape[1])
        self.sums(cell, cell + sums.shape[1])[:DISCARDED] = sums

    def _grow(self, cells: int) -> None:
        """Make room for the cells before this number."""
        if (missing := cells - self.first - self._sums.shape[1]) > 0:
            self._sums = np.concatenate([self._sums, _empty(missing + _SPARE)], axis=1)


def _empty(cells: int) -> Floats:
    return np.zeros((DISCARDED + 1, cells))
