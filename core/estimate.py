import math
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from stablewatch.core import rounding
from stablewatch.core.arrays import Floats, Mask
from stablewatch.core.cells import Cells
from stablewatch.core.trend import Smoother, Trend
from stablewatch.core.variance import contrast_terms, degrees_of_freedom, squared_contrasts
from stablewatch.core.windows import window_max, window_sum

# Steady noise seldom has a local variance this far above that of its window.
_BURST = 2.5

Column = TypeVar("Column", Floats, Mask)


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

    def at_points(self, column: Column) -> Column:
        """A value for each cell, cut down to those at which trend points stand."""
        return column[self.smoother.margin : -self.smoother.margin]

    def part(self, start: int, stop: int) -> "Estimate":
        cells = self.cells.part(start, stop + 2 * self.smoother.margin)
        return replace(self, cells=cells, trend=Trend(*(each[start:stop] for each in self.trend)))

    def allowance(self) -> Floats:
        """What could hide at each point in the steps of the readings."""
        trend = self.trend
        bias = self.resolution.bias(trend.repeated, trend.scatter)
        hidden = np.where(np.isinf(bias), 1, trend.gain) * bias + trend.floor + self.reference.bias
        return 2 * hidden if self.smoother.signal.spread else hidden

    def response(self) -> Floats:
        """At each point, the share of a change that is sure to show; 0 for a level."""
        signal = self.smoother.signal
        if signal.per is None and not signal.spread:
            return np.zeros(len(self.trend.repeated))
        readings = window_sum(self.cells.counts, 2 * self.smoother.margin + 1)
        return self.resolution.response(self.trend.repeated, readings)

    def window_noise(self, length: int, norm: Floats) -> tuple[Floats, Floats]:
        """The standard error at weights of this norm, and its degrees of freedom, for each window.

        σ is estimated from the cells on which the window rests.
        """
        block, span = self.smoother.margin // 2, length + 1 + 2 * self.smoother.margin
        sigma, freedom = window_deviation(self.cells, block, span)
        if self.smoother.is_finer:
            sigma = with_growth(sigma, window_deviation(self.cells, block // 2, span)[0])
        noise = np.hypot(sigma * np.maximum(norm, 1e-200), self.reference.error)
        return noise, np.minimum(freedom, self.reference.freedom)

    def uncertainty_of_mean(self, alpha: float) -> float:
        """Half the width of a confidence interval for the readings' mean over all the points."""
        counts, trend = self.at_points(self.cells.counts), self.trend
        block = max(self.smoother.margin // 2, len(counts) // 10)
        bias = self.resolution.bias(trend.repeated, trend.scatter).mean()
        return float(bias + uncertainty_of_mean(counts, self.cells, block, alpha))

    def burst_noise(self, length: int) -> tuple[Floats, Mask]:
        """The standard error from each point's own surroundings, and which windows have a burst.

        A window's σ̂ is an average, and too small where a short burst of noise decides the window.
        """
        cells, width = self.cells, 2 * self.smoother.margin + 1
        filled = np.flatnonzero(cells.counts)
        terms = np.zeros((2, len(cells.counts)))
        terms[:, filled[1:-1]] = squared_contrasts(
            cells.counts[filled], filled + cells.offsets[filled], cells.values[filled], 1
        )
        total, count = window_sum(terms, width)
        local = total / np.maximum(count, 1)
        usual = window_sum(local, length + 1) / (length + 1)
        return np.sqrt(local) * self.trend.norm, window_max(local, length + 1) > _BURST * usual


def uncertainty_of_mean(counts: Floats, around: Cells, block: int, alpha: float) -> float:
    """The part that is due to noise, for cells with these counts among those `around`."""
    from scipy.special import stdtrit

    # The mean is one over time: each cell counts once, however many samples it has.
    norm = math.sqrt((1 / counts[counts > 0]).sum()) / np.count_nonzero(counts)
    [sigma], [freedom] = window_deviation(around, block, len(around.counts))
    return float(-stdtrit(freedom, alpha / 2) * sigma * norm)


def window_deviation(cells: Cells, block: int, span: int) -> tuple[Floats, Floats]:
    """σ̂ and ν for each `span` cells. σ̂ is infinite where no three blocks hold samples."""
    total, contrasts = window_sum(contrast_terms(cells, block), span - 3 * block + 1)
    sigma = np.where(contrasts > 0, np.sqrt(total / np.maximum(contrasts, 1)), np.inf)
    # Sliding over an empty cell yields the same contrast again, and no new information.
    filled = window_sum(np.minimum(cells.counts, 1), span) / span
    return sigma, np.maximum(degrees_of_freedom(contrasts * filled, block * filled), 1)


def with_growth(sigma: Floats, from_half_blocks: Floats) -> Floats:
    """A σ̂ that has grown with the length of its blocks is taken to grow as much again."""
    grown = sigma * _growth_of(sigma, from_half_blocks)
    return np.where(np.isfinite(from_half_blocks), grown, np.inf)


def _growth_of(sigma: Floats, from_shorter_blocks: Floats) -> Floats:
    """The factor by which σ̂ has grown. It is 1 where it has shrunk, or either is unknown."""
    known = np.isfinite(sigma) & np.isfinite(from_shorter_blocks)
    before = np.maximum(np.where(known, from_shorter_blocks, 1), 1e-100)
    return np.clip(np.where(known, sigma, 1) / before, 1, 1e6)
