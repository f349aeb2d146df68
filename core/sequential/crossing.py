"""When a drift came within its tolerance, and when it left.

In heavy noise no single duration can tell, and the first that looks level is too early. So curves
are fitted to the whole approach, and the time is read off them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stablewatch.core.arrays import Floats, Indices, Mask
from stablewatch.core.grid.cells import Cells
from stablewatch.core.sequential.durations import Durations, quiet_errors
from stablewatch.core.sequential.shape import INSIDE
from stablewatch.core.statistics import Statistic
from stablewatch.core.trend.lines import CELLS_PER_DURATION

_DOUBT = 0.5  # quiet errors, by which a duration must exceed the tolerance to raise a doubt
_MOST_POINTS = 80  # that are fitted
# A curve is a line, plus a ramp that levels off at a knee. The knee is rounded over one of these
# lengths in durations, which makes anything from a corner to an exponential.
_ROUNDINGS = np.array([0.05, 0.2, 0.4, 0.7, 1, 1.5, 2.2, 3.3])
_KNEES = np.linspace(0, 0.95, 32) ** 2  # as shares of the fitted stretch
_BEFORE = 3  # roundings before the stretch, where a knee leaves an exponential
_OVERSHOOTS = np.linspace(-1, 2, 16)  # roundings, at which a curve passes its final level
_STRAIGHT = 3  # the log-odds for a plain line before the data, which also pay for the knee's terms
_MOST_WANDER = 0.9  # of the correlation between neighbouring residuals
_DRAWS = 200
_SCATTER = np.random.default_rng(0).standard_normal((2, _DRAWS))
_SAFE = 0.99  # of the curves, which are within the tolerance from the safe onset on


class Crossing(NamedTuple):
    """The cell from which on each duration's drift is within the tolerance."""

    likely: int
    safe: int  # seldom too early


def settling(cells: Cells, statistic: Statistic, limit: float) -> Crossing:
    """Find where the drift came within `limit`, a rate per duration, in cells that end within it.

    The durations that are plainly outside or surely inside bracket the answer.
    """
    ends = np.arange(CELLS_PER_DURATION, len(cells.counts))
    durations = Durations(cells, ends, statistic.relative)
    [quiet] = quiet_errors(durations.error[None])
    steepness = statistic.size(durations.slope)
    first = _after_last(statistic.size(durations.robust_slope) > limit + INSIDE * quiet)
    undoubted = max(_after_last(steepness > limit + _DOUBT * quiet), first)
    [inside] = (steepness[undoubted:] < limit - INSIDE * quiet).nonzero()
    last = undoubted + int(inside[0]) if len(inside) else len(ends) - 1
    if last == first:
        return Crossing(first, first)
    starts = _fitted_starts(cells.part(first, len(cells.counts)), statistic, limit)
    likely, safe = np.minimum(first + np.quantile(starts, [0.5, _SAFE]), last)
    # No curve follows every signal, so the safe onset also waits for the last doubt.
    return Crossing(round(likely), max(round(safe), undoubted))


def _after_last(marks: Mask) -> int:
    """Return the place after the last mark, or 0 if there is none. The very last does not count."""
    return int(marks[:-1].nonzero()[0].max(initial=-1)) + 1


def leaving(cells: Cells, statistic: Statistic, limit: float) -> int:
    """Return the cell at which the drift left `limit`, in cells that begin within it."""
    backwards = Cells(*(column[::-1] for column in cells))._replace(offsets=-cells.offsets[::-1])
    mirrored = replace(statistic, side=-statistic.side)
    return len(cells.counts) - 1 - settling(backwards, mirrored, limit).likely


def _fitted_starts(cells: Cells, statistic: Statistic, limit: float) -> Indices:
    """Draw curves by how well they fit, and return the cell from which on each is within."""
    times, values = _points(cells, statistic.relative)
    shapes = _shapes(times[-1])
    ramps = _curves(times, shapes)

    centred = times - times.mean()
    spread = centred @ centred
    slope, tilts = values @ centred / spread, ramps @ centred / spread
    off_line = values - values.mean() - slope * centred
    bends = ramps - ramps.mean(axis=1, keepdims=True) - tilts[:, None] * centred
    sizes = np.maximum(np.vecdot(bends, bends), 1e-30)
    heights = bends @ off_line / sizes
    gains = heights**2 * sizes  # by which each knee lowers the sum of squares
    best = int(gains.argmax())
    variance = _variance(off_line - heights[best] * bends[best])

    # The plain line comes last.
    evidence = np.append(gains / variance / 2 - np.log(len(gains)), _STRAIGHT)
    chances = np.exp(evidence - evidence.max()).cumsum()
    drawn = chances.searchsorted((np.arange(_DRAWS) + 0.5) / _DRAWS * chances[-1])
    has_knee = drawn < len(gains)
    drawn = np.minimum(drawn, len(gains) - 1)
    height = has_knee * (heights[drawn] + _SCATTER[0] * np.sqrt(variance / sizes[drawn]))
    tilt = slope - height * tilts[drawn] + _SCATTER[1] * np.sqrt(variance / spread)

    curves = _curves(np.arange(len(cells.counts)) / CELLS_PER_DURATION, shapes[drawn])
    rises = curves[:, CELLS_PER_DURATION:] - curves[:, :-CELLS_PER_DURATION]
    is_outside = statistic.size(tilt[:, None] + height[:, None] * rises) >= limit
    return np.asarray((is_outside * np.arange(1, rises.shape[1] + 1)).max(axis=1))


def _points(cells: Cells, logarithm: bool) -> tuple[Floats, Floats]:
    """Average the filled cells into a few points, and return their times and values."""
    [filled] = cells.counts.nonzero()
    values = np.log(cells.values[filled]) if logarithm else cells.values[filled]
    rows = np.array([cells.positions[filled] / CELLS_PER_DURATION, values - values[-1]])
    starts = np.arange(0, len(filled), -(-len(filled) // _MOST_POINTS))
    times, means = np.add.reduceat(rows, starts, axis=1) / np.diff(starts, append=len(filled))
    return times, means


def _shapes(length: float) -> Floats:
    """Return a row for each curve over so many durations: its knee, rounding and kind."""
    shapes = []
    for rounding in _ROUNDINGS:
        shapes += [(knee, rounding, False) for knee in (-_BEFORE * rounding, *(_KNEES * length))]
        shapes += [(knee * rounding, rounding, True) for knee in _OVERSHOOTS]
    return np.array(shapes)


def _curves(times: Floats, shapes: Floats) -> Floats:
    """Return a row of values for each shape: a ramp that levels off, or one that overshoots."""
    knees, roundings, overshoots = shapes.T[..., None]
    ramps = roundings * np.logaddexp(0, (knees - times) / roundings)
    humps = (knees - times) * np.exp(-times / roundings)
    return np.asarray(np.where(overshoots, humps, ramps))


def _variance(residuals: Floats) -> float:
    """Return the residuals' variance, raised where neighbours go together and so tell less."""
    squares = float(residuals @ residuals) + 1e-200
    wander = np.clip(residuals[1:] @ residuals[:-1] / squares, 0, _MOST_WANDER)
    return float(squares / max(len(residuals) - 5, 1) * (1 + wander) / (1 - wander))
