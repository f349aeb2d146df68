"""Adds samples up into cells, and notes how their times and readings change.

Each sum adds its samples one after the other, so it does not matter when they are folded in.
"""

import math
from array import array
from collections import deque
from typing import NamedTuple

import numpy as np

from stablewatch.core.arrays import Floats, Indices
from stablewatch.core.grid import rounding
from stablewatch.core.grid.cells import (
    COUNTS,
    DISCARDED,
    OFFSETS,
    PHASE,
    REFERENCES,
    REPEATS,
    SQUARES,
    VALUES,
)
from stablewatch.monitor.watch.state import Saved, floats

# For fewer samples than this, a loop takes less time than numpy needs to get going.
_FEW = 64
# The resolution and the sampling interval are learned from so many, to follow a sensor's changes.
RECENT_CHANGES, _RECENT_INTERVALS = 64, 15
_EMPTY = (0.0,) * DISCARDED  # the sums of a cell that its samples add to


class Frame(NamedTuple):
    """Where samples go."""

    origin: float
    step: float
    shift: float  # adds to the references
    sums: list[float]  # that the first one's cell has so far


class Folded(NamedTuple):
    """What an array of samples comes to."""

    sums: Floats  # a column for each cell, from that of the first sample on
    firsts: Indices  # the first sample in each cell that has any
    changes: Floats  # the sizes of those between readings
    changed: Indices  # the samples that brought them


class Binner:
    """Holds the samples that are not in cells yet, and what is known of those before them."""

    def __init__(self, resolution: float | None) -> None:
        self._resolution = resolution
        self.times, self.values, self.references = array("d"), array("d"), array("d")
        self.previous: tuple[float, float] | None = None
        self.changes: deque[float] = deque(maxlen=RECENT_CHANGES)
        self.intervals: deque[float] = deque(maxlen=_RECENT_INTERVALS)  # between cells

    def save(self) -> Saved:
        samples = {"times": self.times, "values": self.values, "references": self.references}
        past = {"previous": self.previous, "changes": self.changes, "intervals": self.intervals}
        return samples | past

    def load(self, saved: Saved) -> None:
        self.times, self.values = array("d", saved["times"]), array("d", saved["values"])
        self.references, self.previous = array("d", saved["references"]), saved["previous"]
        self.changes = deque(floats(saved["changes"]), RECENT_CHANGES)
        self.intervals = deque(floats(saved["intervals"]), _RECENT_INTERVALS)

    def fold(self, frame: Frame) -> Floats:
        """The sums of the waiting samples' cells."""
        if len(self.times) < _FEW:
            sums = self._by_loop(frame)
        else:
            waiting = map(np.array, (self.times, self.values, self.references))
            sums = self.fold_arrays(frame, *waiting).sums
        del self.times[:], self.values[:], self.references[:]
        return sums

    def _by_loop(self, frame: Frame) -> Floats:
        origin, step, shift, (count, offsets, total, repeats, squares, references) = frame
        last_time, last_value = self.previous or (self.times[0], self.values[0])
        current = math.floor((self.times[0] - origin) / step + PHASE)
        same = (self._resolution or 0) / 2
        sums: list[float] = []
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
        self.previous = last_time, last_value
        return np.array(sums).reshape(-1, len(_EMPTY)).T

    def fold_arrays(
        self, frame: Frame, times: Floats, values: Floats, references: Floats
    ) -> Folded:
        last_time, last_value = self.previous or (times[0], values[0])
        positions = (times - frame.origin) / frame.step
        cells = np.floor(positions + PHASE)
        index = (cells - cells[0]).astype(np.intp)
        firsts = np.append(0, (index[1:] != index[:-1]).nonzero()[0] + 1)
        changes = np.abs(values - np.append(last_value, values[:-1]))
        [changed] = (~rounding.find_repeats(changes, self._resolution)).nonzero()
        references = references + frame.shift
        residuals, old = values - references, frame.sums

        sums = np.zeros((len(_EMPTY), index[-1] + 1))
        sums[COUNTS, index[firsts]] = np.append(firsts[1:], len(times)) - firsts
        sums[REPEATS] = sums[COUNTS] - np.bincount(index[changed], minlength=sums.shape[1])
        sums[[COUNTS, REPEATS], 0] += old[COUNTS], old[REPEATS]
        added = {OFFSETS: positions - cells, VALUES: residuals.copy(), REFERENCES: references}
        for row, terms in added.items():
            terms[0] += old[row]
            if row != REFERENCES or terms.any():
                sums[row] = np.bincount(index, terms)
        means = sums[VALUES] / np.maximum(sums[COUNTS], 1)
        sums[SQUARES, index[firsts]] = np.add.reduceat((residuals - means[index]) ** 2, firsts)
        if count := old[COUNTS]:  # the first cell was open already
            sums[SQUARES, 0] += old[SQUARES] + count * (old[VALUES] / count - means[0]) ** 2

        opening = (firsts[1:] if count else firsts)[-_RECENT_INTERVALS:]
        intervals = times[opening] - np.where(opening, times[opening - 1], last_time)
        self.intervals.extend(intervals[intervals > 0].tolist())
        self.changes.extend(changes[changed[-RECENT_CHANGES:]].tolist())
        self.previous = float(times[-1]), float(values[-1])
        return Folded(sums, firsts, changes[changed], changed)
