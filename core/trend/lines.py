"""The windows of a drift: their cells averaged into bins, and a line through each."""

from typing import NamedTuple

import numpy as np

from stablewatch.core.arrays import Floats, Indices, Mask
from stablewatch.core.grid.cells import Cells
from stablewatch.core.grid.windows import padded

CELLS_PER_DURATION = 20
# The lengths of the windows, in steps from the first cell to the last. Each is about √2 times the
# one before.
STEPS = np.array([10, 20, 28, 40, 56, 80, 112, 160])
SHORTEST = 1  # the index of the length that is one duration. The length before it can only veto.
LONGEST = int(STEPS[-1])
# With about 40 bins at most, the noise is judged at the frequencies that matter to the slope.
CELLS_PER_BIN = np.array([1, 1, 1, 1, 2, 2, 4, 4])
_MOST_BINS = 41
# A parabola takes three, and the noise needs as many again.
FEWEST_BINS = 6
_PARABOLA = 3  # the degrees of freedom that it takes
MOST_FREEDOM = _MOST_BINS - _PARABOLA
_TINY = 1e-200
_JUST_ROUNDING = 1e-14  # of the values. Equal ones get a slope this small from the arithmetic.


class Lines(NamedTuple):
    """Least-squares lines through windows, with times in durations.

    `filled`, `times` and `values` have a last axis for the bins.
    """

    filled: Floats  # 1 for a bin with samples; the others are 0 throughout
    times: Floats  # counted from their mean
    values: Floats
    bins: Floats  # how many have samples
    spread: Floats  # the sum of the squared times
    slope: Floats

    def only(self, chosen: Mask) -> "Lines":
        """Return the chosen windows, as a flat list."""
        return Lines(*(field[chosen] for field in self))


class Fits(NamedTuple):
    """The noise around some lines, once a parabola is taken off.

    `bend` and `residuals` have a last axis for the bins.
    """

    bend: Floats  # the part of the squared times that no line explains, scaled to a length of 1
    residuals: Floats  # from a parabola
    level: Floats
    freedom: Floats
    error: Floats  # of the slope, if the noise is white. It is raised where the ends are noisier
    scatter: Floats  # of the bins around the line
    end_slope: Floats  # of the parabola, at the last bin

    def only(self, chosen: Mask) -> "Fits":
        """Return the chosen windows."""
        return Fits(*(field[chosen] for field in self))


def _layout() -> tuple[Indices, Indices]:
    """Return the number of cells in each window's bins, and how far before its end each starts.

    The oldest bin takes the odd cell. Bins without cells fill the rows up.
    """
    widths = np.zeros((len(STEPS), _MOST_BINS), np.intp)
    for row, steps, width in zip(widths, STEPS, CELLS_PER_BIN, strict=True):
        bins, odd = divmod(steps + 1, width)
        row[:bins] = width
        row[0] += odd
    before = widths.cumsum(axis=1) - widths
    return widths, np.maximum(STEPS[:, None] - before, 0)


_WIDTHS, _STARTS = _layout()


def even_times(length: int) -> Floats:
    """Return the bins' times in a window whose cells are all alike. `length` indexes STEPS."""
    widths = _WIDTHS[length]
    starts = _STARTS[length]
    return np.asarray(((widths - 1) / 2 - starts)[widths > 0] / CELLS_PER_DURATION)


def bin_means(cells: Cells, ends: Indices, logarithm: bool) -> Floats:
    """Average the cells into the bins of the windows of each length that end at `ends`.

    The result holds three arrays by end, length and bin: whether the bin has samples, its time and
    its value. Each cell counts once, however many samples it has, so the line is an average over
    time.
    """
    first, stop = int(ends[0]) - LONGEST, int(ends[-1]) + 1
    counts, offsets, values = padded(cells[:3], first, stop)
    filled = counts > 0
    if logarithm:
        values = np.log(np.where(filled, values, 1))
    size = stop - first
    sums = np.zeros((3, _WIDTHS.max() + 1, size))  # over 0, 1, 2 … cells from each on
    sums[:, 1] = filled, filled * (np.arange(size) + offsets), values
    for width in range(2, sums.shape[1]):
        np.add(sums[:, 1, :-1], sums[:, width - 1, 1:], out=sums[:, width, :-1])
    sums[1:] /= np.maximum(sums[0], 1)
    sums[0] = sums[0] > 0
    sums[1] /= CELLS_PER_DURATION
    places = (ends - first)[:, None, None] + (_WIDTHS * size - _STARTS)
    return sums.reshape(3, -1).take(places, axis=1)


def fit_lines(filled: Floats, times: Floats, values: Floats) -> Lines:
    """Fit a least-squares line through the bins of each window."""
    bins = np.maximum(np.vecdot(filled, filled), 1)
    times = times - (np.vecdot(times, filled) / bins)[..., None]
    times *= filled
    spread = np.maximum(np.vecdot(times, times), 1e-9)
    slope = np.vecdot(times, values) / spread
    slope[np.abs(slope) < _JUST_ROUNDING * np.abs(values[..., 0])] = 0
    return Lines(filled, times, values, bins, spread, slope)


def fit_parabolas(lines: Lines) -> Fits:
    """Estimate the noise around each line, and from it the standard error of its slope.

    The lines are a flat list of whole windows. The noise is taken around a parabola, so that a
    smooth approach does not count as noise.
    """
    filled, times, values, bins, spread, slope = lines
    level = np.vecdot(values, filled) / bins
    squares = times * times
    off_line = values - level[:, None] * filled - slope[:, None] * times
    bend = squares - (spread / bins)[:, None] * filled
    skew = np.vecdot(squares, times) / spread
    bend -= skew[:, None] * times
    bend_size = np.sqrt(np.vecdot(bend, bend))
    bend /= bend_size[:, None]
    bent = np.vecdot(off_line, bend)
    residuals = off_line - bent[:, None] * bend
    end_slope = slope + bent / bend_size * (2 * times.max(axis=1) - skew)
    freedom = bins - _PARABOLA
    white = np.vecdot(residuals, residuals) / freedom / spread

    # A fit follows its outermost bins, so a residual shows only this share of a bin's variance.
    shown = (1 - 1 / bins)[:, None] - squares / spread[:, None] - bend * bend
    by_bin = np.vecdot(residuals * residuals, squares / np.maximum(shown, 1e-9)) / spread**2
    error = np.sqrt(np.maximum(white, by_bin) + _TINY)
    scatter = np.sqrt(np.vecdot(off_line, off_line) / bins)
    return Fits(bend, residuals, level, freedom, error, scatter, end_slope)


def is_whole(lines: Lines, ends: Indices) -> Mask:
    """Tell which windows begin within the cells, and have enough bins with samples."""
    return (ends[:, None] >= STEPS) & (lines.bins >= FEWEST_BINS)
