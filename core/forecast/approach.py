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
_STEEP, _SPACING = 0.9, 3  # of the steepest slope, between points this far apart
# The slower time constant, as a share of the fitted stretch, and the faster as a share of that.
_SLOW = np.geomspace(0.03, 10, 160)
_FAST = np.array([0.1, 0.25, 0.5, 0.8])
_CLEAR = 8  # times the noise that the signal must have moved
# Residuals follow a pattern if neighbours correlate by this much, at this share of the height.
_PATTERN, _VISIBLE = 0.6, 0.015
_MOST_WANDER = 0.9  # of that correlation, which keeps the variance finite
_SECOND_LAG = 2 * np.log(len(_FAST)) + 3  # what the squares must fall by to be worth one
# It is a ramp if a tenth of the curves has a time constant of so many stretches.
_RAMP = 2.5


class Curves(NamedTuple):
    """Each column is one curve."""

    start: float
    final: Floats
    sizes: Floats  # of the two exponentials at the start
    constants: Floats  # their time constants
    noise: float  # of a point around them

    def at(self, times: Floats, order: int = 0) -> Floats:
        """A row for each time. With an `order`, of that derivative."""
        decays = np.exp(-(times - self.start)[:, None, None] / self.constants)
        sizes = self.sizes / (-self.constants) ** order
        return np.asarray((0 if order else self.final) + (sizes * decays).sum(axis=1))

    def each_at(self, times: Floats) -> Floats:
        """For a row of times for each curve."""
        decays = np.exp(-(times - self.start) / self.constants[..., None])
        return np.asarray(self.final[:, None] + (self.sizes[..., None] * decays).sum(axis=0))

    def some(self, chosen: Indices) -> "Curves":
        sizes, constants = self.sizes[:, chosen], self.constants[:, chosen]
        return self._replace(final=self.final[chosen], sizes=sizes, constants=constants)


class Outlook(NamedTuple):
    """What a search has seen last."""

    plan: Plan
    cells: Cells  # the latest
    now: float  # the time of the next cell
    resolution: Resolution
    budget: Budget


def fit_approach(times: Floats, values: Floats, counts: Floats) -> Curves | None:
    """From the steepest part on, or else from a later one. None where no approach fits."""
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
    """The curves, and whether the model fits at all."""
    span, size, weights = times[-1] - times[0], len(times), np.sqrt(counts / counts.mean())
    if not (height := float(np.ptp(values))):
        return None, True
    x, y = (times - times[0]) / span, (values - values[-1]) / height * weights
    constants = np.array([np.tile(_SLOW, len(_FAST)), np.outer(_FAST, _SLOW).ravel()])
    decays = np.exp(-x / constants[..., None])
    design = np.stack([np.ones_like(decays[0]), *decays], axis=2) * weights[:, None]
    # With one lag, and with two.
    fits = [_least_squares(design[: len(_SLOW), :, :2], y)]
    if _CLEAR**2 * fits[0].squares.min() > 2 * size:  # a second lag would not mend that
        return None, False
    fits.append(_least_squares(design, y))
    residuals = min((each.residuals[each.squares.argmin()] for each in fits), key=lambda r: r @ r)

    noise = max(float(np.sqrt(residuals @ residuals / (size - 4))), 1e-9)
    wander = float(np.clip(residuals[1:] @ residuals[:-1] / (size * noise**2), 0, _MOST_WANDER))
    if _CLEAR * noise > 1 or (wander > _PATTERN and noise > _VISIBLE):
        return None, False
    # Residuals that go together tell less than as many that do not.
    variance = noise**2 * (1 + wander) / (1 - wander) * (1 + 4 / size)
    squares = np.concatenate([each.squares for each in fits]) / variance
    squares[len(_SLOW) :] += _SECOND_LAG
    chances = np.exp((squares.min() - squares) / 2).cumsum()
    drawn = chances.searchsorted((np.arange(DRAWS) + 0.5) / DRAWS * chances[-1])
    scatter = np.sqrt(variance) * np.random.default_rng(0).standard_normal((DRAWS, 3))

    terms, has_two = np.zeros((DRAWS, 3)), drawn >= len(_SLOW)
    drawn = np.where(has_two, drawn - len(_SLOW), drawn)
    for fit, own, width in zip(fits, (~has_two, has_two), (2, 3), strict=True):
        errors = np.linalg.solve(fit.root[drawn[own]], scatter[own, :width, None])[..., 0]
        terms[own, :width] = fit.terms[drawn[own]] + errors
    if np.quantile(constants[0, drawn], 0.9) > _RAMP:
        return None, True
    final, *sizes = height * terms.T
    own = np.array(sizes), span * constants[:, drawn]
    return Curves(times[0], values[-1] + final, *own, height * noise), True


class _Fits(NamedTuple):
    """One for each design."""

    terms: Floats
    residuals: Floats
    squares: Floats
    root: Floats  # of the normal equations


def _least_squares(design: Floats, values: Floats) -> _Fits:
    basis, root = np.linalg.qr(design)
    parts = values @ basis
    residuals = values - (basis @ parts[..., None])[..., 0]
    root = root + 1e-12 * np.eye(design.shape[2])
    terms = np.linalg.solve(root, parts[..., None])[..., 0]
    return _Fits(terms, residuals, np.vecdot(residuals, residuals), root)
