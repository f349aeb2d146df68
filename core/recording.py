"""A finished recording: checked, sorted, and laid on a grid."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from stablewatch.core import rounding
from stablewatch.core.arrays import Floats, Mask, as_samples
from stablewatch.core.cells import CELLS_PER_BANDWIDTH, Cells, cell_of, steps_in, sum_by_cell
from stablewatch.core.errors import LARGEST, DataError
from stablewatch.core.settings import TIME_FUZZ, NanRule, default_max_gap
from stablewatch.core.trend import FEWEST_PER_BANDWIDTH

FEWEST_SAMPLES = 12

# A grid finer than the coarsest is used while it stays this cheap.
_MOST_CELLS_PER_BANDWIDTH = 64
_MOST_CELLS = 4000


@dataclass(frozen=True)
class Recording:
    times: Floats  # strictly increasing
    values: Floats  # finite
    faults: Floats  # the times of readings that no certified window may rest on

    @classmethod
    def of(cls, times: ArrayLike | None, values: ArrayLike, nan: NanRule) -> Self:
        """Sort by time. Of several readings at one time, the first counts."""
        moments, readings = as_samples(times, values)
        finite = np.abs(readings) < LARGEST
        faulty = ~finite if nan == "block" else ~finite & ~np.isnan(readings)
        kept, firsts = np.unique(moments[finite], return_index=True)
        if len(kept) < FEWEST_SAMPLES:
            raise DataError(
                f"the test needs at least {FEWEST_SAMPLES} finite values at different times, "
                f"and got {len(kept)}"
            )
        return cls(kept, readings[finite][firsts], moments[faulty])

    @property
    def span(self) -> float:
        return float(self.times[-1] - self.times[0])

    def interval(self, bandwidth: float) -> float:
        """The usual time between samples, where a burst counts as one."""
        cells = cell_of((self.times - self.times[0]) * (CELLS_PER_BANDWIDTH / bandwidth))
        between = np.diff(self.times)[np.diff(cells) != 0]
        return float(np.median(between)) if len(between) else self.span


@dataclass(frozen=True)
class Grid:
    """A recording in cells, with the empty middle of each long gap cut out."""

    step: float
    cells: Cells
    times: Floats  # of each cell
    clear: Mask  # which cells are at least a bandwidth away from every end, long gap and fault
    positions: Floats  # of each sample
    resolution: float

    @classmethod
    def of(
        cls, recording: Recording, bandwidth: float, max_gap: float | None, resolution: float | None
    ) -> Self:
        interval = recording.interval(bandwidth)
        if interval * FEWEST_PER_BANDWIDTH > bandwidth * (1 + TIME_FUZZ):
            raise DataError(
                f"samples are {interval:g} apart, too few for a bandwidth of {bandwidth:g}; "
                f"use a bandwidth of {5 * interval:g} or more"
            )
        elapsed = recording.times - recording.times[0]
        step = _step(elapsed, interval, bandwidth)
        uncut = elapsed / step
        longest = 2 * steps_in(bandwidth, step) + 2
        cut = np.cumsum(np.maximum(np.floor(np.diff(uncut, prepend=0)) - longest, 0))
        positions = uncut - cut

        changes = np.abs(np.diff(recording.values, prepend=recording.values[0]))
        repeated = rounding.find_repeats(changes, resolution)
        firsts, sums = sum_by_cell(positions, recording.values, repeated)
        occupied = cell_of(positions[firsts])
        dense = np.zeros((4, occupied[-1] + 1))
        dense[:, occupied] = sums
        index = np.arange(dense.shape[1])
        offsets = (index + np.interp(index, occupied, cut[firsts])) * step

        limit = default_max_gap(bandwidth, interval) if max_gap is None else max_gap
        gaps = np.flatnonzero(np.diff(elapsed) > limit * (1 + TIME_FUZZ))
        faults = recording.faults - recording.times[0]
        opens = np.sort(np.concatenate([[-np.inf, elapsed[-1]], elapsed[gaps], faults]))
        closes = np.sort(np.concatenate([[0, np.inf], elapsed[gaps + 1], faults]))
        reach = bandwidth - step * TIME_FUZZ
        # No break is in reach when as many have closed behind a point as have opened ahead of it.
        clear = np.searchsorted(opens, offsets + reach) == np.searchsorted(closes, offsets - reach)

        if resolution is None:
            resolution = rounding.learn_resolution(changes[~repeated])
        times = recording.times[0] + offsets
        return cls(step, Cells.from_sums(dense), times, clear, positions, resolution)


def _step(elapsed: Floats, interval: float, bandwidth: float) -> float:
    """A multiple or a whole fraction of the sampling interval, so that grid and samples line up."""
    intervals = np.diff(elapsed)
    # The mean of the regular intervals is free of the rounding in any single one.
    regular = intervals[np.abs(intervals - interval) < interval / 100]
    if len(regular):
        interval = float(regular.mean())
    coarsest = bandwidth / CELLS_PER_BANDWIDTH
    if interval > coarsest:
        return interval / steps_in(interval, coarsest)
    finest = max(bandwidth / _MOST_CELLS_PER_BANDWIDTH, float(elapsed[-1]) / _MOST_CELLS)
    most = math.floor(coarsest / interval + TIME_FUZZ)
    return interval * max(min(steps_in(finest, interval), most), 1)
