"""The long-run deviation σ of the noise, for the windows of a drift."""

import numpy as np

from stablewatch.core.arrays import Floats
from stablewatch.core.cells import Cells
from stablewatch.core.estimate import deviation_of, freedom_of, growth_of
from stablewatch.core.variance import contrast_terms
from stablewatch.core.windows import padded, window_sum


class DriftNoise:
    """Estimates σ on one stretch of cells. Windows of several lengths share its contrasts."""

    def __init__(self, rows: Floats) -> None:
        self._rows = rows  # those of `Cells`
        self._terms: dict[int, Floats] = {}

    def over(self, size: int, start: int, stop: int) -> tuple[Floats, Floats]:
        """σ̂ and ν for the windows of `size` steps that end at these cells, from twice each window.

        The estimate of noise that remembers grows with the length of the blocks, and is taken to
        go on growing up to that of the window. A random walk doubles it with each doubling. What
        grows faster is a bend in the signal, which is no error of the window's average.
        """
        blocks, span = [max(size // parts, 1) for parts in (4, 8, 20)], 2 * size + 1
        sums = [self._sums(block, span, start, stop) for block in blocks]
        sigma, half, short = map(deviation_of, sums)
        growth = np.minimum(np.maximum(growth_of(sigma, half), growth_of(half, short)), 2)
        most = 10 * deviation_of(self._sums(blocks[-1], size + 1, start, stop))
        grown = np.minimum(np.maximum(sigma, half) * growth**2, most)
        [counts] = padded(self._rows[:1], start + 1 - span, stop)
        freedom = freedom_of(sums[0], counts, blocks[0], span)
        return np.where(np.isfinite(sigma), grown, np.inf), freedom

    def _sums(self, block: int, span: int, start: int, stop: int) -> Floats:
        """Of the contrasts within the `span` cells that end at each of these."""
        if block not in self._terms:  # the first block of a contrast may jut out of the stretch
            cells = Cells(*padded(self._rows, -block, self._rows.shape[1]))
            self._terms[block] = contrast_terms(cells, block)
        terms = padded(self._terms[block], start + 1 - span + block, stop + 1 - 2 * block)
        return window_sum(terms, span - 3 * block + 1)
