"""The near-extremal set, on which the error of the minimax statistic is decided, and the onsets."""

import math

import numpy as np

from stablewatch.core.arrays import Floats, Mask
from stablewatch.core.grid.windows import window_max
from stablewatch.core.trend.smoother import Trend

_LEAST_PAPER_SHARE = 0.05  # of the range of d̂: the paper's floor under φ
_NOISIER = 1.5  # times the standard error, which steady noise seldom varies by between windows
_PROMISE = 2  # standard errors: a rough margin, by which the most promising window is chosen


def default_closeness(noise: float, share: float, bandwidths: float) -> float:
    """φ, for a standard error `noise`, a bandwidth of this share of the data, and δ/h.

    It must cover the largest estimation error. In a window much shorter than h, d̂∞ is itself an
    extreme of the error, so the points that matter lie up to twice as far from it.
    """
    return (2 + 2 * math.exp(-2 * bandwidths)) * noise * math.sqrt(max(-math.log(share), 1))


def paper_closeness(trend: Trend, share: float, rate: float) -> float:
    """The paper's φ, with h and the rate r on the unit interval, so that no unit enters them."""
    known = trend.signal[np.isfinite(trend.deviation)]
    by_rate = 2 * float(known.std()) * math.sqrt(abs(math.log(share))) / rate
    return max(by_rate, _LEAST_PAPER_SHARE * float(known.max() - known.min()))


def without_noisy_windows(worst: Floats, errors: Floats) -> Floats:
    """M̂, but infinite for windows that are much noisier than the most promising.

    The critical value is set by the noisiest window in the running. One that borders on a step or
    an artefact would otherwise keep every quiet window from being certified.
    """
    noise = window_max(errors, len(errors) - len(worst) + 1)
    return np.where(noise <= _NOISIER * noise[(worst + _PROMISE * noise).argmin()], worst, np.inf)


def near_optimal_points(worst: Floats, length: int, closeness: float) -> Mask:
    """Ê₂(φ): the points of windows whose M̂, `worst`, is within φ of the best."""
    starts = np.pad(worst <= worst.min() + closeness, length).astype(float)
    return window_max(starts, length + 1) > 0


def near_extremal_set(deviation: Floats, worst: Floats, closeness: float) -> Mask:
    """Ê(φ): points of near-optimal windows whose |d̂| is within φ of d̂∞."""
    covered = near_optimal_points(worst, len(deviation) - len(worst), closeness)
    near: Mask = covered & (deviation >= worst.min() - closeness)
    return near


def first_near_optimal(worst: Floats, closeness: float, tolerance: float) -> int:
    """τ̂*. Where some window is within the tolerance, this one is too."""
    best = worst.min()
    limit = min(best + closeness, tolerance) if best <= tolerance else best + closeness
    return int((np.isfinite(worst) & (worst <= limit)).argmax())
