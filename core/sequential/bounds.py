"""Bounds on the deviation of a smoothed trend: an estimate, and its margin by the boundary."""

import math
from typing import NamedTuple

import numpy as np

from stablewatch.core.arrays import Floats
from stablewatch.core.grid import rounding
from stablewatch.core.grid.windows import window_max
from stablewatch.core.noise.estimate import Estimate, Verdict, extremes_of
from stablewatch.core.noise.variance import typical_deviation, with_growth
from stablewatch.core.sequential.boundary import Budget, PointBoundary, boundary_for


class WindowBounds(NamedTuple):
    """Upper bounds on each window's true deviation, with the figures that they are made of."""

    deviation: Floats
    unrounded: Floats  # the bound with the margin for the noise
    rounded: Floats  # the bound with the margin for the steps of the readings too
    allowance: Floats  # what those steps could hide
    response: Floats  # the share of a change that is sure to show
    noise: Floats  # the standard error
    freedom: Floats
    boundary: PointBoundary
    signal: Floats  # at each point

    def verdict(self, start: int, bound: float, tolerance: float) -> Verdict:
        """Return the verdict on the window at `start`.

        `bound` is the window's own, unless other evidence has raised it.
        """
        deviation, unrounded, rounded, allowance, response, noise, freedom = (
            float(figures[start]) for figures in self[:-2]
        )
        limit = rounding.narrowed(tolerance, np.array(allowance), np.array(response))
        room = float(limit) - deviation
        p_value = 1.0
        if room > 0 and math.isfinite(bound) and bound <= max(rounded, tolerance):
            p_value = self.boundary.p_value(_in_errors(room, noise), freedom)
        hidden = rounded - unrounded if math.isfinite(unrounded) else 0.0
        length = len(self.signal) - len(self.deviation)
        extremes = extremes_of(self.signal[start : start + length + 1])
        return Verdict(start, deviation, hidden, bound, p_value, noise, extremes)


def window_bounds(
    estimate: Estimate, length: int, budget: Budget, guards: bool = True
) -> WindowBounds:
    """Return an upper confidence bound on the deviation in each window of `length` steps.

    The `guards` against bursts and a long memory only raise bounds. They are slow, and the first
    depends on where the estimate begins.
    """
    trend = estimate.trend
    boundary = boundary_for(estimate.smoother, budget)
    worst = estimate.smoother.worst(trend, length)
    rows = np.array([trend.norm, estimate.allowance(), -estimate.response(), trend.floor])
    norm, allowance, response, error = window_max(rows, length + 1)
    response = -response  # the least in each window
    noise, freedom = estimate.window_noise(length, norm)
    critical = boundary.critical(freedom)
    if guards:
        noise = estimate.with_wander(critical * noise, budget.alpha / budget.comparisons) / critical
        local, has_burst = estimate.burst_noise(length)
        if has_burst.any():
            needed = boundary.noise_in_burst(trend, local, worst, critical)
            noise = np.where(has_burst, np.maximum(noise, needed), noise)
    unrounded = worst + critical * noise
    rounded = rounding.widened(unrounded + 2 * error, allowance - 2 * error, response)
    figures = worst, unrounded, rounded, allowance, response, noise, freedom
    return WindowBounds(*figures, boundary, trend.signal)


def certain_deviation(estimate: Estimate, budget: Budget) -> tuple[float, int, int]:
    """Return a lower bound on one window's deviation, and the first and last point that show it."""
    trend = estimate.trend
    cells = estimate.cells
    block = estimate.smoother.block
    sigma = with_growth(typical_deviation(cells, block), typical_deviation(cells, block // 2))
    known = np.isfinite(trend.deviation)
    if not (known.any() and np.isfinite(sigma)):
        return -math.inf, 0, len(known) - 1
    freedom = np.array([max(len(cells.counts) / block / 2, 1)])  # A median uses half of them.
    width = budget.band(estimate.smoother).width(budget.alpha, freedom)
    margin = width * np.hypot(sigma * trend.norm, estimate.reference.error) + estimate.allowance()
    parts = estimate.smoother.statistic.parts(trend.signal, trend.deviation)
    parts = [np.where(known, part, -np.inf) for part in parts]
    points = [int((part - margin).argmax()) for part in parts]
    least = sum(float(part[point]) for part, point in zip(parts, points, strict=True))
    for point in points:
        least -= float(margin[point])
    return least, min(points), max(points)


def first_excursion(estimate: Estimate, length: int, budget: Budget) -> Verdict | None:
    """Return the verdict on the first point that is certified to be outside, if there is one.

    Only points with `length` others before them are tested.
    """
    tolerance = estimate.smoother.statistic.tolerance
    band = budget.band(estimate.smoother)
    deviation = estimate.trend.deviation[length:]
    allowance = estimate.allowance()[length:]
    noise, freedom = estimate.window_noise(length, estimate.trend.norm[length:])
    local, has_burst = estimate.burst_noise(length)
    noise = np.where(has_burst, np.maximum(noise, local[length:]), noise)
    margin = allowance + band.width(budget.alpha, freedom) * noise
    certain = np.isfinite(deviation) & (deviation > tolerance + margin)
    if not certain.any():
        return None
    point = int(certain.argmax())
    size = float(deviation[point])
    hidden = float(allowance[point])
    error = float(noise[point])
    p_value = band.tail(_in_errors(size - hidden - tolerance, error), freedom[point])
    return Verdict(length + point, size, hidden, size - float(margin[point]), p_value, error)


def _in_errors(room: float, noise: float) -> float:
    """Return the room in standard errors, which is infinite where there is no noise."""
    return room / noise if noise else math.inf
