"""How far noise that remembers may carry the readings across a window.

Blocks of half a bandwidth cannot show that, so the drift's models of the noise are asked.
"""

import numpy as np

from stablewatch.core.arrays import Floats, Mask
from stablewatch.core.grid.cells import Cells
from stablewatch.core.noise.mixture import Mixture, slope_errors
from stablewatch.core.noise.variance import t_quantile
from stablewatch.core.trend.lines import (
    CELLS_PER_DURATION,
    FEWEST_BINS,
    SHORTEST,
    fit_lines,
    fit_parabolas,
)
from stablewatch.core.trend.weights import around

_BINS = CELLS_PER_DURATION + 1  # as in a drift's shortest window
# Overlapping windows give a random walk this many times the chances. It was set by simulation.
_OVERLAPS = 3
_AT_ONCE = 512  # windows, which bounds the memory that they take


def wander_margin(cells: Cells, span: int, chance: float, logarithm: bool) -> Floats:
    """Return, for each window of `span` cells, the change across it that noise seldom exceeds.

    `chance` says how seldom. A window with too few samples to tell gets 0.
    """
    starts = range(0, len(cells.counts) - span + 1, _AT_ONCE)
    parts = (cells.part(start, start + _AT_ONCE + span - 1) for start in starts)
    return np.concatenate([_margins(part, span, chance, logarithm) for part in parts])


def wanders(cells: Cells) -> bool:
    """Tell whether the noise in these cells is more likely a random walk than anything else."""
    _, noise = _slope_errors(cells, len(cells.counts), logarithm=False)
    return bool(noise and noise.beliefs[0, -1] > 0.5)


def _margins(cells: Cells, span: int, chance: float, logarithm: bool) -> Floats:
    """Work out `wander_margin` for a few windows."""
    is_known, noise = _slope_errors(cells, span, logarithm)
    margins = np.zeros(len(is_known))
    if noise:
        margins[is_known] = t_quantile(float(_BINS), chance / _OVERLAPS) * noise.tail_error
    return margins


def _slope_errors(cells: Cells, span: int, logarithm: bool) -> tuple[Mask, Mixture | None]:
    """Mark the windows that have enough samples, and model the errors of their slopes.

    Each window counts as one duration long.
    """
    filled = cells.counts > 0
    values = np.log(np.where(filled, cells.values, 1)) if logarithm else cells.values
    columns = around(np.array([filled, cells.offsets, values, cells.counts]), span).copy()
    columns[1] += columns[0] * np.arange(span)
    starts = np.arange(_BINS) * span // _BINS
    filled_cells, positions, totals, readings = np.add.reduceat(columns, starts, axis=2)
    shares = 1 / np.maximum(filled_cells, 1)
    lines = fit_lines(np.sign(filled_cells), positions * shares / span, totals * shares)

    is_known = lines.bins >= FEWEST_BINS
    if span < _BINS or not is_known.any():
        return is_known, None
    lines = lines.only(is_known)
    lengths = np.full(len(lines.bins), SHORTEST)
    counts = readings[is_known].sum(axis=1)
    return is_known, slope_errors(lines, fit_parabolas(lines), lengths, counts)
