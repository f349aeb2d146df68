"""The sequential calibration: one critical value that pays for all looks in a period.

Every window that is not stable contains one of at most 2⌈period/δ⌉ fixed points at which the
smoothed signal is outside the tolerance, so a t test at that share of α is enough. A watch counts
only points that leave a window room between them, two in each δ + 2h. A spread, and an excursion,
can hinge on any point, and need a band instead. See docs/method.md.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stablewatch.core import bands, rounding
from stablewatch.core.arrays import Floats, Mask
from stablewatch.core.cells import steps_in
from stablewatch.core.estimate import Estimate
from stablewatch.core.quantiles import t_quantile, t_quantiles
from stablewatch.core.trend import Smoother
from stablewatch.core.variance import contrast_terms, degrees_of_freedom
from stablewatch.core.verdict import Verdict
from stablewatch.core.windows import window_max

# A spread is the difference of two points, which has this many standard errors.
_PAIR = math.sqrt(2)
# For a window's start and bound: other evidence of how large its deviation is at least, and the
# starts of all windows of which that holds.
Floor = Callable[[int, float], tuple[float, slice]]


@dataclass(frozen=True)
class Budget:
    """A chance of error, to be spent over a period."""

    alpha: float
    period: float
    duration: float
    share: float = 1.0  # of alpha that falls to this period
    clearance: float = 0.0  # that a window needs from the points on either side

    @property
    def comparisons(self) -> float:
        """The number of points that the union bound covers, scaled for the share."""
        return 2 * max(steps_in(self.period, self.duration), 1) / self.share

    @property
    def touches(self) -> float:
        """k: as many of those points as can each be the only one near a window."""
        fewer = self.comparisons * self.duration / (self.duration + 2 * self.clearance)
        return max(fewer, 2 / self.share)

    def chances(self, smoother: Smoother) -> float:
        return bands.chances(smoother, self.period + self.duration) / self.share


def share_of_forever(period_number: int) -> float:
    """The shares 6/(πj)² of periods 1, 2, 3 … add up to 1."""
    return 6 / (math.pi * period_number) ** 2


class WindowBounds(NamedTuple):
    """For each window."""

    deviation: Floats
    unrounded: Floats  # with the margin for the noise
    rounded: Floats  # and for the steps of the readings
    allowance: Floats
    response: Floats
    noise: Floats
    freedom: Floats


def window_bounds(
    estimate: Estimate, length: int, budget: Budget, bursts: bool = True
) -> WindowBounds:
    """The search for `bursts` only raises bounds, and depends on where the estimate begins."""
    signal, trend = estimate.smoother.signal, estimate.trend
    deviation = estimate.smoother.worst(trend, length)
    rows = np.array([trend.norm, estimate.allowance(), -estimate.response(), trend.floor])
    norm, allowance, response, error = window_max(rows, length + 1)
    noise, freedom = estimate.window_noise(length, norm)
    critical = critical_values(estimate.smoother, budget, freedom)
    # In a burst, the points that it touches must hold with their own noise as well.
    local, has_burst = estimate.burst_noise(length) if bursts else (noise, np.zeros(0, bool))
    if has_burst.any():
        least = t_quantile(math.inf, budget.alpha / budget.comparisons)
        if signal.spread:
            needed = window_max(local, length + 1)
        else:
            reach = np.where(np.isfinite(trend.deviation), trend.deviation, 0) + least * local
            needed = (window_max(reach, length + 1) - deviation) / critical
        noise = np.where(has_burst, np.maximum(noise, needed), noise)
    unrounded = deviation + critical * noise
    rounded = rounding.widened(unrounded + 2 * error, allowance - 2 * error, -response)
    return WindowBounds(deviation, unrounded, rounded, allowance, -response, noise, freedom)


def least_bounds(estimate: Estimate, length: int, budget: Budget) -> Floats:
    """What the bound of the window from each point on will reach, whatever samples are to come.

    The estimate must be no longer than a window.
    """
    cells, smoother, trend = estimate.cells, estimate.smoother, estimate.trend
    block, points = smoother.margin // 2, len(trend.signal)
    most = length + 2 + 2 * smoother.margin - 3 * block  # contrasts
    squares, _ = contrast_terms(cells, block)
    sigma = np.sqrt(np.append(squares[::-1].cumsum()[::-1], np.zeros(points))[:points] / most)
    ends = [trend.signal, -trend.signal] if smoother.signal.spread else [trend.deviation]
    norm, *highest = np.maximum.accumulate(np.array([trend.norm, *ends])[:, ::-1], axis=1)[:, ::-1]
    freedom = np.maximum(degrees_of_freedom(np.array([most]), np.array([block])), 1)
    bounds: Floats = sum(highest) + critical_values(smoother, budget, freedom) * sigma * norm
    return bounds


def sequential_test(
    estimate: Estimate,
    length: int,
    budget: Budget,
    eligible: Mask,
    *,
    earliest: bool,
    floor: Floor | None = None,
) -> Verdict:
    """Judge each window of `length` steps. Return the best, or the `earliest` that is certified."""
    from scipy.special import stdtr  # slower to import than all of numpy

    signal, found = estimate.smoother.signal, window_bounds(estimate, length, budget)
    deviation, unrounded, rounded, allowance, response, noise, freedom = found
    bounds = np.where(eligible, rounded, np.inf)
    start = _chosen(bounds, signal.tolerance if earliest else -math.inf, floor)

    limit = max(signal.tolerance - allowance[start], response[start] * signal.tolerance)
    room = (limit if response[start] else signal.tolerance - allowance[start]) - deviation[start]
    p_value = 1.0
    is_refuted = bounds[start] > max(rounded[start], signal.tolerance)
    if np.isfinite(bounds[start]) and room > 0 and not is_refuted:
        errors = _in_errors(room, noise[start])
        if signal.spread:
            p_value = bands.band_tail(
                budget.chances(estimate.smoother), errors / _PAIR, freedom[start]
            )
        else:
            p_value = min(1.0, budget.touches * float(stdtr(freedom[start], -errors)))
    return Verdict(
        start=start,
        deviation=float(deviation[start]),
        allowance=float(rounded[start] - unrounded[start] if np.isfinite(unrounded[start]) else 0),
        bound=float(bounds[start]),
        p_value=p_value,
        noise=float(noise[start]),
    )


def _chosen(bounds: Floats, enough: float, floor: Floor | None) -> int:
    """The first bound below `enough`, or else the least. It raises those that `floor` refutes."""
    while True:
        start = int(np.where(bounds < enough, -np.inf, bounds).argmin())
        if floor is None or not np.isfinite(bounds[start]):
            return start
        least, starts = floor(start, bounds[start])
        if least <= bounds[start]:
            return start
        bounds[starts] = np.maximum(bounds[starts], least)


def first_excursion(estimate: Estimate, length: int, budget: Budget) -> Verdict | None:
    """The first point that is certified to be outside, among those with `length` before them."""
    tolerance, chances = estimate.smoother.signal.tolerance, budget.chances(estimate.smoother)
    deviation, allowance = estimate.trend.deviation[length:], estimate.allowance()[length:]
    noise, freedom = estimate.window_noise(length, estimate.trend.norm[length:])
    local, has_burst = estimate.burst_noise(length)
    noise = np.where(has_burst, np.maximum(noise, local[length:]), noise)
    margin = allowance + bands.band_width(chances, budget.alpha, freedom) * noise
    certain = np.isfinite(deviation) & (deviation > tolerance + margin)
    if not certain.any():
        return None
    point = int(certain.argmax())
    errors = _in_errors(deviation[point] - allowance[point] - tolerance, noise[point])
    return Verdict(
        start=length + point,
        deviation=float(deviation[point]),
        allowance=float(allowance[point]),
        bound=float(deviation[point] - margin[point]),
        p_value=bands.band_tail(chances, errors, freedom[point]),
        noise=float(noise[point]),
    )


def margins(estimate: Estimate, length: int, budget: Budget) -> Floats:
    """How far each point may be off, by the noise of the window that ends there."""
    norm, allowance = window_max(np.array([estimate.trend.norm, estimate.allowance()]), length + 1)
    noise, freedom = estimate.window_noise(length, norm)
    critical = critical_values(estimate.smoother, budget, freedom)
    margin = np.pad(critical * noise + allowance, (length, 0), "edge")
    return margin / 2 if estimate.smoother.signal.spread else margin


def critical_values(smoother: Smoother, budget: Budget, freedom: Floats) -> Floats:
    """The margin for the noise, in standard errors."""
    if smoother.signal.spread:
        return _PAIR * bands.band_width(budget.chances(smoother), budget.alpha, freedom)
    return t_quantiles(freedom, budget.alpha / budget.touches)


def _in_errors(room: float, noise: float) -> float:
    return float(room) / float(noise) if noise else math.inf
