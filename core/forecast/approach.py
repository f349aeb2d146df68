"""Fits a signal that settles: a final level and one or two decaying exponentials.

No single fit is trusted. Curves are drawn in proportion to how well they fit, so that whatever is
worked out from them comes with a range.
"""

from typing import NamedTuple

import numpy as np

from stablewatch.core.arrays import Floats, Indices
from stablewatch.core.grid.cells import Cells
from stablewatch.core.grid.rounding import Resolution
from stablewatch.core.sequential.boundary import Budget
from stablewatch.core.sequential.search import Plan

DRAWS = 200
_FEWEST_POINTS = 10  # twice the five parameters
_TRIES = 3  # each without the first third of the one before
_STEEP = 0.9  # The fit begins at this share of the steepest slope.
_SPACING = 3  # points, over which that slope is taken
# The slower time constant, as a share of the fitted stretch, and the faster as a share of that.
_SLOW = np.geomspace(0.03, 10, 160)
_FAST = np.array([0.1, 0.25, 0.5, 0.8])
_CLEAR = 8  # times the noise that the signal must have moved
# Residuals follow a pattern if neighbours correlate by this much, at this share of the height.
_PATTERN = 0.6
_VISIBLE = 0.015
_MOST_WANDER = 0.9  # of that correlation, which keeps the variance finite
_SECOND_LAG = 2 * np.log(len(_FAST)) + 3  # what the squares must fall by to be worth one
# It is a ramp if a tenth of the curves has a time constant of so many stretches.
_RAMP = 2.5


class Curves(NamedTuple):
    """Curves that the signal may be following. The last axis of each array is the curves."""

    start: float
    final: Floats
    sizes: Floats  # of the two exponentials at the start
    constants: Floats  # their time constants

    def at(self, times: Floats, order: int = 0) -> Floats:
        """Return all curves' values, or their derivative of this `order`, with a row per time."""
        decays = np.exp(-(times - self.start)[:, None, None] / self.constants)
        sizes = self.sizes / (-self.constants) ** order
        return np.asarray((0 if order else self.final) + (sizes * decays).sum(axis=1))

    def each_at(self, times: Floats) -> Floats:
        """Return each curve's values at its own row of `times`."""
        decays = np.exp(-(times - self.start) / self.constants[..., None])
        return np.asarray(self.final[:, None] + (self.sizes[..., None] * decays).sum(axis=0))

    def some(self, chosen: Indices) -> "Curves":
        """Return the curves with these indices."""
        sizes = self.sizes[:, chosen]
        constants = self.constants[:, chosen]
        return self._replace(final=self.final[chosen], sizes=sizes, constants=constants)


class Outlook(NamedTuple):
    """The latest state of a search, from which a forecast starts."""

    plan: Plan
    cells: Cells  # the latest
    now: float  # the time of the next cell
    resolution: Resolution
    budget: Budget


def fit_approach(times: Floats, values: Floats, counts: Floats) -> Curves | None:
    """Fit curves to a settling signal, or return None if no approach fits.

    The fit begins at the steepest part, or at a later one if that does not fit.
    """
    first = 0
    for _ in range(_TRIES):
        if len(times) - first < _FEWEST_POINTS:
            return None
        later, earlier = slice(first + _SPACING, None), slice(first, -_SPACING)
        slopes = np.abs(values[later] - values[earlier]) / (times[later] - times[earlier])
        first += int((slopes >= _STEEP * slopes.max()).argmax())
        if len(times) - first < _FEWEST_POINTS:
            return None
        curves, is_final = _fit(times[first:], values[first:], counts[first:])
        if is_final:
            return curves
        first += (len(times) - first) // 3
    return None


