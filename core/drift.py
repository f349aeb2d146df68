"""The drift: the least-squares slope over the last δ, 2δ, 4δ or 8δ. See docs/method.md."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stablewatch.core import rounding
from stablewatch.core.arrays import Floats, Indices, Mask
from stablewatch.core.cells import Cells
from stablewatch.core.criteria import Signal
from stablewatch.core.defaults import FEWEST_PER_BANDWIDTH
from stablewatch.core.drift_noise import DriftNoise
from stablewatch.core.quantiles import t_quantiles
from stablewatch.core.sequential import Budget
from stablewatch.core.spikes import without_spikes
from stablewatch.core.verdict import Verdict
from stablewatch.core.weights import around
from stablewatch.core.windows import padded, window_max

# A window's length in durations, and its share of alpha. The longest two get less than is left,
# since holding for a quarter of a duration asks little of them.
SHARES = {1: 0.4, 2: 0.2, 4: 0.1, 8: 0.1}
# The durations that a test looks back over: the longest window, as much again for σ̂, and
# what tells a spike there.
REACH = 18
CELLS_PER_DURATION = 20
_FLOAT_ERROR = 64 * np.finfo(float).eps


class Fits(NamedTuple):
    """Lines over the windows that end at consecutive cells."""

    drift: Floats  # in the unit of the tolerance
    deviation: Floats  # infinite where the window is not whole
    weights: Floats  # a row for each window
    residuals: Floats
    counts: Floats


class Bounds(NamedTuple):
    """For the windows of one length that end at consecutive cells."""

    multiple: int
    deviation: Floats
    margin: Floats  # of its own estimate
    bound: Floats  # with all that must hold besides
    allowance: Floats
    noise: Floats
    p_value: Floats

    def verdict(self, index: int) -> Verdict:
        columns = self.deviation, self.allowance, self.bound, self.p_value, self.noise
        return Verdict(index, *(float(each[index]) for each in columns))


@dataclass(frozen=True)
class Drifts:
    """The windows of one unbroken stretch of cells, of which `length` make a duration."""

    signal: Signal
    cells: Cells
    step: float
    length: int
    resolution: rounding.Resolution
    grid: float  # a step of the readings, which is no spike

    @cached_property
    def final(self) -> int:
        return self.final_of(len(self.cells.counts))

    def final_of(self, cells: int) -> int:
        """How many of so many cells are settled. Two later ones show whether a cell is a spike."""
        filled = np.flatnonzero(self.cells.counts[:cells])
        return int(filled[-2]) if len(filled) > 2 else 0

    @cached_property
    def _cleaned(self) -> tuple[Floats, Floats]:
        """The cells' rows without spikes, and 1 for each cell with a jump that misleads."""
        filled, (values, jumps) = self.cells.counts > 0, np.zeros((2, len(self.cells.counts)))
        readings, jumps[filled] = without_spikes(self.cells.values[filled], self.grid)
        readings = np.log(readings) if self.signal.relative else readings
        values[filled] = readings - readings[-1:]
        misleads = (jumps != 0) & (jumps != self.signal.side)
        return np.array(self.cells._replace(values=values)), misleads.astype(float)

    @cached_property
    def _noise(self) -> DriftNoise:
        return DriftNoise(self._cleaned[0])

    def fits(self, multiple: int, start: int, stop: int) -> Fits:
        """Over the windows that end at the cells from `start` to `stop`."""
        width = multiple * self.length + 1
        counts, offsets, values = around(
            padded(self._cleaned[0][:3], start + 1 - width, stop), width
        )
        mass = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
        times = offsets + np.arange(width)
        times -= np.vecdot(mass, times)[:, None]
        values = values - np.vecdot(mass, values)[:, None]
        weights = mass * times / np.maximum(np.vecdot(mass * times, times), 1e-9)[:, None]
        slope, scale = np.vecdot(weights, values), (self.signal.per or 1) / self.step
        whole = (counts > 0).sum(axis=1) >= 2 * FEWEST_PER_BANDWIDTH
        whole[: max(width - 1 - start, 0)] = False
        drift, side = slope * scale, self.signal.side
        deviation = np.where(whole, side * drift if side else np.abs(drift), np.inf)
        return Fits(drift, deviation, weights * scale, values - slope[:, None] * times, counts)

    def blocked(self, start: int, stop: int, hindsight: bool = False) -> Mask:
        """Which of these cells come within a duration of a jump that misleads.

        With `hindsight` a jump at the cell itself is left out, which a look may have missed.
        """
        places = _places(start, stop, self.length)[:, : self.length - hindsight]
        return np.asarray(self._cleaned[1].take(places, mode="clip").any(axis=1))

    def bounds(
        self, budget: Budget, start: int, stop: int, hindsight: bool = False
    ) -> list[Bounds]:
        """For each length of which some window is whole."""
        if self.length + (hold := max(self.length // 4, 1)) >= stop:
            return []
        found, floor = [], np.where(self.blocked(start, stop, hindsight), np.inf, -np.inf)
        for multiple, share in SHARES.items():
            if multiple * self.length + hold >= stop:
                break
            # Between two windows that do not overlap, the chance of an error starts afresh.
            tries = max(budget.period / budget.duration / multiple, 1) / share / budget.share
            own = self._bounds(multiple, budget.alpha, tries, start - hold, stop)
            bound, p_value = window_max(np.array([own.bound, own.p_value]), hold + 1)
            refuted = floor >= self.signal.tolerance
            own = Bounds(multiple, *(np.asarray(column)[hold:] for column in own[1:]))
            p_value = np.where(refuted, 1, p_value)
            found.append(own._replace(bound=np.maximum(bound, floor), p_value=p_value))
            # A longer window does not count while a shorter one is clearly outside.
            known = np.isfinite(own.deviation)
            floor = np.maximum(floor, np.where(known, own.deviation, 0) - own.noise)
            floor[~known] = np.inf
        return found

    def _bounds(self, multiple: int, alpha: float, tries: float, start: int, stop: int) -> Bounds:
        from scipy.special import stdtr  # slower to import than all of numpy

        fits, size = self.fits(multiple, start, stop), multiple * self.length
        block = max(size // 4, 1)
        sigma, freedom = self._noise.over(size, start, stop)
        norm = np.sqrt(np.vecdot(fits.weights / np.maximum(fits.counts, 1), fits.weights))
        # σ̂ is an average. A disturbance at an end of the window, where the weights are large,
        # must count with its own effect on the line.
        effects = np.zeros((stop - start, size + 2 * block))
        np.multiply(fits.weights, fits.residuals, out=effects[:, block : block + size + 1])
        totals = effects.cumsum(axis=1)
        blocks = totals[:, block:] - totals[:, :-block]
        local = np.sqrt(np.vecdot(blocks, blocks) / block)
        noise = np.maximum(sigma * np.maximum(norm, 1e-200), local)

        allowance, response, error = self._rounding(fits, start - size, stop)
        unrounded = fits.deviation + t_quantiles(freedom, alpha / tries) * noise + error
        bound = rounding.widened(unrounded, allowance, response)
        tolerance = self.signal.tolerance
        limit = np.maximum(
            tolerance - allowance, np.where(response > 0, response * tolerance, -np.inf)
        )
        known = np.isfinite(bound)
        room = np.where(known, limit - error, 0) - np.where(known, fits.deviation, 0)
        tail = stdtr(freedom, -room / np.where(known, np.maximum(noise, 1e-200), 1))
        p_value = np.where(known, np.minimum(tries * tail, 1), 1)
        usable = np.isfinite(unrounded)
        hidden = np.where(usable, bound, 0) - np.where(usable, unrounded, 0)
        margin = np.where(known, bound, np.inf) - np.where(known, fits.deviation, 0)
        return Bounds(multiple, fits.deviation, margin, bound, hidden, noise, p_value)

    def _rounding(self, fits: Fits, first: int, stop: int) -> tuple[Floats, Floats, Floats]:
        """What could hide in the steps, the share of a change that shows, and the float error."""
        levels, repeats = around(padded(self.cells[2:4], first, stop), fits.counts.shape[1])
        readings, filled = np.maximum(fits.counts.sum(axis=1), 1), fits.counts > 0
        level = np.where(filled, levels, np.inf).min(axis=1) if self.signal.relative else 1.0
        repeated, gain = repeats.sum(axis=1) / readings, np.abs(fits.weights).sum(axis=1)
        scatter = np.sqrt(np.vecdot(fits.residuals * filled, fits.residuals) / filled.shape[1])
        level = np.where(np.isfinite(level), level, 1)
        bias = self.resolution.bias(repeated, scatter * level)
        bias[(repeated == 1) & self.resolution.rules_out_rest] = np.inf
        allowance = np.where(np.isinf(bias), 1, gain / level) * bias
        error = _FLOAT_ERROR * gain * np.abs(levels).max(axis=1) / level + 1e-9 * np.abs(fits.drift)
        return allowance, self.resolution.response(repeated, readings), error


def _places(start: int, stop: int, width: int) -> Indices:
    """A row of cells for each window."""
    return np.arange(start, stop)[:, None] + np.arange(1 - width, 1)
