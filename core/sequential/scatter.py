"""The scatter of the readings around their trend, for `max_noise`."""

import numpy as np

from stablewatch.core.arrays import Floats
from stablewatch.core.grid.cells import Cells
from stablewatch.core.grid.windows import window_sum
from stablewatch.core.noise.estimate import Estimate


def window_scatter(estimate: Estimate, length: int) -> Floats:
    """Return the root mean square distance of each window's readings from the trend.

    It is what the window showed, and no bound on what the noise may do.
    """
    cells = Cells(*(estimate.at_points(column) for column in estimate.cells))
    known = np.isfinite(estimate.trend.deviation)
    squares = cells.squares + cells.counts * (cells.values - estimate.trend.level) ** 2 * known
    total, count = window_sum(np.array([squares, cells.counts]), length + 1)
    return np.asarray(np.sqrt(total / np.maximum(count, 1)))
