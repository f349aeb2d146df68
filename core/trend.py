"""The estimate d̂ of the stability signal on a grid, with what is known of its error."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stablewatch.core import kernel
from stablewatch.core.arrays import Floats, Indices
from stablewatch.core.cells import Cells, steps_in
from stablewatch.core.criteria import Signal
from stablewatch.core.weights import MOST_POINTS, Weights, around, parts, weights_for
from stablewatch.core.windows import window_max

FLOAT_ERROR = 64 * np.finfo(float).eps


class Curve(NamedTuple):
    """Estimates at consecutive grid points."""

    signal: Floats  # d̂, in the units of the tolerance
    deviation: Floats  # |d̂|, or ±d̂ if one side counts; infinity where samples are too few to tell
    level: Floats  # the trend of the readings themselves


class Trend(NamedTuple):
    """A curve, and what only a test needs to know of it."""

    signal: Floats
    deviation: Floats
    level: Floats
    norm: Floats  # ‖w‖₂: the standard error per unit of noise
    gain: Floats  # ‖w‖₁: the largest bias per unit of bias in the readings
    repeated: Floats  # the share of nearby readings that equal the one before
    scatter: Floats  # the standard deviation of the nearby cells
    floor: Floats  # the largest error of the arithmetic itself


@dataclass(frozen=True)
class Smoother:
    """Estimates a signal at bandwidth h from cells that are `step` apart.

    Trend point i stands at cell i + `margin`, and uses the cells from i to i + 2 `margin`.
    """

    signal: Signal
    bandwidth: float
    step: float
    is_finer: bool = False  # than the bandwidth within which the noise is taken to forget

    @cached_property
    def reach(self) -> float:
        """The bandwidth in steps."""
        return self.bandwidth / self.step

    @cached_property
    def margin(self) -> int:
        return steps_in(self.bandwidth, self.step)

    @property
    def roughness(self) -> float:
        return kernel.LEVEL_ROUGHNESS if self.signal.per is None else kernel.SLOPE_ROUGHNESS

    def trend(self, cells: Cells) -> Trend:
        def both(columns: Floats, fit: Weights) -> Floats:
            return np.vstack([self._curve(columns, fit), self._errors(columns, fit)])

        return Trend(*self._in_parts(both, np.array(cells[:4])))

    def curve(self, columns: Floats) -> Floats:
        """The rows of a `Curve`, from the cells' counts, offsets and values."""
        return self._in_parts(self._curve, columns)

    def errors(self, cells: Cells) -> Floats:
        """The further rows of a `Trend`."""
        return self._in_parts(self._errors, np.array(cells[:4]))

    def worst(self, trend: Curve | Trend, length: int) -> Floats:
        """M̂ for each window of `length` steps: the largest deviation, or the spread."""
        if not self.signal.spread:
            return window_max(trend.deviation, length + 1)
        known = np.isfinite(trend.deviation)
        extremes = window_max(np.where(known, [trend.signal, -trend.signal], np.inf), length + 1)
        spread: Floats = extremes.sum(axis=0)
        return spread

    def noise_weights(self, cells: Cells, points: Indices) -> Floats:
        """A row per point: its error is this row times its cells' noise, scaled to one sample."""

        def scaled(columns: Floats, fit: Weights) -> Floats:
            counts, _, values = around(columns, self._width)
            weights: Floats = self._response(fit, values) / np.sqrt(np.maximum(counts, 1))
            return weights.T

        first = int(points.min())
        columns = np.array(cells.part(first, points.max() + self._width)[:3])
        return self._in_parts(scaled, columns).T[points - first]

    @cached_property
    def _width(self) -> int:
        return 2 * self.margin + 1

    def _in_parts(self, work: Callable[[Floats, Weights], Floats], columns: Floats) -> Floats:
        shape = self._width, self.reach, self.signal.per is not None
        if columns.shape[1] <= MOST_POINTS + 2 * self.margin:
            return work(columns, weights_for(columns[:2].tobytes(), *shape))
        pieces = parts(columns[:2], self._width)
        found = [work(columns[:, cells], weights_for(own, *shape)) for cells, own in pieces]
        return np.concatenate(found, axis=1)

    def _curve(self, columns: Floats, fit: Weights) -> Floats:
        signal, level = self._estimates(fit, around(columns[2], self._width))
        side = self.signal.side
        deviation = (side * signal if side else np.abs(signal)) + fit.penalty
        if self.signal.relative:
            deviation[level <= 0] = np.inf
        return np.array([signal, deviation, level])

    def _estimates(self, fit: Weights, values: Floats) -> tuple[Floats, Floats]:
        """d̂ and the level."""
        level = np.vecdot(fit.level, values)
        if fit.slope is None or self.signal.per is None:
            return level - self.signal.centre, level
        slope = np.vecdot(fit.slope, values) * (self.signal.per / self.bandwidth)
        return slope / np.where(level > 0, level, 1) if self.signal.relative else slope, level

    def _response(self, fit: Weights, values: Floats) -> Floats:
        """How d̂ responds to each cell's mean."""
        if fit.slope is None or self.signal.per is None:
            return fit.level
        weights = fit.slope * (self.signal.per / self.bandwidth)
        if not self.signal.relative:
            return weights
        # The ratio's error, to first order, includes that of the level.
        ratio, level = self._estimates(fit, values)
        return (weights - ratio[:, None] * fit.level) / np.where(level > 0, level, 1)[:, None]

    def _errors(self, columns: Floats, fit: Weights) -> Floats:
        counts, _, values, repeats = columns
        rows = [values, np.abs(values), counts, repeats, counts > 0, 1 / np.maximum(counts, 1)]
        values, sizes, counts, repeats, filled, shares = around(np.array(rows), self._width)
        weights, ones = self._response(fit, values), np.ones(self._width)
        occupied = np.maximum(np.vecdot(filled, ones), 1)
        centred = values - (np.vecdot(values, ones) / occupied)[:, None]
        if not rows[4].all():
            centred *= filled
        errors = np.empty((5, len(values)))
        errors[0] = np.sqrt(np.vecdot(weights * weights, shares))
        errors[1] = np.vecdot(np.abs(weights), ones)
        errors[2] = np.vecdot(repeats, ones) / np.maximum(np.vecdot(counts, ones), 1)
        errors[3] = np.sqrt(np.vecdot(centred, centred) / occupied)
        errors[4] = FLOAT_ERROR * np.vecdot(np.abs(weights), sizes)
        errors[4] += 1e-9 * np.abs(self._estimates(fit, values)[0]) * (not self.signal.spread)
        return errors
