"""Whether a signal swings, or was still on its way when its samples ended."""

import math

import numpy as np

from stablewatch.core.arrays import Floats
from stablewatch.core.criteria import RateCriterion, statistic_of
from stablewatch.core.present.wording import Wording

_DURATIONS = 1, 2, 4, 8  # over which the last rate is taken, until it is clear
_BINS = 8  # whose means are about independent, even where the noise remembers
_CLEARLY = 3  # standard errors
_LEVEL_SHARE = 0.25  # of a level's tolerance, which it must move by in a duration
# A signal swings if it spends this share of the time in each outer quarter of its range, and goes
# from one to the other so often. Noise keeps to the middle.
_AT_EACH_END = 0.2
_FEWEST_CROSSINGS = 3


def swing(values: Floats) -> tuple[float, float] | None:
    """Return the levels between which a signal swings, or None if it does not."""
    values = values[np.isfinite(values)]
    if len(values) < 2 * _BINS:
        return None
    low, high = np.quantile(values, [0.01, 0.99]).tolist()
    quarter = (high - low) / 4
    is_low, is_high = values < low + quarter, values > high - quarter
    if min(is_low.mean(), is_high.mean()) < _AT_EACH_END:
        return None
    crossings = np.count_nonzero(np.diff(is_high[is_low | is_high]))
    # Readings that change ends at every other sample are noise, or flicker between two steps.
    return (low, high) if _FEWEST_CROSSINGS <= crossings < len(values) / 4 else None


def last_rate(times: Floats, values: Floats, duration: float) -> tuple[float, float]:
    """Estimate the change per unit of time at the end of a signal, and its margin of error.

    Both are 0 if no stretch at the end shows a change clearly.
    """
    usable = np.isfinite(values)
    times = times[usable]
    values = values[usable]
    restarts = np.flatnonzero(np.diff(times) < -duration)
    if len(restarts):  # only the last pass counts
        times = times[restarts[-1] + 1 :]
        values = values[restarts[-1] + 1 :]
    if len(times) < _BINS:
        return 0.0, 0.0
    for count in _DURATIONS:
        rows = np.flatnonzero(times >= times[-1] - count * duration)
        if len(rows) < _BINS:
            rows = np.arange(len(times) - _BINS, len(times))
        if not np.ptp(times[rows]):
            continue
        slope, margin = _binned_slope(times[rows], values[rows])
        if abs(slope) > margin:
            return slope, margin
    return 0.0, 0.0


def _binned_slope(times: Floats, values: Floats) -> tuple[float, float]:
    """Fit a line to the means of a few bins, and return its slope and that slope's margin."""
    x = np.array([part.mean() for part in np.array_split(times, _BINS)])
    y = np.array([part.mean() for part in np.array_split(values, _BINS)])
    x -= x.mean()
    y -= y.mean()
    slope = float(x @ y / (x @ x))
    standard_error = math.sqrt(np.sum((y - slope * x) ** 2) / (_BINS - 2) / (x @ x))
    return slope, _CLEARLY * standard_error


def movement(times: Floats, values: Floats, duration: float, wording: Wording) -> str:
    """Say how a signal moved at its end, as in `falling by 2 K/min`.

    The text is empty unless that was too fast for the criterion.
    """
    slope, margin = last_rate(times, values, duration)
    statistic = statistic_of(wording.criterion)
    is_allowed_direction = statistic.is_change and slope * statistic.side < 0
    if not slope or is_allowed_direction:
        return ""
    level = 1.0
    if statistic.relative:
        level = abs(float(np.median(values[np.isfinite(values)][-_BINS:])))
    limit = statistic.tolerance
    if not statistic.is_change:
        limit *= _LEVEL_SHARE
    per = statistic.per or duration
    least_slope = abs(slope) - margin / _CLEARLY
    if not level or least_slope * per / level <= limit:
        return ""
    way = "falling" if slope < 0 else "rising"
    amount = wording.amount(abs(slope) * per / level, 2)
    over = "" if isinstance(wording.criterion, RateCriterion) else f" in {wording.span(duration)}"
    return f"{way} by {amount}{over}"
