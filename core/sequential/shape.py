"""Whether a signal plainly moves within a drift's window, whose average would hide it."""

from typing import NamedTuple

import numpy as np

from stablewatch.core.arrays import Floats, Indices, Mask
from stablewatch.core.grid.cells import Cells
from stablewatch.core.sequential.durations import (
    Durations,
    by_window,
    durations_within,
    quiet_errors,
)
from stablewatch.core.trend.lines import LONGEST

# Quiet errors by which a duration's slope may exceed the tolerance: within a window that is
# certified, at the end of that window's parabola, and later in the period.
INSIDE = 3
_AT_END = 1
_LATER = 12  # with fewer, a large spike that fades would end it


class Windows(NamedTuple):
    """Some windows of a drift, by their last cells and their lengths."""

    cells: Cells
    ends: Indices
    steps: Indices
    logarithm: bool


def least_movement(windows: Windows, end_slopes: Floats) -> Floats:
    """Return the rate per duration that each window's shape shows, beyond the doubt of its noise.

    It is that of the steepest duration within, or that with which the window's parabola ends.
    """
    durations, rows = durations_within(*windows)
    quiet = quiet_errors(by_window(durations.error, rows))
    steepest = np.nanmax(by_window(np.abs(durations.robust_slope), rows), axis=1)
    return np.asarray(np.maximum(steepest - INSIDE * quiet, np.abs(end_slopes) - _AT_END * quiet))


def plainly_moves(cells: Cells, ends: Indices, limits: Floats, logarithm: bool) -> Mask:
    """Mark the ends whose last duration is plainly steeper than its limit, a rate per duration.

    The yardstick is the quiet error of the longest window, or more if the noise has grown since.
    """
    newest = Durations(cells, ends, logarithm)
    excess = np.abs(newest.robust_slope) - limits
    moves = excess > _LATER * newest.white_error
    if moves.any():
        steps = np.minimum(ends[moves], LONGEST)
        durations, rows = durations_within(cells, ends[moves], steps, logarithm)
        moves[moves] = excess[moves] > _LATER * quiet_errors(by_window(durations.error, rows))
    return np.asarray(moves)
