"""The long-run variance σ² of the noise, from differences of neighbouring blocks."""

import numpy as np

from stablewatch.core.arrays import Floats, Mask
from stablewatch.core.cells import Cells
from stablewatch.core.kernel import quartic
from stablewatch.core.windows import window_sum

# The variance profile is evaluated this many times per half-width, and interpolated.
_PROFILE_POINTS = 64


def squared_contrasts(
    counts: Floats, positions: Floats, values: Floats, block: int, spacing: int | None = None
) -> tuple[Floats, Mask]:
    """One estimate of σ² for each three adjacent blocks, and whether all three hold samples.

    With even sampling this is (S₁ − 2S₂ + S₃)²/(6m). Otherwise the middle block's mean is
    compared with the line through the outer two, so a straight trend still cancels. With a
    `spacing`, the blocks start that far apart.
    """
    sums = window_sum(np.array([counts, counts * positions, counts * values]), block)
    lag = spacing or block
    size = max(sums.shape[1] - 2 * lag, 0)
    first, middle, last = (slice(shift, shift + size) for shift in (0, lag, 2 * lag))
    filled, shares = sums[0] > 0, 1 / np.maximum(sums[0], 1)
    valid = filled[first] & filled[middle] & filled[last]
    times, means = sums[1:] / np.maximum(sums[0], 1)
    share = (times[middle] - times[first]) / np.where(valid, times[last] - times[first], 1)
    contrast = means[middle] - means[first] - share * (means[last] - means[first])
    scale = (1 - share) ** 2 * shares[first] + shares[middle] + share**2 * shares[last]
    return np.where(valid, contrast**2 / scale, 0), valid


def contrast_terms(cells: Cells, block: int) -> Floats:
    """Two rows: the squared contrast that starts at each cell, and 1 where there is one."""
    positions = np.arange(len(cells.counts)) + cells.offsets
    return np.array(squared_contrasts(cells.counts, positions, cells.values, block))


def degrees_of_freedom(positions: Floats, block: Floats) -> Floats:
    """ν for the mean of overlapping contrasts at so many positions, for blocks of `block`."""
    size: Floats = np.maximum(block, 1)
    # The sum of the contrast's squared autocorrelations, for independent noise.
    return positions / (7 * size / 9 + 7 / (6 * size))


def local_deviation(squares: Floats, positions: Floats, size: int, reach: float) -> Floats:
    """σ̂(t) at cells 0 … size − 1: the root of a kernel average of contrasts within `reach` cells.

    The profile is flat beyond the first and last contrast, and straight across holes.
    """
    stride = max(reach / _PROFILE_POINTS, 1)
    nodes = np.rint(positions / stride).astype(np.intp)
    half = int(reach / stride)
    weights = quartic(np.arange(-half, half + 1) * stride / reach)
    counts = np.bincount(nodes)
    total, mass = (
        np.convolve(column, weights)[half : half + len(counts)][counts > 0]
        for column in (np.bincount(nodes, squares), counts)
    )
    return np.sqrt(np.interp(np.arange(size), counts.nonzero()[0] * stride, total / mass))
