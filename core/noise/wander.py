"""How far noise that remembers may carry the readings across a window.

Blocks of half a bandwidth cannot show that, so the drift's models of the noise are asked.
"""

import numpy as np

from stablewatch.core.arrays import Floats, Mask
from stablewatch.core.grid.cells import Cells
from stablewatch.core.grid.windows import window_sum
from stablewatch.core.noise.mixture import Mixture, slope_errors
from stablewatch.core.noise.models import MEMORIES, PRIORS, SHARES
from stablewatch.core.trend.lines import (
    CELLS_PER_DURATION,
    FEWEST_BINS,
    STEPS,
    fit_lines,
    fit_parabolas,
)

# Each window is cut up as a drift's window of two durations is. Fewer bins could not tell white
# noise from a random walk.
_LENGTH = 3
_BINS = int(STEPS[_LENGTH]) + 1
_DURATIONS = STEPS[_LENGTH] / CELLS_PER_DURATION
# A spread has the margin of its trend besides, so it needs less fear of a memory than a drift.
_PRIORS = np.minimum(PRIORS, 3) / 3
# Overlapping windows give a random walk this many times the chances. It was set by simulation.
_OVERLAPS = 3
_IS_SLOW = SHARES * MEMORIES > 0.1  # for each model but white noise
_AT_ONCE = 512  # windows, which bounds the memory that they take


def wander_margin(cells: Cells, least: Floats, chance: float, logarithm: bool) -> Floats:
    """Raise each window's `least` margin to the change across it that the noise seldom exceeds.

    `chance` says how seldom. A window with too few samples to tell keeps its margin.
    """
    span = len(cells.counts) - len(least) + 1
    margins = least.copy()
    for start in range(0, len(least), _AT_ONCE):
        part = cells.part(start, start + _AT_ONCE + span - 1)
        is_known, noise = _change_errors(part, span, logarithm)
        if noise:
            windows = start + np.flatnonzero(is_known)
            is_short = noise.tail(least[windows]) > chance / _OVERLAPS
            chances = np.full(np.count_nonzero(is_short), chance / _OVERLAPS)
            margins[windows[is_short]] = noise.only(is_short).margin(chances)
    return margins


def wanders(cells: Cells) -> bool:
    """Tell whether the noise in these cells more likely than not wanders slowly."""
    if len(cells.counts) < FEWEST_BINS:
        return False
    _, noise = _change_errors(cells, len(cells.counts), logarithm=False)
    return bool(noise and noise.beliefs[0, 1:][_IS_SLOW].sum() > 0.5)


def _change_errors(cells: Cells, span: int, logarithm: bool) -> tuple[Mask, Mixture | None]:
    """Mark the windows that have enough samples, and model the error of the change across each."""
    filled_cells, positions, totals, readings = _bin_sums(cells, span, logarithm)
    shares = 1 / np.maximum(filled_cells, 1)
    times = positions * shares * _DURATIONS / span
    lines = fit_lines(np.sign(filled_cells), times, totals * shares)

    is_known = lines.bins >= FEWEST_BINS
    if not is_known.any():
        return is_known, None
    lines = lines.only(is_known)
    lengths = np.full(len(lines.bins), _LENGTH)
    counts = readings[is_known].sum(axis=1)
    noise = slope_errors(lines, fit_parabolas(lines), lengths, counts, _PRIORS)
    return is_known, noise._replace(errors=noise.errors * _DURATIONS)


def _bin_sums(cells: Cells, span: int, logarithm: bool) -> Floats:
    """Sum up each bin of each window: the filled cells, their positions, values and readings."""
    filled = cells.counts > 0
    values = np.log(np.where(filled, cells.values, 1)) if logarithm else cells.values
    columns = np.array([filled, filled * cells.positions, values, cells.counts], float)
    edges = np.arange(_BINS + 1) * span // _BINS
    widths = np.diff(edges)
    starts = np.arange(len(filled) - span + 1)[:, None] + edges[:-1]
    sums = np.zeros((len(columns), *starts.shape))
    for width in set(widths.tolist()) - {0}:
        sums[..., widths == width] = window_sum(columns, width)[:, starts[:, widths == width]]
    return sums
