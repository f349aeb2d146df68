"""The estimate d̂ of the stability signal on a grid, with what is known of its error."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stablewatch.core import kernel, rounding
from stablewatch.core.arrays import Floats, Indices, Mask
from stablewatch.core.cells import Cells, steps_in
from stablewatch.core.criteria import Criterion, Slope

# With fewer samples per bandwidth, trend and noise cannot be told apart.
FEWEST_PER_BANDWIDTH = 3

_ROWS_AT_ONCE = 1024
_FLOAT_ERROR = 64 * np.finfo(float).eps


class Trend(NamedTuple):
    """Estimates at consecutive grid points, in the units of the tolerance."""

    signal: Floats  # d̂
    deviation: Floats  # |d̂|, or infinity where the samples are too few to tell
    norm: Floats  # ‖w‖₂: the standard error per unit of noise
    gain: Floats  # ‖w‖₁: the largest bias per unit of bias in the readings
    repeated: Floats  # the share of nearby readings that equal the one before
    scatter: Floats  # the standard deviation of the nearby cells
    floor: Floats  # the largest error of the arithmetic itself

    def part(self, start: int, stop: int) -> "Trend":
        return Trend(*(column[start:stop] for column in self))

    def allowance(self, resolution: float) -> Floats:
        """What could hide at each point in the steps of the readings."""
        if math.isinf(resolution):
            return np.full(len(self.floor), np.inf)
        return self.floor + self.gain * rounding.bias(resolution, self.repeated, self.scatter)


@dataclass(frozen=True)
class Smoother:
    """Estimates a criterion's signal at bandwidth h from cells that are `step` apart.

    Trend point i stands at cell i + `margin`, and uses the cells from i to i + 2 `margin`.
    """

    criterion: Criterion
    bandwidth: float
    step: float

    @cached_property
    def margin(self) -> int:
        return steps_in(self.bandwidth, self.step)

    @property
    def roughness(self) -> float:
        slope = isinstance(self.criterion, Slope)
        return kernel.SLOPE_ROUGHNESS if slope else kernel.LEVEL_ROUGHNESS

    @cached_property
    def _band(self) -> Indices:
        return np.arange(2 * self.margin + 1)

    def trend(self, cells: Cells) -> Trend:
        points = np.arange(len(cells.counts) - 2 * self.margin)
        if len(points) <= _ROWS_AT_ONCE:
            return self._estimate(cells, points)
        parts = np.array_split(points, len(points) // _ROWS_AT_ONCE + 1)
        return Trend(*np.hstack([self._estimate(cells, part) for part in parts]))

    def noise_weights(self, cells: Cells, points: Indices) -> Floats:
        """A row per point: its error is this row times its cells' noise, scaled to one sample."""
        band = self._gather(cells, points)
        return self._weights(band)[0] / np.sqrt(np.maximum(band.counts, 1))

    def _gather(self, cells: Cells, points: Indices) -> Cells:
        index = points[:, None] + self._band
        return Cells(*(column[index] for column in cells))

    def _weights(self, band: Cells) -> tuple[Floats, Mask]:
        distances = (band.offsets + (self._band - self.margin)) * (self.step / self.bandwidth)
        if isinstance(self.criterion, Slope):
            _, slope, defined = kernel.line_weights(distances, band.counts)
            return slope * (self.criterion.per / self.bandwidth), defined
        return kernel.jackknife_weights(distances, band.counts)

    def _estimate(self, cells: Cells, points: Indices) -> Trend:
        band = self._gather(cells, points)
        weights, defined = self._weights(band)
        filled = band.counts > 0
        occupied = np.maximum(filled.sum(axis=1), 1)
        defined &= occupied >= 2 * FEWEST_PER_BANDWIDTH
        terms = weights * band.values
        signal = terms.sum(axis=1)
        if not isinstance(self.criterion, Slope):
            signal -= self.criterion.reference
        centred = (band.values - (band.values.sum(axis=1) / occupied)[:, None]) * filled
        return Trend(
            signal=signal,
            deviation=np.where(defined, np.abs(signal), np.inf),
            norm=np.sqrt((weights * weights / np.maximum(band.counts, 1)).sum(axis=1)),
            gain=np.abs(weights).sum(axis=1),
            repeated=band.repeats.sum(axis=1) / np.maximum(band.counts.sum(axis=1), 1),
            scatter=np.sqrt((centred * centred).sum(axis=1) / occupied),
            floor=_FLOAT_ERROR * np.abs(terms).sum(axis=1) + 1e-9 * np.abs(signal),
        )
