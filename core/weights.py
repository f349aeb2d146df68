"""The weights of the estimates at grid points, which depend only on when the samples were taken."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stablewatch.core import kernel
from stablewatch.core.arrays import Floats, Indices
from stablewatch.core.defaults import FEWEST_PER_BANDWIDTH

# Points whose weights are worked out at once. More would not stay in the processor's cache.
MOST_POINTS = 48


class Weights(NamedTuple):
    """A row for each point, over the cells around it."""

    level: Floats
    slope: Floats | None  # per bandwidth
    penalty: Floats  # 0, or infinity where samples are too few to tell


@lru_cache(maxsize=192)
def weights_for(sampling: bytes, width: int, reach: float, slope: bool) -> Weights:
    """For each `width` neighbouring cells. `reach` is the bandwidth in cells.

    `sampling` holds the cells' counts and then their offsets. Regular samples fill the cells
    alike again and again, so the latest few answers are remembered.
    """
    counts, offsets = around(np.frombuffer(sampling).reshape(2, -1), width)
    distances = (offsets + _lags(width)) / reach
    if slope:
        for_level, for_slope, defined = kernel.line_weights(distances, counts)
    else:
        (for_level, defined), for_slope = kernel.jackknife_weights(distances, counts), None
    if np.count_nonzero(counts) < counts.size:
        defined &= np.count_nonzero(counts, axis=-1) >= 2 * FEWEST_PER_BANDWIDTH
    return Weights(for_level, for_slope, np.where(defined, 0, np.inf))


def around(columns: Floats, width: int) -> Floats:
    """Each `width` neighbours along the last axis, for at most MOST_POINTS points."""
    return columns.take(_bands(width, max(columns.shape[-1] - width + 1, 0)), axis=-1)


@lru_cache(maxsize=64)
def _bands(width: int, points: int) -> Indices:
    return np.arange(points)[:, None] + np.arange(width)


@lru_cache(maxsize=8)
def _lags(width: int) -> Floats:
    return np.arange(float(width)) - width // 2
