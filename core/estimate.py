import math
from dataclasses import dataclass

import numpy as np

from stablewatch.core import rounding
from stablewatch.core.arrays import Floats, Mask
from stablewatch.core.cells import Cells
from stablewatch.core.trend import Smoother, Trend
from stablewatch.core.variance import degrees_of_freedom, squared_contrasts
from stablewatch.core.windows import window_max, window_sum

# Steady noise seldom has a local variance this far above that of its window.
_BURST = 2.5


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

    def at_points(self, column: Floats) -> Floats:
        """A value for each cell, cut down to those at which trend points stand."""
        return column[self.smoother.margin : -self.smoother.margin]

    def allowance(self) -> Floats:
        """What could hide at each point in the steps of the readings."""
        trend = self.trend
        bias = rounding.bias(self.resolution.step, trend.repeated, trend.scatter)
        bias[(trend.repeated == 1) & self.resolution.rules_out_rest] = np.inf
        hidden = np.where(np.isinf(bias), 1, trend.gain) * bias + trend.floor + self.reference.bias
        return 2 * hidden if self.smoother.signal.spread else hidden

    def window_noise(self, length: int, norm: Floats) -> tuple[Floats, Floats]:
        """The standard error at weights of this norm, and its degrees of freedom, for each window.

        σ is estimated from the cells on which the window rests.
        """
        sigma, freedom = window_deviation(
            self.cells, self.smoother.margin // 2, length + 1 + 2 * self.smoother.margin
        )
        noise = np.hypot(sigma * np.maximum(norm, 1e-200), self.reference.error)
        return noise, np.minimum(freedom, self.reference.freedom)

    def uncertainty_of_mean(self, alpha: float) -> float:
        """Half the width of a confidence interval for the readings' mean over all the points."""
        from scipy.special import stdtrit

        counts, trend = self.at_points(self.cells.counts), self.trend
        # The mean is one over time: each cell counts once, however many samples it has.
        norm = math.sqrt((1 / counts[counts > 0]).sum()) / np.count_nonzero(counts)
        block = max(self.smoother.margin // 2, len(counts) // 10)
        [sigma], [freedom] = window_deviation(self.cells, block, len(self.cells.counts))
        bias = rounding.bias(self.resolution.step, trend.repeated, trend.scatter).mean()
        return float(bias - stdtrit(freedom, alpha / 2) * sigma * norm)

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


def window_deviation(cells: Cells, block: int, span: int) -> tuple[Floats, Floats]:
    """σ̂ and ν for each `span` cells. σ̂ is infinite where no three blocks hold samples."""
    positions = np.arange(len(cells.counts)) + cells.offsets
    squares, valid = squared_contrasts(cells.counts, positions, cells.values, block)
    total, contrasts = window_sum(np.array([squares, valid]), span - 3 * block + 1)
    # Sliding over an empty cell yields the same contrast again, and no new information.
    filled = window_sum(np.minimum(cells.counts, 1), span) / span
    freedom = np.maximum(degrees_of_freedom(contrasts * filled, block * filled), 1)
    return np.where(contrasts > 0, np.sqrt(total / np.maximum(contrasts, 1)), np.inf), freedom
