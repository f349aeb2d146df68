"""Where a settling signal may end up, given that it need not keep to the fitted curves.

A real signal may stop short of its curve, or have a slower lag that has not shown yet. So the
range runs from where the signal stands to well beyond where the curves end.
"""

from typing import NamedTuple

import numpy as np

from stablewatch.core.arrays import Floats
from stablewatch.core.forecast.approach import Curves
from stablewatch.core.statistics import Statistic

_QUANTILES = 0.05, 0.5, 0.95
# These four are fitted to real heat runs.
_WAY_MISFIT = 1.5  # times the way that the curves have left
_SLOW_LAG = 0.08  # the most that an unseen lag adds, as a share of the way so far
_SETBACK = 0.25  # how far the signal may fall back, as a share of that lag
_LASTING = 3  # fitted stretches, for which such a lag may keep up the latest pace
_WIDEST = 0.5  # the share of the way so far that a range may span and still say something
_FEWEST_POINTS = 4  # of which a pace is taken


class FinalLevel(NamedTuple):
    """The level at which a signal is expected to end, with its range."""

    middle: float
    low: float
    high: float
    reach: float  # how far the signal gets if its latest pace lasts

    def is_outside(self, statistic: Statistic) -> bool:
        """Tell whether the range misses the tolerance, even if the latest pace lasts.

        A warning is asked for again and again, so it needs more evidence than the range does.
        """
        if statistic.is_change:
            return False
        ends = np.array([self.low - self.reach, self.high + self.reach]) - statistic.centre
        candidates = np.append(ends, np.clip(0, *ends))
        return bool(statistic.size(candidates).min() > statistic.tolerance)


def final_level(curves: Curves, times: Floats, values: Floats, now: float) -> FinalLevel | None:
    """Return the final level, or None while its range is too wide to say something."""
    first, present = np.median(curves.at(np.array([curves.start, now])), axis=1).tolist()
    way = abs(present - first)
    least, middle, most = np.quantile(curves.final - present, _QUANTILES).tolist()
    reach = _LASTING * _latest_pace(times, values, curves.start)
    # A slow lag shows as a slope, so a signal that has come to rest hides none.
    lag = min(_SLOW_LAG * way, reach)
    below, above = (_SETBACK * lag, lag) if present > first else (lag, _SETBACK * lag)
    low = present + _WAY_MISFIT * min(least, 0) - below
    high = present + _WAY_MISFIT * max(most, 0) + above
    if high - low > _WIDEST * way:
        return None
    return FinalLevel(present + middle, low, high, reach)


def _latest_pace(times: Floats, values: Floats, start: float) -> float:
    """Return a bound on the slope in the last third of the fitted stretch, per such stretch.

    The slope is that of the points, since the curves level off whether or not the signal does.
    """
    ages = (times[-1] - times) / (times[-1] - start)
    count = max(int((ages <= 1 / 3).sum()), _FEWEST_POINTS)
    terms, covariance = np.polyfit(ages[-count:], values[-count:] - values[-1], 1, cov=True)
    return float(abs(terms[0]) + 2 * np.sqrt(covariance[0, 0]))
