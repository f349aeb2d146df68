import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from stablewatch.core import rounding
from stablewatch.core.arrays import Floats, Mask
from stablewatch.core.cells import CELLS_PER_BANDWIDTH, PHASE, Cells, cell_of, steps_in, sum_by_cell
from stablewatch.core.defaults import TIME_FUZZ, NanRule, default_max_gap, is_too_slow
from stablewatch.core.errors import LARGEST, DataError

FEWEST_SAMPLES = 12

# A grid finer than the coarsest is used while it stays this cheap.
_MOST_CELLS_PER_BANDWIDTH = 64
_MOST_CELLS = 4000


@dataclass(frozen=True)
class Recording:
    """A finished recording: checked, sorted, and laid on a grid."""

    times: Floats  # strictly increasing
    readings: Floats  # finite
    reference: Floats  # to be subtracted from them
    faults: Floats  # the times of readings that no certified window may rest on

    @classmethod
    def of(cls, times: Floats, readings: Floats, reference: Floats, nan: NanRule) -> Self:
        """Sort by time. Of several readings at one time, the first counts."""
        _refuse_passes(times)
        sizes = np.maximum(np.abs(readings), np.abs(reference))
        finite = sizes < LARGEST
        faulty = ~finite if nan == "block" else ~finite & ~np.isnan(sizes)
        kept, firsts = np.unique(times[finite], return_index=True)
        if len(kept) < FEWEST_SAMPLES:
            raise DataError(
                f"the test needs at least {FEWEST_SAMPLES} finite values at different times, "
                f"and got {len(kept)}"
            )
        return cls(kept, readings[finite][firsts], reference[finite][firsts], times[faulty])

    @cached_property
    def values(self) -> Floats:
        return self.readings - self.reference

    def can_trim(self, duration: float, bandwidth: float) -> bool:
        """Whether a window can stay a bandwidth away from both ends, with a grid step to spare."""
        return duration + (2 + 2 / CELLS_PER_BANDWIDTH) * bandwidth <= self.span

    def has_room(self, duration: float, bandwidth: float, max_gap: float) -> bool:
        """Whether some window fits between the gaps and faults."""
        gaps = np.flatnonzero(np.diff(self.times) > max_gap)
        starts = np.sort(np.concatenate([self.times[:1], self.times[gaps + 1], self.faults]))
        ends = np.sort(np.concatenate([self.times[-1:], self.times[gaps], self.faults]))
        return len(starts) == 1 or bool((ends - starts).max() >= duration + 2.1 * bandwidth)

    @property
    def span(self) -> float:
        return float(self.times[-1] - self.times[0])

    @property
    def covered(self) -> float:
        """The span without its great gaps, such as the days between two runs in one file."""
        intervals = np.diff(self.times)
        return float(intervals[intervals <= max(self.span / 20, 10 * np.median(intervals))].sum())

    def interval(self, bandwidth: float) -> float:
        """The usual time between samples, where a burst counts as one."""
        cells = np.floor((self.times - self.times[0]) * (CELLS_PER_BANDWIDTH / bandwidth) + PHASE)
        between = np.diff(self.times)[np.diff(cells) != 0]
        return float(np.median(between)) if len(between) else self.span


@dataclass(frozen=True)
class Grid:
    """A recording in cells, with the empty middle of each long gap cut out."""

    step: float
    cells: Cells
    elapsed: Floats  # at each cell
    start: float
    breaks: tuple[Floats, Floats]  # when each end, long gap and fault begins, and when it is over
    positions: Floats  # of each sample
    resolution: rounding.Resolution

    @classmethod
    def of(
        cls,
        recording: Recording,
        bandwidth: float,
        max_gap: float | None,
        resolution: float | None,
        trim: bool = True,
        cells: int | None = None,
    ) -> Self:
        """Without `trim`, empty cells are added at both ends, so that trend points reach them.

        With `cells`, a bandwidth has exactly so many, as in a watch.
        """
        interval = recording.interval(bandwidth)
        if is_too_slow(interval, bandwidth):
            raise DataError(
                f"samples are {interval:g} apart, too few for a bandwidth of {bandwidth:g}; "
                f"use a bandwidth of {5 * interval:g} or more"
            )
        elapsed = recording.times - recording.times[0]
        step = bandwidth / cells if cells else _step(elapsed, interval, bandwidth)
        uncut = elapsed / step
        margin = steps_in(bandwidth, step)
        longest, padding = 2 * margin + 2, 0 if trim else margin
        cut = np.cumsum(np.maximum(np.floor(np.diff(uncut, prepend=0)) - longest, 0))
        positions = uncut - cut + padding

        changes = np.abs(np.diff(recording.readings, prepend=recording.readings[0]))
        repeated = rounding.find_repeats(changes, resolution)
        firsts, sums = sum_by_cell(positions, recording.values, repeated)
        occupied = cell_of(positions[firsts])
        dense = np.zeros((len(sums), occupied[-1] + 1 + padding))
        dense[:, occupied] = sums
        index = np.arange(dense.shape[1])
        offsets = (index - padding + np.interp(index, occupied, cut[firsts])) * step

        limit = default_max_gap(bandwidth, interval) if max_gap is None else max_gap
        gaps = np.flatnonzero(np.diff(elapsed) > limit * (1 + TIME_FUZZ))
        faults = recording.faults - recording.times[0]
        first, last = (0, elapsed[-1]) if trim else (-np.inf, np.inf)
        opens = np.sort(np.concatenate([[-np.inf, last], elapsed[gaps], faults]))
        closes = np.sort(np.concatenate([[first, np.inf], elapsed[gaps + 1], faults]))

        steps = rounding.Resolution(resolution or 0)
        if resolution is None:
            steps = rounding.learn_resolution(changes[~repeated])
        filled, start = Cells.from_sums(dense), recording.times[0]
        # Without the last digits, the cells of regular samples are alike and share their weights.
        filled.offsets.round(11, out=filled.offsets)
        return cls(step, filled, offsets, start, (opens, closes), positions, steps)

    @property
    def times(self) -> Floats:
        return self.start + self.elapsed

    def clear(self, distance: float) -> Mask:
        """Which cells are at least this far from every break."""
        (opens, closes), reach = self.breaks, distance - self.step * TIME_FUZZ
        # No break is in reach when as many have closed behind a cell as have opened ahead of it.
        ahead, behind = (
            opens.searchsorted(self.elapsed + reach),
            closes.searchsorted(self.elapsed - reach),
        )
        clear: Mask = ahead == behind
        return clear


def _refuse_passes(times: Floats) -> None:
    """Sorting would interleave two runs over the same times, and average them."""
    cuts = np.flatnonzero(np.diff(times) < 0) + 1
    if not 0 < len(cuts) <= len(times) / 20:
        return
    runs = sorted((run[0], run[-1]) for run in np.split(times, cuts) if len(run) >= 3)
    for (_, end), (start, _) in pairwise(runs):
        if start < end and ((start <= times) & (times <= end)).sum() >= FEWEST_SAMPLES:
            raise DataError(
                f"the times go back and cover the stretch from {start:g} on twice; "
                "test each pass on its own"
            )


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
