"""Finds where the newest readings are certain to be outside, before the trend has reached them."""

import math

import numpy as np

from stablewatch.core.arrays import Floats, Indices
from stablewatch.core.grid.windows import window_sum
from stablewatch.core.noise.variance import t_quantile
from stablewatch.core.sequential.search import Search
from stablewatch.monitor.watch.intake.buffer import RollingBuffer

_FEWEST = 2  # cells, so that no spike is enough


class Newest:
    """Holds cells against the levels that the criterion allows them, by the coarsest trend."""

    def __init__(self, search: Search, buffer: RollingBuffer) -> None:
        self._search, self._buffer, self._trend = search, buffer, search.trends[0]
        self._statistic, self._margin = search.statistic, self._trend.margin

    def departure(self, start: int, stop: int) -> tuple[int, int] | None:
        """The first of these cells at which that is certain, and the cell at which they left."""
        oldest, newest = max(start - self._margin, self._buffer.first), self._statistic.newest_cells
        filled, sides = self._excess(oldest, stop)
        found = []
        for excess in sides:
            if not (outside := excess > 0).any():
                continue
            for index in (np.flatnonzero(outside[1:] & outside[:-1]) + 1).tolist():
                within = slice(filled.searchsorted(filled[index] - self._margin), index + 1)
                cells, own, cell = filled[within], excess[within], oldest + int(filled[index])
                count = max(int((cells > cells[-1] - newest).sum()), _FEWEST)
                if cell < start or len(cells) < count or not outside[within][-count:].all():
                    continue
                # A spike that is fading counts with what is left of it.
                if min(own[-count:].mean(), own[-1]) > self._margin_of_error(cell, count):
                    found.append((cell, oldest + _start_of(cells, own)))
                    break
        return min(found, default=None)

    def left_by_now(self) -> int | None:
        """The cell at which they left, if the last cell alone is certain to be outside.

        It is asked once, of a new period, so a spike will seldom be what it meets.
        """
        last = self._buffer.last_filled()
        oldest = max(last - self._margin, self._buffer.first)
        filled, sides = self._excess(oldest, last + 1)
        for excess in sides:
            if excess[-1] > 0 and excess[-1] > self._margin_of_error(last, 1):
                return oldest + _start_of(filled, excess)
        return None

    def _excess(self, start: int, stop: int) -> tuple[Indices, list[Floats]]:
        """Which of these cells have samples, and by how much they lie beyond each limit."""
        counts, _, values = self._buffer.means(start, stop)

        def levels(earlier: int) -> Floats:
            return self._level(start - 2 * self._margin - earlier, stop - 2 * self._margin)

        lengths = self._search.length, self._margin, self._buffer.step
        low, high = self._statistic.allowed(levels, *lengths)
        [filled], beyond = counts.nonzero(), {1: values - high, -1: low - values}
        return filled, [
            each[filled] for side, each in beyond.items() if side != -self._statistic.side
        ]

    def _level(self, start: int, stop: int) -> Floats:
        """The trend at these points, and NaN where there is none."""
        level = np.full(stop - start, np.nan)
        if (first := max(start, self._buffer.first)) < stop:
            curve = self._trend.curve(first, stop)
            level[first - start :] = np.where(np.isfinite(curve.deviation), curve.level, np.nan)
        return level

    def _margin_of_error(self, cell: int, count: int) -> float:
        """Of the mean of so many cells, by how such means lay around the last duration's trend."""
        stop = cell + 1 - 2 * self._margin
        start = max(stop - self._search.length, self._buffer.first)
        if start >= stop:
            return math.inf
        counts, _, values = self._buffer.means(start + self._margin, stop + self._margin)
        residuals = (values - self._level(start, stop))[counts > 0]
        means = window_sum(residuals[np.isfinite(residuals)], count) / count
        if len(means) < count:
            return math.inf
        budget = self._search.budget
        tries = budget.period / self._buffer.step / budget.share
        critical = t_quantile(len(means) / count, budget.alpha / tries)
        return critical * math.sqrt(np.mean(means**2))


def _start_of(cells: Indices, excess: Floats) -> int:
    """The cell from which on the excess adds up to the most."""
    return int(cells[::-1][np.nan_to_num(excess[::-1]).cumsum().argmax()])
