"""Finds where the newest readings are certain to be outside, before the trend has reached them."""

import math

import numpy as np

from stablewatch.core.arrays import Floats, Indices
from stablewatch.core.quantiles import t_quantile
from stablewatch.core.sequential import Budget
from stablewatch.core.windows import window_max, window_sum
from stablewatch.monitor.watch.buffer import RollingBuffer
from stablewatch.monitor.watch.settings import Settings
from stablewatch.monitor.watch.trend import RollingTrend

# The newest readings are those of so many cells, and at least two, so that no spike is enough.
_CELLS, _FEWEST = 3, 2
# A drift is about averages, so it takes one more cell, and a jump of so many durations' tolerance.
# That takes the last duration outside, even from the opposite limit.
_DRIFT_CELLS, _DRIFT_JUMP = 4, 3


class Newest:
    """Holds cells against the levels that the criterion allows them, by the coarsest trend."""

    def __init__(self, settings: Settings, buffer: RollingBuffer, trend: RollingTrend) -> None:
        self._buffer, self._trend, self._length = buffer, trend, settings.window_steps
        self._signal, self._margin = settings.signal, trend.margin
        self._cells = _DRIFT_CELLS if settings.is_drift else _CELLS
        self._leeway = _DRIFT_JUMP * self._length if settings.is_drift else 0

    def departure(self, start: int, stop: int, budget: Budget) -> tuple[int, int] | None:
        """The first of these cells at which that is certain, and the cell at which they left."""
        oldest = max(start - self._margin, self._buffer.first)
        filled, sides = self._excess(oldest, stop)
        found = []
        for excess in sides:
            if not (outside := excess > 0).any():
                continue
            for index in (np.flatnonzero(outside[1:] & outside[:-1]) + 1).tolist():
                within = slice(filled.searchsorted(filled[index] - self._margin), index + 1)
                cells, own, cell = filled[within], excess[within], oldest + int(filled[index])
                count = max(int((cells > cells[-1] - self._cells).sum()), _FEWEST)
                if cell < start or len(cells) < count or not outside[within][-count:].all():
                    continue
                # A spike that is fading counts with what is left of it.
                if min(own[-count:].mean(), own[-1]) > self._margin_of_error(cell, count, budget):
                    found.append((cell, oldest + _start_of(cells, own)))
                    break
        return min(found, default=None)

    def left_by_now(self, budget: Budget) -> int | None:
        """The cell at which they left, if the last cell alone is certain to be outside.

        It is asked once, of a new period, so a spike will seldom be what it meets.
        """
        last = self._buffer.last_filled()
        oldest = max(last - self._margin, self._buffer.first)
        filled, sides = self._excess(oldest, last + 1)
        for excess in sides:
            if excess[-1] > 0 and excess[-1] > self._margin_of_error(last, 1, budget):
                return oldest + _start_of(filled, excess)
        return None

    def _excess(self, start: int, stop: int) -> tuple[Indices, list[Floats]]:
        """Which of these cells have samples, and by how much they lie beyond each limit."""
        counts, _, values = self._buffer.means(start, stop)
        low, high = self._allowed(start, stop)
        [filled], beyond = counts.nonzero(), {1: values - high, -1: low - values}
        return filled, [each[filled] for side, each in beyond.items() if side != -self._signal.side]

    def _allowed(self, start: int, stop: int) -> tuple[Floats | float, Floats | float]:
        """The lowest and highest level at each of these cells. NaN where that is unknown."""
        signal, lag = self._signal, 2 * self._margin
        if signal.spread:  # by the trend that shares a window with the cell
            width = max(self._length - self._margin, 0) + 1
            level = self._level(start - lag + 1 - width, stop - lag)
            highest, lowest = window_max(np.array([level, -level]), width)
            return highest - signal.tolerance, signal.tolerance - lowest
        if signal.per:  # by the newest trend, which lies a bandwidth back
            level = self._level(start - lag, stop - lag)
            cells = self._margin + 1 + self._leeway
            room = signal.tolerance * cells * self._trend.smoother.step / signal.per
            if signal.relative:
                return level * math.exp(-min(room, 100)), level * math.exp(min(room, 100))
            return level - room, level + room
        return signal.centre - signal.tolerance, signal.centre + signal.tolerance

    def _level(self, start: int, stop: int) -> Floats:
        """The trend at these points, and NaN where there is none."""
        level = np.full(stop - start, np.nan)
        if (first := max(start, self._buffer.first)) < stop:
            curve = self._trend.curve(first, stop)
            level[first - start :] = np.where(np.isfinite(curve.deviation), curve.level, np.nan)
        return level

    def _margin_of_error(self, cell: int, count: int, budget: Budget) -> float:
        """Of the mean of so many cells, by how such means lay around the last duration's trend."""
        stop = cell + 1 - 2 * self._margin
        start = max(stop - self._length, self._buffer.first)
        if start >= stop:
            return math.inf
        counts, _, values = self._buffer.means(start + self._margin, stop + self._margin)
        residuals = (values - self._level(start, stop))[counts > 0]
        means = window_sum(residuals[np.isfinite(residuals)], count) / count
        if len(means) < count:
            return math.inf
        tries = budget.period / self._trend.smoother.step / budget.share
        critical = t_quantile(len(means) / count, budget.alpha / tries)
        return critical * math.sqrt(np.mean(means**2))


def _start_of(cells: Indices, excess: Floats) -> int:
    """The cell from which on the excess adds up to the most."""
    return int(cells[::-1][np.nan_to_num(excess[::-1]).cumsum().argmax()])
