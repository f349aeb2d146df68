"""The Gaussian calibration: the largest error on a set of points, by simulation."""

import math
from dataclasses import dataclass

import numpy as np

from stablewatch.core.arrays import Floats, Indices
from stablewatch.core.estimate import Estimate
from stablewatch.core.noise import NoiseProfile

_CELLS_AT_ONCE = 256


@dataclass(frozen=True)
class SimulatedLaw:
    maxima: Floats  # in descending order

    def critical_value(self, alpha: float) -> float:
        """The room beyond which `tail` is at most alpha."""
        rank = math.floor(alpha * (len(self.maxima) + 1) + 1e-9)
        return float(self.maxima[rank - 1]) if rank else math.inf

    def tail(self, room: float) -> float:
        return (1 + int((self.maxima >= room).sum())) / (len(self.maxima) + 1)


def default_draws(alpha: float) -> int:
    return max(1000, math.ceil(10 / alpha))


def simulated_law(
    estimate: Estimate, noise: NoiseProfile, points: Indices, signs: Floats, draws: int, seed: int
) -> SimulatedLaw:
    """Draw Z = max over `points` of sign × Σ wᵢ σ̂ᵢ Vᵢ, with one normal V for each cell in reach.

    A sign of 0 counts both ways. An estimated reference gets its error from the same normals.
    """
    generator = np.random.default_rng(seed)
    band = np.arange(2 * estimate.smoother.margin + 1)
    own = estimate.reference.weights
    reference_weights = noise.sigma * (0 if own is None else own)
    reference, undrawn = np.zeros(draws), estimate.reference.error**2
    highest, lowest = np.full(draws, -np.inf), np.full(draws, np.inf)
    normals, drawn_to = np.empty((0, draws)), 0

    cuts = np.flatnonzero(np.diff((points - points[0]) // _CELLS_AT_ONCE)) + 1
    for group, sign in zip(np.split(points, cuts), np.split(signs, cuts), strict=True):
        start, stop = int(group[0]), int(group[-1]) + len(band)
        shared = max(drawn_to - start, 0)
        fresh = generator.standard_normal((stop - start - shared, draws))
        normals, drawn_to = np.vstack([normals[len(normals) - shared :], fresh]), stop
        part = reference_weights[start + shared : stop]
        reference, undrawn = reference + part @ fresh, undrawn - float(part @ part)

        matrix = np.zeros((len(group), stop - start))
        weights = estimate.smoother.noise_weights(estimate.cells, group)
        np.put_along_axis(matrix, group[:, None] - start + band, weights, axis=1)
        errors = (matrix * noise.sigma[start:stop]) @ normals
        highest = np.maximum(highest, errors[sign >= 0].max(axis=0, initial=-np.inf))
        lowest = np.minimum(lowest, errors[sign <= 0].min(axis=0, initial=np.inf))

    reference += math.sqrt(max(undrawn, 0)) * generator.standard_normal(draws)
    maxima = np.maximum(highest - reference, reference - lowest)
    if math.isfinite(noise.freedom):
        maxima /= np.sqrt(generator.chisquare(noise.freedom, draws) / noise.freedom)
    return SimulatedLaw(np.sort(maxima)[::-1])
