"""The estimate d̂ of the stability signal on a grid, with what is known of its error."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stablewatch.core import kernel
from stablewatch.core.arrays import Floats, Indices, Mask
from stablewatch.core.cells import Cells, steps_in
from stablewatch.core.criteria import Signal
from stablewatch.core.windows import window_max

# With fewer samples per bandwidth, trend and noise cannot be told apart.
FEWEST_PER_BANDWIDTH = 3

_ROWS_AT_ONCE = 1024
_FLOAT_ERROR = 64 * np.finfo(float).eps


class Trend(NamedTuple):
    """Estimates at consecutive grid points."""

    signal: Floats  # d̂, in the units of the tolerance
    deviation: Floats  # |d̂|, or ±d̂ if one side counts; infinity where samples are too few to tell
    level: Floats  # the trend of the readings themselves
    norm: Floats  # ‖w‖₂: the standard error per unit of noise
    gain: Floats  # ‖w‖₁: the largest bias per unit of bias in the readings
    repeated: Floats  # the share of nearby readings that equal the one before
    scatter: Floats  # the standard deviation of the nearby cells
    floor: Floats  # the largest error of the arithmetic itself


class _Fit(NamedTuple):
    signal: Floats
    level: Floats
    weights: Floats  # how d̂ responds to each cell's mean
    defined: Mask


@dataclass(frozen=True)
class Smoother:
    """Estimates a signal at bandwidth h from cells that are `step` apart.

    Trend point i stands at cell i + `margin`, and uses the cells from i to i + 2 `margin`.
    """

    signal: Signal
    bandwidth: float
    step: float

    @property
    def reach(self) -> float:
        """The bandwidth in steps."""
        return self.bandwidth / self.step

    @cached_property
    def margin(self) -> int:
        return steps_in(self.bandwidth, self.step)

    @property
    def roughness(self) -> float:
        return kernel.LEVEL_ROUGHNESS if self.signal.per is None else kernel.SLOPE_ROUGHNESS

    @cached_property
    def _band(self) -> Indices:
        return np.arange(2 * self.margin + 1)

    def trend(self, cells: Cells) -> Trend:
        points = np.arange(len(cells.counts) - 2 * self.margin)
        if len(points) <= _ROWS_AT_ONCE:
            return self._estimate(cells, points)
        parts = np.array_split(points, len(points) // _ROWS_AT_ONCE + 1)
        return Trend(*np.hstack([self._estimate(cells, part) for part in parts]))

    def worst(self, trend: Trend, length: int) -> Floats:
        """M̂ for each window of `length` steps: the largest deviation, or the spread."""
        if not self.signal.spread:
            return window_max(trend.deviation, length + 1)
        known = np.isfinite(trend.deviation)
        extremes = window_max(np.where(known, [trend.signal, -trend.signal], np.inf), length + 1)
        spread: Floats = extremes.sum(axis=0)
        return spread

    def noise_weights(self, cells: Cells, points: Indices) -> Floats:
        """A row per point: its error is this row times its cells' noise, scaled to one sample."""
        band = self._gather(cells, points)
        return self._fit(band).weights / np.sqrt(np.maximum(band.counts, 1))

    def _gather(self, cells: Cells, points: Indices) -> Cells:
        index = points[:, None] + self._band
        return Cells(*(column[index] for column in cells))

    def _fit(self, band: Cells) -> _Fit:
        distances = (band.offsets + (self._band - self.margin)) / self.reach
        if self.signal.per is None:
            weights, defined = kernel.jackknife_weights(distances, band.counts)
            level = (weights * band.values).sum(axis=1)
            return _Fit(level - self.signal.centre, level, weights, defined)
        for_level, weights, defined = kernel.line_weights(distances, band.counts)
        weights *= self.signal.per / self.bandwidth
        level, slope = (for_level * band.values).sum(axis=1), (weights * band.values).sum(axis=1)
        if not self.signal.relative:
            return _Fit(slope, level, weights, defined)
        # The ratio's error, to first order, includes that of the level.
        positive = level > 0
        divisor = np.where(positive, level, 1)
        ratio = slope / divisor
        weights = (weights - ratio[:, None] * for_level) / divisor[:, None]
        return _Fit(ratio, level, weights, defined & positive)

    def _estimate(self, cells: Cells, points: Indices) -> Trend:
        band = self._gather(cells, points)
        signal, level, weights, defined = self._fit(band)
        filled = band.counts > 0
        occupied = np.maximum(filled.sum(axis=1), 1)
        defined &= occupied >= 2 * FEWEST_PER_BANDWIDTH
        centred = (band.values - (band.values.sum(axis=1) / occupied)[:, None]) * filled
        sizes, side = np.abs(weights), self.signal.side
        return Trend(
            signal=signal,
            deviation=np.where(defined, side * signal if side else np.abs(signal), np.inf),
            level=level,
            norm=np.sqrt((weights * weights / np.maximum(band.counts, 1)).sum(axis=1)),
            gain=sizes.sum(axis=1),
            repeated=band.repeats.sum(axis=1) / np.maximum(band.counts.sum(axis=1), 1),
            scatter=np.sqrt((centred * centred).sum(axis=1) / occupied),
            floor=_FLOAT_ERROR * (sizes * np.abs(band.values)).sum(axis=1)
            + 1e-9 * np.abs(signal) * (not self.signal.spread),
        )
