"""The Gaussian calibration: the largest error on a set of points, by simulation."""

import math
from dataclasses import dataclass

import numpy as np

from stablewatch.core.arrays import Floats, Indices
from stablewatch.core.cells import Cells
from stablewatch.core.trend import Smoother

_CELLS_AT_ONCE = 256


@dataclass(frozen=True)
class SimulatedLaw:
    maxima: Floats  # in descending order

    def critical_value(self, alpha: float) -> float:
        """The room beyond which `tail` is at most alpha."""
        return float(self.maxima[math.floor(alpha * (len(self.maxima) + 1) + 1e-9) - 1])

    def tail(self, room: float) -> float:
        return (1 + int((self.maxima >= room).sum())) / (len(self.maxima) + 1)


def default_draws(alpha: float) -> int:
    return max(1000, math.ceil(10 / alpha))


def simulated_law(
    smoother: Smoother,
    cells: Cells,
    points: Indices,
    signs: Floats,
    sigma: Floats,
    *,
    draws: int,
    seed: int,
) -> SimulatedLaw:
    """Draw Z = max over `points` of sign × Σ wᵢ σ̂ᵢ Vᵢ, with one normal V for each cell in reach."""
    generator = np.random.default_rng(seed)
    band = np.arange(2 * smoother.margin + 1)
    maxima = np.full(draws, -np.inf)
    normals, drawn_to = np.empty((0, draws)), 0
    cuts = np.flatnonzero(np.diff((points - points[0]) // _CELLS_AT_ONCE)) + 1
    for group, sign in zip(np.split(points, cuts), np.split(signs, cuts), strict=True):
        start, stop = int(group[0]), int(group[-1]) + len(band)
        shared = max(drawn_to - start, 0)
        fresh = generator.standard_normal((stop - start - shared, draws))
        normals, drawn_to = np.vstack([normals[len(normals) - shared :], fresh]), stop
        matrix = np.zeros((len(group), stop - start))
        weights = sign[:, None] * smoother.noise_weights(cells, group)
        np.put_along_axis(matrix, group[:, None] - start + band, weights, axis=1)
        maxima = np.maximum(maxima, ((matrix * sigma[start:stop]) @ normals).max(axis=0))
    return SimulatedLaw(np.sort(maxima)[::-1])
