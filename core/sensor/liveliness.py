"""Whether a sensor can come to rest, by how its readings have been changing.

A run is a stretch of equal readings. A coarse sensor at rest got there by slowing down to single
steps. One that was lively to the end has stuck or clipped. See docs/method.md.
"""

import math
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

LATEST = 6  # changes, which show how the readings arrived
LEAP = 2.2  # steps. Printed steps are uneven, such as 0.1 and 0.2 for a step of 0.18.
_SLOWED = 3  # times, within twice the latest changes. A fast approach slows by far more.
_FLICKER_LEVELS = 3  # two, and a lone spike
_MANY_SIZES = 5  # of change. One or two printed steps come in up to four.
_OF_ROUNDING = 0.1  # the variance that rounding adds, in steps squared: 1/12, or more near edges
_TWO_STEPS = 1.5  # or more, however they are printed
_MANY_LEVELS = 7  # at which readings turned round. A quiet sensor slows down over fewer.
_JUMP = 20  # times the largest of the latest changes
# Readings are the same but for their last digits if they differ by less than both of these
# shares: of their size, and of their recent range.
_JITTER_OF_SIZE = 1e-5
_JITTER_OF_RANGE = 1e-2


class Runs(NamedTuple):
    """The readings and lengths of the recent runs that are over.

    `readings` has one more entry at its end, for the run in progress.
    """

    readings: list[float]
    lengths: list[int]

    @classmethod
    def of(cls, readings: list[float], lengths: list[int], now: float) -> Self:
        """Build the runs, and merge those whose readings differ only in their last digits."""
        jitter = min(_JITTER_OF_SIZE * abs(now), _JITTER_OF_RANGE * (max(readings) - min(readings)))
        levels: list[float] = []
        totals: list[int] = []
        for reading, length in zip([*readings, now], [*lengths, 0], strict=True):
            level = next((seen for seen in levels if abs(seen - reading) <= jitter), reading)
            if levels and level == levels[-1]:
                totals[-1] += length
            else:
                levels.append(level)
                totals.append(length)
        return cls(levels, totals[:-1])

    @property
    def changes(self) -> list[float]:
        """Return the change in the reading from each run to the next."""
        return [after - before for before, after in pairwise(self.readings)]

    @property
    def unclipped(self) -> list[int]:
        """Return the runs' lengths, without those at a limit where it may be clipping now."""
        now = self.readings[-1]
        runs = zip(self.readings, self.lengths, strict=False)
        is_limit = now in (min(self.readings), max(self.readings))
        return [length for reading, length in runs if not (is_limit and reading == now)]

    def usual_rest(self, resolution: float | None) -> float:
        """Return for how many readings the sensor may well stand still. Infinity means for ever."""
        if self._arrived_in_one_jump():
            return LATEST
        if len(self.lengths) < LATEST:
            return math.inf
        longest = max(self.unclipped)
        step = resolution or min(map(abs, self.changes[:-1]))
        return longest if self._arrived_at_speed(step) else max(longest, self._rest_in_noise(step))

    def _arrived_in_one_jump(self) -> bool:
        """Tell whether the readings jumped to where they stand, as to a sensor's power-on value."""
        sizes = [abs(change) for change in self.changes[-LATEST - 1 :]]
        return len(sizes) > 1 and sizes[-1] > _JUMP * max(sizes[:-1])

    def _arrived_at_speed(self, step: float) -> bool:
        """Tell whether the readings leapt, or moved at every update, and did not slow down."""
        changes = self.changes[-2 * LATEST :]
        lengths = self.lengths[-2 * LATEST :]
        leaps = sum(abs(change) > LEAP * step for change in changes[-LATEST:])
        is_fast = 2 * leaps > LATEST or _moves_freely(changes, lengths)
        paces = [abs(change) / length for change, length in zip(changes, lengths, strict=True)]
        earlier = changes[: -LATEST // 2]  # the last few may flicker, or be cut short by a limit
        is_one_way = min(earlier) > 0 or max(earlier) < 0
        has_slowed = is_one_way and _SLOWED * max(paces[-LATEST // 2 :]) < max(paces)
        is_flicker = len(set(self.readings[-LATEST - 1 :])) <= _FLICKER_LEVELS
        return is_fast and not (has_slowed or is_flicker)

    def _rest_in_noise(self, step: float) -> float:
        """Return the readings after which the noise would more likely than not have left a step.

        Noise of s steps keeps one reading on its step with a chance of at most 2Φ(1/2s) − 1.
        """
        if not self._shows_noise(step):
            return math.inf
        # Second differences ignore a ramp. Within a run they are 0, so two of its readings do.
        bends = np.diff(np.repeat(self.readings[:-1], np.minimum(self.lengths, 2)), 2) / step
        variance = float(bends @ bends) / 6 / sum(self.unclipped) - _OF_ROUNDING
        leaves = math.erfc(1 / math.sqrt(8 * variance)) if variance > 0 else 0
        return math.log(0.5) / math.log1p(-min(leaves, 0.5)) if leaves else math.inf

    def _shows_noise(self, step: float) -> bool:
        """Tell whether the readings turned round more than a quiet sensor's do at a few edges."""
        readings = np.array(self.readings)
        fall = (np.maximum.accumulate(readings) - readings).max()
        rise = (readings - np.minimum.accumulate(readings)).max()
        pairs = zip(self.readings[1:], pairwise(self.changes), strict=False)
        turns = [reading for reading, (before, after) in pairs if before * after < 0]
        has_swung = min(fall, rise) > _TWO_STEPS * step and len(turns) >= LATEST
        return bool(has_swung or len(set(turns)) >= _MANY_LEVELS)


def _moves_freely(changes: list[float], lengths: list[int]) -> bool:
    """Tell whether the sensor changed at each of its updates, and not always by the same step.

    A logger may read each update several times, and then records runs of about one length.
    """
    sizes = len({f"{abs(change):.5g}" for change in changes[:-1]})
    if len(lengths) < 2 * LATEST:
        return False
    if max(lengths) == 1:
        return sizes > 1
    return max(lengths) - min(lengths) <= 1 and sizes >= _MANY_SIZES
