"""The same test at h, h/2 and h/4, so that a clean signal need not wait as long as a noisy one.

All rungs rest on the same cells. See docs/method.md.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np

from stablewatch.core import bands
from stablewatch.core.cells import Cells
from stablewatch.core.estimate import Estimate, with_growth
from stablewatch.core.sequential import Budget, Floor
from stablewatch.core.trend import Smoother
from stablewatch.core.variance import contrast_terms

SHARES = (0.75, 0.2, 0.05)  # of alpha
_MEDIAN_SQUARE = 0.455  # of a standard normal


def rungs(smoother: Smoother) -> list[Smoother]:
    finer = (smoother.bandwidth / 2**index for index in range(1, len(SHARES)))
    return [smoother, *(Smoother(smoother.signal, each, smoother.step, True) for each in finer)]


def budget_of(rung: int, budget: Budget) -> Budget:
    share, clearance = budget.share * SHARES[rung], budget.clearance / 2**rung
    return dataclasses.replace(budget, share=share, clearance=clearance)


def floor_from(
    finer: Callable[[int], Sequence[Estimate]], length: int, budget: Budget, ceiling: float
) -> Floor:
    """`finer` gives the finer rungs' estimates over the window with this start.

    A bound over `ceiling` is of no use, and not worth checking.
    """

    def floor(start: int, bound: float) -> tuple[float, slice]:
        found = [
            _least_deviation(each, budget) for each in (finer(start) if bound < ceiling else ())
        ]
        least, first, last = max(found, default=(-math.inf, 0, length))
        return least, slice(max(start + last - length, 0), start + first + 1)

    return floor


def _least_deviation(estimate: Estimate, budget: Budget) -> tuple[float, int, int]:
    """What the window's deviation is certain to reach, and the first and last point that show it.

    σ̂ is a median here, so that a short departure cannot pass for noise by inflating it.
    """
    trend, block = estimate.trend, estimate.smoother.margin // 2
    sigma = with_growth(*(_typical_deviation(estimate.cells, size) for size in (block, block // 2)))
    known = np.isfinite(trend.deviation)
    if not (known.any() and np.isfinite(sigma)):
        return -math.inf, 0, len(known) - 1
    freedom = np.array([max(len(estimate.cells.counts) / block / 2, 1)])
    width = bands.band_width(budget.chances(estimate.smoother), budget.alpha, freedom)
    noise = np.hypot(sigma * trend.norm, estimate.reference.error)
    margin = np.where(known, width * noise + estimate.allowance(), np.inf)
    if not estimate.smoother.signal.spread:
        point = int((reach := np.where(known, trend.deviation, 0) - margin).argmax())
        return float(reach[point]), point, point
    high, low = int((trend.signal - margin).argmax()), int((trend.signal + margin).argmin())
    spread = trend.signal[high] - trend.signal[low] - margin[high] - margin[low]
    return float(spread), min(high, low), max(high, low)


def _typical_deviation(cells: Cells, block: int) -> np.ndarray:
    squares, valid = contrast_terms(cells, block)
    return np.sqrt([np.median(squares[valid > 0]) / _MEDIAN_SQUARE if valid.any() else np.inf])
