"""Adds samples up into cells, and notes how their times and readings change."""

import math
from array import array
from collections import deque

import numpy as np

from stablewatch.core import rounding
from stablewatch.core.arrays import Floats
from stablewatch.core.cells import PHASE, Cells, cell_of, sum_by_cell
from stablewatch.monitor.watch.state import State, floats

# For fewer samples than this, a loop takes less time than numpy needs to get going.
_FEW = 64
_RECENT_CHANGES = 64
_RECENT_INTERVALS = 15
# The sums of a cell, and that of its references.
_EMPTY = (0.0,) * (len(Cells._fields) + 1)


class Binner:
    """Holds the samples that are not in cells yet, and what is known of those before them."""

    def __init__(self, resolution: float | None) -> None:
        self._resolution = resolution
        self.times, self.values, self.references = array("d"), array("d"), array("d")
        self.previous: tuple[float, float] | None = None
        self.changes: deque[float] = deque(maxlen=_RECENT_CHANGES)
        self.intervals: deque[float] = deque(maxlen=_RECENT_INTERVALS)  # between cells

    def save(self) -> State:
        samples = {"times": self.times, "values": self.values, "references": self.references}
        past = {"previous": self.previous, "changes": self.changes, "intervals": self.intervals}
        return samples | past

    def load(self, saved: State) -> None:
        self.times, self.values = array("d", saved["times"]), array("d", saved["values"])
        self.references, self.previous = array("d", saved["references"]), saved["previous"]
        self.changes = deque(floats(saved["changes"]), _RECENT_CHANGES)
        self.intervals = deque(floats(saved["intervals"]), _RECENT_INTERVALS)

    def fold(self, origin: float, step: float, shift: float) -> tuple[int, Floats]:
        """The first cell, and a row of sums for each from there. `shift` adds to the references."""
        add_up = self._by_loop if len(self.times) < _FEW else self._by_arrays
        result = add_up(origin, step, shift, *(self.previous or (self.times[0], self.values[0])))
        self.previous = self.times[-1], self.values[-1]
        del self.times[:], self.values[:], self.references[:]
        return result

    def _by_loop(
        self, origin: float, step: float, shift: float, last_time: float, last_value: float
    ) -> tuple[int, Floats]:
        first = current = math.floor((self.times[0] - origin) / step + PHASE)
        same = (self._resolution or 0) / 2
        sums: list[float] = []
        count = offsets = total = repeats = squares = references = 0.0
        for time, value, reference in zip(self.times, self.values, self.references, strict=True):
            position = (time - origin) / step
            if position + PHASE >= current + 1:
                cell = math.floor(position + PHASE)
                sums += (count, offsets, total, repeats, squares, references)
                sums += _EMPTY * (cell - current - 1)
                count = offsets = total = repeats = squares = references = 0.0
                current = cell
            reference += shift
            if count:
                distance = value - reference - total / count
                squares += distance * distance * count / (count + 1)
            elif time > last_time:
                self.intervals.append(time - last_time)
            if (change := abs(value - last_value)) > same:
                self.changes.append(change)
            else:
                repeats += 1
            count += 1
            offsets += position - current
            total += value - reference
            references += reference
            last_time, last_value = time, value
        sums += (count, offsets, total, repeats, squares, references)
        return first, np.array(sums).reshape(-1, len(_EMPTY))

    def _by_arrays(
        self, origin: float, step: float, shift: float, last_time: float, last_value: float
    ) -> tuple[int, Floats]:
        times = np.concatenate([[last_time], self.times])
        values = np.concatenate([[last_value], self.values])
        references = np.array(self.references) + shift
        changes = np.abs(values[1:] - values[:-1])
        repeated = rounding.find_repeats(changes, self._resolution)
        positions = (times[1:] - origin) / step
        firsts, sums = sum_by_cell(positions, values[1:] - references, repeated)
        occupied = cell_of(positions[firsts])
        dense = np.zeros((occupied[-1] - occupied[0] + 1, len(_EMPTY)))
        dense[occupied - occupied[0]] = np.vstack([sums, np.add.reduceat(references, firsts)]).T
        intervals = times[firsts + 1] - times[firsts]
        self.intervals.extend(intervals[intervals > 0][-_RECENT_INTERVALS:].tolist())
        self.changes.extend(changes[~repeated][-_RECENT_CHANGES:].tolist())
        return int(occupied[0]), dense
