"""A floor under the noise, so that a regular cycle does not pass for a steady signal.

A cycle that fits a block a whole number of times vanishes from that block's estimate of the noise,
and the kernel smooths it away. Shorter blocks see it, and the scatter within the cells sees a
cycle of one cell.
"""

import numpy as np

from stablewatch.core.arrays import Floats
from stablewatch.core.grid.cells import Cells
from stablewatch.core.grid.windows import window_sum
from stablewatch.core.noise.variance import window_deviation

# With the whole of the largest estimate, its chance highs would hold up white noise.
SHARE = 0.75


def shorter_blocks(block: int) -> list[int]:
    """Return a half of this length, a quarter and so on, down to 1.

    >>> shorter_blocks(10)
    [5, 2, 1]
    """
    return [block >> halvings for halvings in range(1, block.bit_length())]


def cycle_floor(cells: Cells, block: int, span: int) -> Floats:
    """Return the least long-run standard deviation that each window of `span` cells must get."""
    largest = _within_cells(cells, span)
    for shorter in shorter_blocks(block):
        sigma, _ = window_deviation(cells, shorter, span)
        largest = np.maximum(largest, np.where(np.isfinite(sigma), sigma, 0))
    return np.asarray(SHARE * largest)


def _within_cells(cells: Cells, span: int) -> Floats:
    """Return the readings' standard deviation within the cells, beyond what a steep trend gives."""
    squares, freedom = window_sum(np.array([cells.squares, np.maximum(cells.counts - 1, 0)]), span)
    is_pair = cells.counts[1:] * cells.counts[:-1] > 0
    rises, pairs = window_sum(np.array([is_pair * np.diff(cells.values) ** 2, is_pair]), span - 1)
    of_trend = rises / np.maximum(pairs, 1) / 2  # as for two readings at a cell's two edges
    return np.asarray(np.sqrt(np.maximum(squares / np.maximum(freedom, 1) - of_trend, 0)))
