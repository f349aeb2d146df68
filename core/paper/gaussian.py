"""The Gaussian calibration: the largest error on a set of points, by simulation."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stablewatch.core.arrays import Floats, Indices
from stablewatch.core.noise.estimate import Estimate
from stablewatch.core.paper.profile import NoiseProfile

_CELLS_AT_ONCE = 256
# With more, the matrix would be mostly zeros.
_ROWS_AT_ONCE = 48
_FEWEST_DRAWS, _FEWEST_BEYOND = 1000, 10  # in all and beyond the critical value, to keep it steady


@dataclass(frozen=True)
class SimulatedLaw:
    """The distribution of that error, as its draws show it."""

    maxima: Floats  # in descending order

    def critical_value(self, alpha: float) -> float:
        """The room beyond which `tail` is at most alpha."""
        rank = math.floor(alpha * (len(self.maxima) + 1) + 1e-9)
        return float(self.maxima[rank - 1]) if rank else math.inf

    def tail(self, room: float) -> float:
        return (1 + int((self.maxima >= room).sum())) / (len(self.maxima) + 1)


def default_draws(alpha: float) -> int:
    return max(_FEWEST_DRAWS, math.ceil(_FEWEST_BEYOND / alpha))


def simulated_law(
    estimate: Estimate, noise: NoiseProfile, points: Indices, signs: Floats, draws: int, seed: int
) -> SimulatedLaw:
    """Draw Z = max over `points` of sign × Σ wᵢ σ̂ᵢ Vᵢ, with one normal V for each cell in reach.

    A sign of 0 counts both ways. An estimated reference gets its error from the same normals.
    """
    generator = np.random.default_rng(seed)
    width = 2 * estimate.smoother.margin + 1
    own = estimate.reference.weights
    reference_weights = noise.sigma * (0 if own is None else own)
    reference, undrawn = np.zeros(draws), estimate.reference.error**2
    highest, lowest = np.full(draws, -np.inf), np.full(draws, np.inf)
    normals, drawn_to = np.empty((0, draws)), 0

    for group, sign in _groups(points, signs, _CELLS_AT_ONCE):
        start, stop = int(group[0]), int(group[-1]) + width
        shared = max(drawn_to - start, 0)
        kept, normals = normals[len(normals) - shared :], np.empty((stop - start, draws))
        normals[:shared], drawn_to = kept, stop
        fresh = generator.standard_normal(out=normals[shared:])
        part = reference_weights[start + shared : stop]
        reference, undrawn = reference + part @ fresh, undrawn - float(part @ part)

        for few, way in _groups(group, sign, _ROWS_AT_ONCE):
            order = way.argsort()  # so that each sign's rows are a slice
            first, matrix = int(few[0]), _band_matrix(estimate, few[order])
            cells = slice(first, first + matrix.shape[1])
            errors = (matrix * noise.sigma[cells]) @ normals[first - start : cells.stop - start]
            highest = np.maximum(highest, errors[(way < 0).sum() :].max(axis=0, initial=-np.inf))
            lowest = np.minimum(lowest, errors[: (way <= 0).sum()].min(axis=0, initial=np.inf))

    reference += math.sqrt(max(undrawn, 0)) * generator.standard_normal(draws)
    maxima = np.maximum(highest - reference, reference - lowest)
    if math.isfinite(noise.freedom):
        maxima /= np.sqrt(generator.chisquare(noise.freedom, draws) / noise.freedom)
    return SimulatedLaw(np.sort(maxima)[::-1])


def _groups(points: Indices, signs: Floats, cells: int) -> Iterator[tuple[Indices, Floats]]:
    cuts = np.flatnonzero(np.diff((points - points[0]) // cells)) + 1
    return zip(np.split(points, cuts), np.split(signs, cuts), strict=True)


def _band_matrix(estimate: Estimate, points: Indices) -> Floats:
    """Each point's weights, on the cells from the first point on."""
    weights, shifts = estimate.smoother.noise_weights(estimate.cells, points), points - points.min()
    band = np.arange(weights.shape[1])
    matrix = np.zeros((len(points), shifts.max() + len(band)))
    np.put_along_axis(matrix, shifts[:, None] + band, weights, axis=1)
    return matrix