def _fit(times: Floats, values: Floats, counts: Floats) -> tuple[Curves | None, bool]:
    """Return the curves through these points, or None, and whether that answer is final.

    It is not final if the model misfits, since a later start may mend that. A constant or a ramp
    is final, and has no curves.
    """
    span = times[-1] - times[0]
    size = len(times)
    height = float(np.ptp(values))
    if not height:
        return None, True
    weights = np.sqrt(counts / counts.mean())
    scaled_times = (times - times[0]) / span
    scaled_values = (values - values[-1]) / height * weights
    constants = np.array([np.tile(_SLOW, len(_FAST)), np.outer(_FAST, _SLOW).ravel()])
    decays = np.exp(-scaled_times / constants[..., None])
    design = np.stack([np.ones_like(decays[0]), *decays], axis=2) * weights[:, None]
    one_lag = _least_squares(design[: len(_SLOW), :, :2], scaled_values)
    if _CLEAR**2 * one_lag.squares.min() > 2 * size:  # a second lag would not mend that
        return None, False
    two_lags = _least_squares(design, scaled_values)

    noise, wander = _noise_of_best(one_lag, two_lags)
    if _CLEAR * noise > 1 or (wander > _PATTERN and noise > _VISIBLE):
        return None, False
    # Residuals that go together tell less than as many that do not.
    variance = noise**2 * (1 + wander) / (1 - wander) * (1 + 4 / size)
    drawn, terms = _draw(one_lag, two_lags, variance)
    if np.quantile(constants[0, drawn], 0.9) > _RAMP:
        return None, True
    final, *sizes = height * terms.T
    curves = Curves(
        start=times[0],
        final=values[-1] + final,
        sizes=np.array(sizes),
        constants=span * constants[:, drawn],
    )
    return curves, True


class _Fits(NamedTuple):
    """Least-squares fits to the same values, with a row for each choice of time constants."""

    terms: Floats
    residuals: Floats
    squares: Floats
    root: Floats  # of the normal equations


def _least_squares(design: Floats, values: Floats) -> _Fits:
    """Fit the values to each of a stack of design matrices."""
    basis, root = np.linalg.qr(design)
    parts = values @ basis
    residuals = values - (basis @ parts[..., None])[..., 0]
    root = root + 1e-12 * np.eye(design.shape[2])
    terms = np.linalg.solve(root, parts[..., None])[..., 0]
    return _Fits(terms, residuals, np.vecdot(residuals, residuals), root)


def _noise_of_best(one_lag: _Fits, two_lags: _Fits) -> tuple[float, float]:
    """Return the size of the best fit's residuals, and the correlation between neighbours."""
    candidates = [fits.residuals[fits.squares.argmin()] for fits in (one_lag, two_lags)]
    residuals = min(candidates, key=lambda candidate: candidate @ candidate)
    size = len(residuals)
    noise = max(float(np.sqrt(residuals @ residuals / (size - 4))), 1e-9)
    wander = float(np.clip(residuals[1:] @ residuals[:-1] / (size * noise**2), 0, _MOST_WANDER))
    return noise, wander


def _draw(one_lag: _Fits, two_lags: _Fits, variance: float) -> tuple[Indices, Floats]:
    """Draw fits in proportion to their likelihood, and scatter their terms by their errors.

    Return the index of each draw's time constants, and its final level and two sizes.
    """
    squares = np.concatenate([one_lag.squares, two_lags.squares]) / variance
    squares[len(_SLOW) :] += _SECOND_LAG
    chances = np.exp((squares.min() - squares) / 2).cumsum()
    drawn = chances.searchsorted((np.arange(DRAWS) + 0.5) / DRAWS * chances[-1])
    scatter = np.sqrt(variance) * np.random.default_rng(0).standard_normal((DRAWS, 3))

    has_two = drawn >= len(_SLOW)
    drawn = np.where(has_two, drawn - len(_SLOW), drawn)
    terms = np.zeros((DRAWS, 3))
    for fits, chosen, width in ((one_lag, ~has_two, 2), (two_lags, has_two, 3)):
        errors = np.linalg.solve(fits.root[drawn[chosen]], scatter[chosen, :width, None])[..., 0]
        terms[chosen, :width] = fits.terms[drawn[chosen]] + errors
    return drawn, terms
