"""The estimate d̂ of the stability signal on a grid, with what is known of its error."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stablewatch.core.arrays import Floats, Indices
from stablewatch.core.grid.cells import VALUES, Cells, steps_in
from stablewatch.core.grid.windows import window_max
from stablewatch.core.statistics import Statistic
from stablewatch.core.trend import kernel
from stablewatch.core.trend.weights import MOST_POINTS, Weights, around, parts, weights_for

FLOAT_ERROR = 64 * np.finfo(float).eps  # of a weighted sum, as a share of its terms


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
    """Estimates d at bandwidth h from cells that are `step` apart.

    Trend point i stands at cell i + `margin`, and uses the cells from i to i + 2 `margin`.
    """

    statistic: Statistic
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
    def block(self) -> int:
        """The cells in a block of the noise estimate. Shorter ones underrate a long memory."""
        return self.margin // 2

    @property
    def roughness(self) -> float:
        return kernel.ROUGHNESS[self.statistic.order]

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
        """M̂ for each window of `length` steps."""
        first, *others = self.statistic.parts(trend.signal, trend.deviation)
        worst = window_max(first, length + 1)
        for part in others:
            worst += window_max(part, length + 1)
        return worst

    def noise_weights(self, cells: Cells, points: Indices) -> Floats:
        """A row per point: its error is this row times its cells' noise, scaled to one sample."""

        def scaled(columns: Floats, fit: Weights) -> Floats:
            counts, _, values = around(columns, self._width)
            weights = self.statistic.weights(fit, values, self.bandwidth)
            return np.transpose(weights / np.sqrt(np.maximum(counts, 1)))

        first = int(points.min())
        columns = np.array(cells.part(first, points.max() + self._width)[:3])
        return self._in_parts(scaled, columns).T[points - first]

    @cached_property
    def _width(self) -> int:
        return 2 * self.margin + 1

    def _in_parts(self, work: Callable[[Floats, Weights], Floats], columns: Floats) -> Floats:
        shape = self._width, self.reach, self.statistic.order
        if columns.shape[1] <= MOST_POINTS + 2 * self.margin:
            return work(columns, weights_for(columns[:2].tobytes(), *shape))
        pieces = parts(columns[:2], self._width)
        found = [work(columns[:, cells], weights_for(own, *shape)) for cells, own in pieces]
        return np.concatenate(found, axis=1)

    def _curve(self, columns: Floats, fit: Weights) -> Floats:
        values = around(columns[VALUES], self._width)
        level = np.vecdot(fit.level, values)
        signal = self.statistic.signal(fit, values, level, self.bandwidth)
        deviation = self.statistic.size(signal) + fit.penalty
        if self.statistic.relative:
            deviation[level <= 0] = np.inf
        return np.array([signal, deviation, level])

    def _errors(self, columns: Floats, fit: Weights) -> Floats:
        statistic, (counts, _, values, repeats) = self.statistic, columns
        is_full = counts.all()
        rows = [values, np.abs(values), counts, repeats, counts > 0, 1 / np.maximum(counts, 1)]
        values, sizes, counts, repeats, filled, shares = around(np.array(rows), self._width)
        weights, ones = statistic.weights(fit, values, self.bandwidth), np.ones(self._width)
        occupied = np.maximum(np.vecdot(filled, ones), 1)
        centred = values - (np.vecdot(values, ones) / occupied)[:, None]
        if not is_full:
            centred *= filled
        signal = statistic.signal(fit, values, np.vecdot(fit.level, values), self.bandwidth)
        errors = np.empty((5, len(values)))  # Regular cells have one row of weights for all.
        norm, gain, repeated, scatter, floor = errors
        norm[:] = np.sqrt(np.vecdot(weights * weights, shares))
        gain[:] = np.vecdot(np.abs(weights), ones)
        repeated[:] = np.vecdot(repeats, ones) / np.maximum(np.vecdot(counts, ones), 1)
        scatter[:] = np.sqrt(np.vecdot(centred, centred) / occupied)
        floor[:] = FLOAT_ERROR * np.vecdot(np.abs(weights), sizes)
        floor += statistic.precision * np.abs(signal)
        return errors
