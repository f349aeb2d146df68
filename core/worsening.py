"""Whether a metric moves the wrong way."""

import numpy as np

from stablewatch.core.cells import Cells
from stablewatch.core.criteria import Signal
from stablewatch.core.estimate import window_deviation

# Of the tolerance. A slower rise is still a plateau, however certain it is.
NEGLIGIBLE = 0.1
_ALPHA = 0.005


def worsening(signal: Signal, cells: Cells, step: float) -> tuple[float, float]:
    """The least-squares rate against the signal's direction, and its margin of error."""
    from scipy.special import stdtrit

    filled = cells.counts > 0
    values = np.log(np.where(filled, cells.values, 1)) if signal.relative else cells.values
    times = np.arange(len(filled)) + cells.offsets
    times -= np.average(times, weights=cells.counts)
    scatter = max(float(cells.counts @ times**2), 1e-9)
    slope = float(cells.counts @ (times * (values - values[filled][0]))) / scatter
    block, scale = max(len(filled) // 8, 1), (signal.per or 1) / step
    [sigma], [freedom] = window_deviation(cells._replace(values=values), block, len(filled))
    margin = -float(stdtrit(freedom, _ALPHA)) * float(sigma) / scatter**0.5
    return -signal.side * slope * scale, margin * scale
