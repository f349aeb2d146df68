"""What readings that come in steps can hide.

Without noise, a reading is off by up to half a step, and no averaging removes that. Noise of
standard deviation s steps shrinks this bias by about exp(−2π²s²).
"""

import math
from bisect import bisect_left
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from stablewatch.core.arrays import Floats, Mask

_NEAR_TOP = 0.95


class Resolution(NamedTuple):
    """The step between neighbouring readings."""

    step: float
    # Of readings that stand until they change: how far off they may be, however many there are.
    held: float | None = None

    def bias(self, repeated: Floats, scatter: Floats) -> Floats:
        if self.held is None:
            return bias(self.step, repeated, scatter)
        return np.full(np.shape(scatter), float(self.held))

    def response(self, repeated: Floats, readings: Floats) -> Floats:
        return response(repeated, readings) * (self.held is None)


def find_repeats(changes: Floats, resolution: float | None) -> Mask:
    """Which of these absolute changes between readings leave the reading as it was."""
    return changes <= (resolution or 0) / 2


def learn_resolution(changes: Floats | Collection[float]) -> Resolution:
    """What these nonzero changes suggest. The step is infinite if there are none.

    The smallest change would be wrong after a single interpolated reading, so the step is the
    lower quartile, after dropping jitter in the last digits.

    >>> learn_resolution(np.array([0.5, 1.0, 0.5, 1e-7, 0.5, 0.1, 0.5, 0.5]))
    Resolution(step=0.5, held=None)
    """
    if not len(changes):
        return Resolution(math.inf)
    ordered: Any = np.sort(changes) if isinstance(changes, np.ndarray) else sorted(changes)
    jitter = bisect_left(ordered, ordered[len(ordered) * 9 // 10] / 1000)
    real = len(ordered) - jitter
    return Resolution(float(ordered[jitter + (real - 1) // 4]))


def headroom(score: float) -> float:
    """What a score lacks of 1 or of 100, if it is close to either. Its steps can be no larger."""
    return next((top - score for top in (1, 100) if _NEAR_TOP * top <= score <= top), math.inf)


def of_score(scores: Floats) -> float | None:
    """The resolution of a recorded score, where its headroom says more than its changes do."""
    scores = scores[np.isfinite(scores)]
    changes = np.abs(np.diff(scores))
    room = headroom(float(scores[-1])) if len(scores) else math.inf
    return room if room < learn_resolution(changes[changes > 0]).step else None


def typical_distance(values: Floats) -> float:
    """A scatter that no spike can inflate: the median distance from the median."""
    return float(np.median(np.abs(values - np.median(values))))


def bias(resolution: float, repeated: Floats, scatter: Floats) -> Floats:
    """The largest rounding bias in the mean of some readings.

    Two things show that readings spread over several steps: their cells `scatter`, or few are
    `repeated` (independent ones repeat with a chance near 1/(2√π s)). Up to 1/4 of s² may be
    flicker between two steps rather than noise, so that part earns no credit.
    """
    if resolution in (0, math.inf):
        return np.full(len(scatter), float(resolution))
    spread = np.maximum(
        np.minimum(scatter, 5 * resolution) / resolution,
        1 / (2 * math.sqrt(math.pi) * np.maximum(repeated, 0.05)),
    )
    shrink: Floats = np.exp(-2 * math.pi**2 * np.maximum(spread**2 - 0.25, 0))
    return resolution / 2 * shrink


def response(repeated: Floats, readings: Floats) -> Floats:
    """The least share of a small change in the signal that shows in the mean of its readings.

    Readings that flicker are near the edge of a step, or noisy enough to reach one. The formula is
    a lower bound for normal, Laplace and t₃ noise of any size, at any place within a step. Two of
    the `readings`' changes earn no credit, since one crossing of an edge may have made them.
    """
    share: Floats = 1 - np.minimum(repeated + 2 / np.maximum(readings, 1), 1) ** 2.5
    return share


def widened(bound: Floats, allowance: Floats, response: Floats) -> Floats:
    """A bound on a change in the readings, made one on the signal in the cheaper of two ways."""
    scaled = np.where(response > 0, np.maximum(bound, 0) / np.maximum(response, 1e-9), np.inf)
    return np.minimum(bound + allowance, scaled)


def narrowed(limit: float, allowance: Floats, response: Floats) -> Floats:
    """The largest bound that is within this limit once it is `widened`."""
    return np.maximum(limit - allowance, np.where(response > 0, response * limit, -np.inf))
