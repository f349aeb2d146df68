"""The long-run variance σ² of the noise, from differences of neighbouring blocks."""

from functools import lru_cache

import numpy as np

from stablewatch.core.arrays import Floats, Mask
from stablewatch.core.errors import SMALLEST
from stablewatch.core.grid.cells import COUNTS, OFFSETS, Cells
from stablewatch.core.grid.windows import window_sum

_MEDIAN_SQUARE = 0.455  # of a standard normal
_MOST_GROWTH = 1e6  # for readings without noise, whose shorter blocks give 0


def squared_contrasts(
    counts: Floats, positions: Floats, values: Floats, block: int, spacing: int | None = None
) -> tuple[Floats, Mask]:
    """Estimate σ² from each three adjacent blocks, and tell whether all three hold samples.

    With even sampling this is (S₁ − 2S₂ + S₃)²/(6m). Otherwise the middle block's mean is compared
    with the line through the outer two, so a straight trend still cancels. With a `spacing`, the
    blocks start that far apart.
    """
    sums = window_sum(np.array([counts, counts * positions, counts * values]), block)
    lag = spacing or block
    size = max(sums.shape[1] - 2 * lag, 0)
    first, middle, last = (slice(shift, shift + size) for shift in (0, lag, 2 * lag))
    filled = sums[COUNTS] > 0
    shares = 1 / np.maximum(sums[COUNTS], 1)
    valid = filled[first] & filled[middle] & filled[last]
    times, means = sums[OFFSETS:] / np.maximum(sums[COUNTS], 1)
    share = (times[middle] - times[first]) / np.where(valid, times[last] - times[first], 1)
    contrast = means[middle] - means[first] - share * (means[last] - means[first])
    scale = (1 - share) ** 2 * shares[first] + shares[middle] + share**2 * shares[last]
    return np.where(valid, contrast**2 / scale, 0), valid


def contrast_terms(cells: Cells, block: int) -> Floats:
    """Return two rows: the squared contrast that starts at each cell, and 1 where there is one."""
    return np.array(squared_contrasts(cells.counts, cells.positions, cells.values, block))


def degrees_of_freedom(positions: Floats, block: Floats) -> Floats:
    """Return the degrees of freedom (ν) of a mean of overlapping contrasts at so many positions."""
    size: Floats = np.maximum(block, 1)
    # The sum of the contrast's squared autocorrelations, for independent noise.
    return positions / (7 * size / 9 + 7 / (6 * size))


def window_deviation(cells: Cells, block: int, span: int) -> tuple[Floats, Floats]:
    """Return the noise's long-run standard deviation, and its degrees of freedom, in each window.

    A window has `span` cells. Its deviation is infinite if no three blocks in it hold samples.
    """
    total, contrasts = window_sum(contrast_terms(cells, block), span - 3 * block + 1)
    sigma = np.where(contrasts > 0, np.sqrt(total / np.maximum(contrasts, 1)), np.inf)
    # Sliding over an empty cell yields the same contrast again, and no new information.
    filled = window_sum(np.minimum(cells.counts, 1), span) / span
    return sigma, np.maximum(degrees_of_freedom(contrasts * filled, block * filled), 1)


def long_run_deviation(cells: Cells, block: int) -> tuple[float, float]:
    """Return the long-run standard deviation, and its degrees of freedom, over all these cells."""
    [sigma], [freedom] = window_deviation(cells, block, len(cells.counts))
    return float(sigma), float(freedom)


def typical_deviation(cells: Cells, block: int) -> Floats:
    """Return the long-run standard deviation by the median contrast, in an array of one.

    With the median, a short departure cannot pass for noise by inflating the estimate.
    """
    squares, valid = contrast_terms(cells, block)
    variance = np.median(squares[valid > 0]) / _MEDIAN_SQUARE if valid.any() else np.inf
    return np.sqrt([variance])


def with_growth(sigma: Floats, from_half_blocks: Floats) -> Floats:
    """Raise a standard deviation once more by the factor by which it exceeds that of half blocks.

    An estimate that has grown with the length of its blocks is taken to grow as much again.
    """
    known = np.isfinite(sigma) & np.isfinite(from_half_blocks)
    before = np.maximum(np.where(known, from_half_blocks, 1), SMALLEST)
    growth = np.clip(np.where(known, sigma, 1) / before, 1, _MOST_GROWTH)
    return np.where(known, sigma * growth, np.inf)


@lru_cache(maxsize=4096)
def t_quantile(freedom: float, tail: float) -> float:
    """Return what a t variable exceeds with the chance `tail`.

    It is cached, because a regular stream asks for the same few again and again.
    """
    from scipy.special import stdtrit  # slower to import than all of numpy

    return -float(stdtrit(freedom, tail))
