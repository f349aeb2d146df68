"""Samples averaged into the cells of a regular time grid.

Positions are times in grid steps, and cell j surrounds position j. A cell keeps the mean position
of its samples, so a sample that has a cell to itself loses nothing.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from stablewatch.core.arrays import Floats, Indices, Mask
from stablewatch.core.defaults import TIME_FUZZ

# Cell j covers [j - PHASE, j + 1 - PHASE). The value is irrational so that regular samples do not
# sit on cell edges, where rounding would choose their cell.
PHASE = math.sqrt(2) - 1

# The coarsest grid: averaging within a cell costs 0.2% of the estimator's variance.
CELLS_PER_BANDWIDTH = 20


class Cells(NamedTuple):
    """Consecutive cells. An empty one is all zeros."""

    counts: Floats
    offsets: Floats  # the mean position, less the cell's own
    values: Floats  # the mean reading
    repeats: Floats  # how many readings equal the one before
    squares: Floats  # the sum of their squared distances from the mean

    @classmethod
    def from_sums(cls, sums: Floats) -> Self:
        offsets, values = sums[1:3] / np.maximum(sums[0], 1)
        return cls(sums[0], offsets, values, sums[3], sums[4])

    def part(self, start: int, stop: int) -> "Cells":
        return Cells(*(column[start:stop] for column in self))


def cell_of(positions: Floats) -> Indices:
    return np.floor(positions + PHASE).astype(np.intp)


def steps_in(span: float, step: float) -> int:
    """How many grid steps it takes to cover a span."""
    return math.ceil(span / step - TIME_FUZZ)


def sum_by_cell(positions: Floats, values: Floats, repeated: Mask) -> tuple[Indices, Floats]:
    """Return the index of each occupied cell's first sample, and the cells' sums."""
    cells = cell_of(positions)
    opens = np.ones(len(cells), dtype=bool)
    opens[1:] = cells[1:] != cells[:-1]
    firsts = opens.nonzero()[0]
    terms = np.zeros((len(Cells._fields), len(cells)))
    terms[0], terms[1], terms[2], terms[3] = 1, positions - cells, values, repeated
    sums = np.add.reduceat(terms, firsts, axis=1)
    means = (sums[2] / sums[0])[opens.cumsum() - 1]
    sums[4] = np.add.reduceat((values - means) ** 2, firsts)
    return firsts, sums
