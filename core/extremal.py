"""The near-extremal set, on which the error of the minimax statistic is decided, and the onsets."""

import math

import numpy as np

from stablewatch.core.arrays import Floats, Mask
from stablewatch.core.trend import Trend
from stablewatch.core.windows import window_max


def default_closeness(trend: Trend, noise: float, relative_bandwidth: float) -> float:
    """φ: about the largest estimation error, and no less than 5% of the signal's range.

    `noise` is the standard error of d̂, so φ has the signal's units for levels and slopes alike.
    """
    known = trend.signal[np.isfinite(trend.deviation)]
    uniform_error = 2 * noise * math.sqrt(max(-math.log(relative_bandwidth), 1))
    return max(uniform_error, 0.05 * float(known.max() - known.min()))


def near_extremal_set(deviation: Floats, worst: Floats, closeness: float) -> Mask:
    """Ê(φ): points of near-optimal windows whose |d̂| is within φ of d̂∞. `worst` is M̂."""
    best = worst.min()
    length = len(deviation) - len(worst)
    starts = np.pad(worst <= best + closeness, length).astype(float)
    near: Mask = (window_max(starts, length + 1) > 0) & (deviation >= best - closeness)
    return near


def first_within(worst: Floats, limit: float) -> int | None:
    """The first window whose M̂ is at most `limit`. With the tolerance, this is τ̂_Δ."""
    within = worst <= limit
    return int(within.argmax()) if within.any() else None


def first_near_optimal(worst: Floats, closeness: float, tolerance: float) -> int:
    """τ̂*. Where some window is within the tolerance, this one is too."""
    best = worst.min()
    limit = min(best + closeness, tolerance) if best <= tolerance else best + closeness
    return int((worst <= limit).argmax())
