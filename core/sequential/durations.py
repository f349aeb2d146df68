"""The single durations within a drift's window, and whether one of them plainly moves.

A movement inflates the standard error of each duration that it touches, and so hides itself. The
quiet durations show how large the noise really is.
"""

from functools import cached_property

import numpy as np

from stablewatch.core.arrays import Floats, Indices
from stablewatch.core.grid.cells import Cells
from stablewatch.core.noise.mixture import slope_errors
from stablewatch.core.noise.models import EVEN_PRIORS
from stablewatch.core.trend.lines import (
    CELLS_PER_DURATION,
    FEWEST_BINS,
    SHORTEST,
    fit_lines,
    fit_parabolas,
)

_QUIET = 0.25  # the share of a window's durations whose error is below its quiet error
_MEDIAN_SIZE = 0.6745  # of a standard normal
_WALK = 1.2  # the variance of a line's rise through a random walk, in that of the walk itself
_CELLS = np.arange(-CELLS_PER_DURATION, 1)  # of a duration, counted from its last
_EARLIER, _LATER = np.triu_indices(len(_CELLS), 1)


class Durations:
    """The windows of one duration that end at some cells. Rates are per duration.

    Each array has an entry for each end, which is NaN where the samples are too few.
    """

    def __init__(self, cells: Cells, ends: Indices, logarithm: bool) -> None:
        places = ends[:, None] + _CELLS
        self._is_known = np.count_nonzero(cells.counts[places], axis=1) >= FEWEST_BINS
        places = places[self._is_known]
        filled = cells.counts[places] > 0
        values = cells.values[places]
        if logarithm:
            values = np.log(np.where(filled, values, 1))
        times = (_CELLS + cells.offsets[places]) / CELLS_PER_DURATION
        self._lines = fit_lines(filled * 1.0, times, values)
        self._readings = cells.counts[places].sum(axis=1)

    @cached_property
    def slope(self) -> Floats:
        """Return the least-squares slope."""
        return self._by_end(self._lines.slope)

    @cached_property
    def robust_slope(self) -> Floats:
        """Return the median slope between two cells, which no single spike can move."""
        times = np.where(self._lines.filled, self._lines.times, np.nan)
        values = self._lines.values
        rises = values[:, _LATER] - values[:, _EARLIER]
        spans = np.maximum(times[:, _LATER] - times[:, _EARLIER], 1e-9)
        return self._by_end(quantiles(rises / spans, 0.5))

    @cached_property
    def white_error(self) -> Floats:
        """Return the slope's standard error under white noise that is as rough as most cells."""
        return self._by_end(self._roughness / np.sqrt(6 * self._lines.spread))

    @cached_property
    def error(self) -> Floats:
        """Return the slope's standard error.

        It is at most that of a random walk as rough as most cells, for a signal that has a step in
        every duration.
        """
        lines = self._lines
        lengths = np.full(len(lines.bins), SHORTEST)
        noise = slope_errors(lines, fit_parabolas(lines), lengths, self._readings, EVEN_PRIORS)
        of_walk = self._roughness * np.sqrt(_WALK * lines.bins / 2)
        return self._by_end(np.minimum(noise.standard_error, of_walk))

    @cached_property
    def _roughness(self) -> Floats:
        """Return the standard deviation of the cells' second differences, by their median size."""
        values = np.where(self._lines.filled, self._lines.values, np.nan)
        filled_first = np.argsort(np.isnan(values), axis=1, kind="stable")
        bends = np.diff(np.take_along_axis(values, filled_first, axis=1), 2)
        return quantiles(np.abs(bends), 0.5) / _MEDIAN_SIZE

    def _by_end(self, figures: Floats) -> Floats:
        """Spread the figures of the durations that have enough samples over all ends."""
        spread = np.full(len(self._is_known), np.nan)
        spread[self._is_known] = figures
        return spread


def quiet_errors(errors: Floats) -> Floats:
    """Return the quiet error of each row of durations' errors."""
    return quantiles(errors, _QUIET)


def durations_within(
    cells: Cells, ends: Indices, steps: Indices, logarithm: bool
) -> tuple[Durations, Indices]:
    """Return the durations within the windows of so many `steps` that end at these cells.

    The second result has a row for each window, with the places of its durations among them. Those
    of a shorter window are filled up with -1, for `by_window`.
    """
    ages = np.arange(steps.max() - CELLS_PER_DURATION + 1)
    is_within = ages <= steps[:, None] - CELLS_PER_DURATION
    distinct, places = np.unique((ends[:, None] - ages)[is_within], return_inverse=True)
    rows = np.full(is_within.shape, -1)
    rows[is_within] = places
    return Durations(cells, distinct, logarithm), rows


def by_window(figures: Floats, rows: Indices) -> Floats:
    """Arrange the figures of `durations_within` in its rows, the newest first and then NaN."""
    return np.append(figures, np.nan)[rows]


def quantiles(rows: Floats, share: float) -> Floats:
    """Return the value below which this share of each row lies. NaN is left out.

    numpy's own `nanquantile` goes through the rows one by one, which is slow.
    """
    known = np.count_nonzero(~np.isnan(rows), axis=1)
    places = (share * known).astype(np.intp)
    return np.asarray(np.sort(rows, axis=1)[np.arange(len(rows)), places])
