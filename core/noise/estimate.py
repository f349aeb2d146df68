"""An estimated trend together with its noise and rounding."""

import math
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from stablewatch.core.arrays import Floats, Mask
from stablewatch.core.grid import rounding
from stablewatch.core.grid.cells import Cells
from stablewatch.core.grid.windows import window_max, window_sum
from stablewatch.core.noise.cycles import cycle_floor
from stablewatch.core.noise.variance import (
    squared_contrasts,
    window_deviation,
    with_growth,
)
from stablewatch.core.noise.wander import wander_margin
from stablewatch.core.trend.smoother import Smoother, Trend

# Steady noise seldom has a local variance this far above that of its window.
_BURST = 2.5

ByCell = TypeVar("ByCell", Floats, Mask)


@dataclass(frozen=True)
class Verdict:
    """What a calibration says about one window or point."""

    start: int  # the trend point, or the one at which the window starts
    deviation: float
    allowance: float  # the part of the bound that is due to the resolution
    bound: float  # on the true deviation: upper for a window, lower for an excursion
    p_value: float
    noise: float  # the standard error of d̂
    extremes: tuple[float, float] | None = None  # the lowest and highest d̂ in a window

    def trend_range(self, with_margin: bool = True) -> tuple[float, float] | None:
        """Return the lowest and highest d in the window, or None if they were not recorded."""
        if not self.extremes:
            return None
        margin = self.bound - self.deviation if with_margin else 0
        low, high = self.extremes
        return low - margin, high + margin


def extremes_of(signal: Floats) -> tuple[float, float]:
    """Return the lowest and the highest value of a window's signal."""
    return float(signal.min()), float(signal.max())


@dataclass(frozen=True)
class ReferenceNoise:
    """The uncertainty of a reference that is itself a mean of readings."""

    error: float = 0.0  # its standard error
    freedom: float = math.inf  # of that error
    bias: float = 0.0  # from rounding
    weights: Floats | None = None  # as in `Smoother.noise_weights`, where it rests on these cells


@dataclass(frozen=True)
class Estimate:
    """A stretch of estimated trend, with all that a calibration needs to judge it."""

    smoother: Smoother
    cells: Cells
    trend: Trend
    resolution: rounding.Resolution
    reference: ReferenceNoise

    def at_points(self, column: ByCell) -> ByCell:
        """Cut an array over all cells down to the cells at which trend points stand."""
        return column[self.smoother.margin : -self.smoother.margin]

    def allowance(self) -> Floats:
        """Return the deviation that rounded readings or arithmetic could hide at each point."""
        trend = self.trend
        bias = self.resolution.bias(trend.repeated, trend.scatter)
        hidden = np.where(np.isinf(bias), 1, trend.gain) * bias + trend.floor + self.reference.bias
        return self.smoother.statistic.ends * hidden

    def response(self) -> Floats:
        """Return the share of a change that is sure to show at each point. A level gets 0."""
        if not self.smoother.statistic.is_change:
            return np.zeros(len(self.trend.repeated))
        readings = window_sum(self.cells.counts, 2 * self.smoother.margin + 1)
        return self.resolution.response(self.trend.repeated, readings)

    def window_noise(self, length: int, norm: Floats) -> tuple[Floats, Floats]:
        """Return each window's standard error at weights of this norm, and its degrees of freedom.

        The size of the noise (σ) is estimated from the cells on which the window rests.
        """
        block = self.smoother.block
        span = self._span(length)
        sigma, freedom = window_deviation(self.cells, block, span)
        if self.smoother.is_finer:
            sigma = with_growth(sigma, window_deviation(self.cells, block // 2, span)[0])
        sigma = np.maximum(sigma, cycle_floor(self.cells, block, span))
        noise = np.hypot(sigma * np.maximum(norm, 1e-200), self.reference.error)
        return noise, np.minimum(freedom, self.reference.freedom)

    def with_wander(self, margins: Floats, chance: float) -> Floats:
        """Raise each window's margin where noise that remembers needs more.

        Only a spread does, since a single lucky swing between its two points would decide it.
        """
        statistic = self.smoother.statistic
        length = len(self.trend.signal) - len(margins)
        if statistic.ends == 1:
            return margins
        # A random walk's change shrinks with the root of the time.
        shrink = math.sqrt(max(length, 1) / self._span(length))
        needed = shrink * wander_margin(self.cells, margins / shrink, chance, statistic.relative)
        return np.maximum(margins, needed)

    def window(self, start: int, length: int) -> "Estimate":
        """Cut the estimate down to the window of `length` steps from this point on."""
        trend = Trend(*(figures[start : start + length + 1] for figures in self.trend))
        return replace(self, cells=self.cells.part(start, start + self._span(length)), trend=trend)

    def _span(self, length: int) -> int:
        """Return the number of cells on which a window of `length` steps rests."""
        return length + 1 + 2 * self.smoother.margin

    def burst_noise(self, length: int) -> tuple[Floats, Mask]:
        """Return each point's standard error from its surroundings, and which windows have a burst.

        A window's noise estimate is an average, and too small where a short burst of noise decides
        the window.
        """
        cells = self.cells
        width = 2 * self.smoother.margin + 1
        filled = np.flatnonzero(cells.counts)
        terms = np.zeros((2, len(cells.counts)))
        terms[:, filled[1:-1]] = squared_contrasts(
            cells.counts[filled], cells.positions[filled], cells.values[filled], 1
        )
        total, count = window_sum(terms, width)
        local = total / np.maximum(count, 1)
        usual = window_sum(local, length + 1) / (length + 1)
        return np.sqrt(local) * self.trend.norm, window_max(local, length + 1) > _BURST * usual
