"""The sequential calibration: one critical value that pays for all looks in a period.

Every window that is not stable contains one of k = 2⌈period/δ⌉ fixed points at which the smoothed
signal is outside the tolerance, so a t test at level α/k is enough. See docs/method.md.
"""

import numpy as np

from stablewatch.core.cells import Cells, steps_in
from stablewatch.core.trend import Smoother, Trend
from stablewatch.core.variance import degrees_of_freedom, squared_contrasts
from stablewatch.core.verdict import Verdict
from stablewatch.core.windows import window_max, window_sum


def comparisons(period: float, duration: float) -> int:
    """k, the number of points that the union bound covers."""
    return 2 * max(steps_in(period, duration), 1)


def sequential_test(
    smoother: Smoother,
    cells: Cells,
    trend: Trend,
    *,
    length: int,
    alpha: float,
    comparisons: int,
    resolution: float,
) -> Verdict:
    """Judge each window of `length` steps. Return the first that is certified, else the closest."""
    from scipy.special import stdtr, stdtrit  # takes longer to import than all of numpy

    deviation, norm, allowance = window_max(
        np.array([trend.deviation, trend.norm, trend.allowance(resolution)]), length + 1
    )

    # Blocks of h/2: with h/4, AR(0.9) noise is underrated enough to break the level.
    block = smoother.margin // 2
    span = length + 1 + 2 * smoother.margin
    positions = np.arange(len(cells.counts)) + cells.offsets
    squares, valid = squared_contrasts(cells.counts, positions, cells.values, block)
    total, contrasts = window_sum(np.array([squares, valid]), span - 3 * block + 1)
    noise = np.sqrt(total / np.maximum(contrasts, 1)) * norm

    # Sliding over an empty cell yields the same contrast again, and no new information.
    filled = window_sum(np.minimum(cells.counts, 1), span) / span
    freedom = np.maximum(degrees_of_freedom(contrasts * filled, block * filled), 1)

    bounds = deviation + allowance - stdtrit(freedom, alpha / comparisons) * noise
    bounds[contrasts == 0] = np.inf
    tolerance = smoother.criterion.tolerance
    start = int(np.where(bounds < tolerance, -np.inf, bounds).argmin())

    room = tolerance - deviation[start] - allowance[start]
    if np.isinf(bounds[start]) or room <= 0:
        tail = 1.0
    else:
        tail = float(stdtr(freedom[start], -room / noise[start])) if noise[start] else 0.0
    return Verdict(
        start=start,
        deviation=float(deviation[start]),
        allowance=float(allowance[start]),
        upper_bound=float(bounds[start]),
        p_value=min(1.0, comparisons * tail),
        noise=float(noise[start]),
    )
