"""What a search reads: the cells of an unbroken run of samples, live or recorded."""

import math
from abc import ABC, abstractmethod

import numpy as np

from stablewatch.core.arrays import Floats
from stablewatch.core.grid.cells import (
    COUNTS,
    DISCARDED,
    OFFSETS,
    REFERENCES,
    REPEATS,
    VALUES,
    Cells,
)
from stablewatch.core.grid.rounding import Resolution, typical_distance
from stablewatch.core.grid.windows import window_sum
from stablewatch.core.noise.estimate import ReferenceNoise
from stablewatch.core.noise.mean import uncertainty_of_mean

# Adding and taking this rounds offsets to 2⁻³², so that regular cells are alike and share weights.
_ROUNDER = 2.0**20


class Stretch(ABC):
    """The cells of an unbroken run of samples, numbered from its start."""

    def __init__(self, step: float, origin: float, sums: Floats) -> None:
        self.step = step
        self.origin = origin
        self._sums = sums
        self.first = 0  # the oldest cell that is kept
        self.complete: int = sums.shape[1]  # how many cells may be judged
        self.watched = 0.0  # the length of all trend so far, in any stretch

    @property
    @abstractmethod
    def resolution(self) -> Resolution:
        """Return the step between the sensor's readings, as far as it is known."""

    @abstractmethod
    def reference_noise(self, resolution: Resolution) -> ReferenceNoise:
        """Return the uncertainty of the reference that has been taken off the readings."""

    def time_of(self, cell: int) -> float:
        """Return the time of a cell, rounded to a millionth of a step."""
        digits = 6 - math.floor(math.log10(self.step))
        return round(self.origin + cell * self.step, digits)

    def sums(self, start: int, stop: int) -> Floats:
        """Return a view of these cells' sums, with the rows that grid/cells.py names."""
        return self._sums[:, start - self.first : stop - self.first]

    def means(self, start: int, stop: int) -> Floats:
        """Return the counts, mean offsets and mean values of these cells."""
        columns = self._sums[:REPEATS, start - self.first : stop - self.first].copy()
        columns[OFFSETS:] /= np.maximum(columns[COUNTS], 1.0)
        columns[OFFSETS] = columns[OFFSETS] + _ROUNDER - _ROUNDER
        return columns

    def cells(self, start: int, stop: int) -> Cells:
        """Return the cells from `start` up to `stop`."""
        return Cells(*self.means(start, stop), *self.sums(start, stop)[REPEATS:REFERENCES])

    def level(self, start: int, stop: int) -> float:
        """Return the mean over time of the readings in these cells, or NaN if they are empty."""
        counts, values, references = self.sums(start, stop)[[COUNTS, VALUES, REFERENCES]]
        means = ((values + references) / np.maximum(counts, 1))[counts > 0]
        return float(means.mean()) if len(means) else math.nan

    def uncertainty(self, start: int, stop: int, alpha: float) -> float | None:
        """Return the half-width of a confidence interval for `level`, or None if none can be told.

        It covers the noise, and what the steps of the readings could hide.
        """
        cells = self.cells(start, stop)
        noise = uncertainty_of_mean(cells, alpha)
        if noise is None:
            return None
        scatter = typical_distance(cells.values[cells.counts > 0])
        repeated = float(cells.repeats.sum() / cells.counts.sum())
        return noise + self.resolution.bias_of_mean(repeated, scatter)

    def has_discards(self, start: int) -> bool:
        """Tell whether any sample has been discarded from this cell on."""
        discarded = self._sums[DISCARDED, start - self.first :]
        return bool(np.count_nonzero(discarded))

    def discarded_share(self, start: int, stop: int, width: int) -> Floats:
        """Return the share of samples that were discarded in each `width` of these cells."""
        kept, lost = window_sum(self.sums(start, stop)[[COUNTS, DISCARDED]], width)
        return np.asarray(lost / np.maximum(kept + lost, 1))
