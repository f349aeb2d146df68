"""The error of a drift's slope, under several models of the noise at once.

Each model has a standard error, and is believed in proportion to its restricted likelihood. Noise
that looks white so gets a white margin, and a window too short to tell pays for the doubt.
"""

from typing import NamedTuple, Self

import numpy as np

from stablewatch.core.arrays import Floats
from stablewatch.core.drift_lines import CELLS_PER_DURATION, Lines

# The models besides white noise. Each has a share of its variance that remembers, and the time in
# durations in which that correlation falls to 1/e. What remembers for longer is trend. Without the
# last two, a slow wander under white noise would pass for white.
_SHARES, _MEMORIES = np.transpose([(1, 0.05), (1, 0.15), (1, 0.5), (1, 1), (0.3, 0.25), (0.5, 0.6)])
# Two samples on either side of a cell's edge would rule out all memory by their least jitter.
_CLOSEST = 0.5 / CELLS_PER_DURATION
_PRECISION, _MOST_ROUNDS = 1e-10, 100


class SlopeError(NamedTuple):
    """A mixture of t distributions for each window. The last axis of two is the models."""

    errors: Floats
    beliefs: Floats
    freedom: Floats

    @classmethod
    def of(cls, lines: Lines) -> Self:
        """For a flat list of windows."""
        size = np.sqrt(np.vecdot(lines.residuals, lines.residuals))[:, None]
        spread = np.vecdot(lines.times, lines.times)[:, None]
        # These four are at right angles, and of length 1.
        columns = np.stack(
            [
                lines.filled / np.sqrt(lines.filled.sum(axis=1, keepdims=True)),
                lines.times / np.sqrt(spread),
                lines.bend,
                lines.residuals / np.maximum(size, 1e-150),
            ],
            axis=1,
        )
        filled_first = np.argsort(-lines.filled, axis=1, kind="stable")
        columns = np.take_along_axis(columns, filled_first[:, None], axis=2)
        gaps = np.maximum(np.diff(columns[:, 1]) * np.sqrt(spread), _CLOSEST)
        gaps[columns[:, 0, 1:] == 0] = np.inf

        log_size, squares = _whitened(columns, gaps)
        inflation = _variance_of_sum(columns[:, 1], gaps)
        # Log-likelihoods and variances are relative to those of white noise, which comes first.
        evidence = np.zeros((len(size), len(_MEMORIES) + 1))
        evidence[:, 1:] = -log_size - lines.freedom[:, None] / 2 * np.log(squares)
        variances = np.ones_like(evidence)
        variances[:, 1:] = np.maximum(squares * inflation, 1)
        beliefs = np.exp(evidence - evidence.max(axis=1, keepdims=True))
        errors = np.sqrt(variances) * (lines.error * lines.uneven)[:, None]
        return cls(errors, beliefs / beliefs.sum(axis=1, keepdims=True), lines.freedom)

    @property
    def standard_error(self) -> Floats:
        return np.asarray(np.vecdot(self.beliefs, self.errors))

    def tail(self, room: Floats) -> Floats:
        """The chance that the slope is off by more than this, to one side."""
        from scipy.special import stdtr  # slower to import than all of numpy

        tails = stdtr(self.freedom[:, None], -room[:, None] / self.errors)
        return np.asarray(np.vecdot(self.beliefs, tails))

    def margin(self, chance: Floats) -> Floats:
        """The room whose tail is `chance`, by Newton's method on the logarithms of both."""
        from scipy.special import betaln, stdtrit

        quantile, freedom = -stdtrit(self.freedom, chance), self.freedom[:, None]
        peak = np.exp(-betaln(freedom / 2, 0.5)) / np.sqrt(freedom)
        low, high = quantile * self.errors.min(axis=1), quantile * self.errors.max(axis=1)
        room: Floats = quantile * self.standard_error
        for _ in range(_MOST_ROUNDS):
            tail = np.maximum(self.tail(room), 1e-300)
            excess = np.log(tail / chance)
            if not (is_open := np.abs(excess) > _PRECISION).any():
                break
            low, high = np.where(excess > 0, room, low), np.where(excess > 0, high, room)
            scores = room[:, None] / self.errors
            density = peak * (1 + scores**2 / freedom) ** (-(freedom + 1) / 2)
            steepness = np.maximum(np.vecdot(self.beliefs, density * scores), 1e-300) / tail
            guess = room * np.exp(np.clip(excess / steepness, -50, 50))
            guess = np.where((low <= guess) & (guess <= high), guess, (low + high) / 2)
            room = np.where(is_open, guess, room)
        return room


def _whitened(columns: Floats, gaps: Floats) -> tuple[Floats, Floats]:
    """By window and model: half the log-determinant of the residuals' covariance, and the sum of
    their squares once whitened.

    Taking off each bin what the one before predicts leaves noise with a tridiagonal covariance.
    Those of all windows and models are solved as one, in linear time.
    """
    from scipy.linalg.lapack import dpttrf, dpttrs

    kept = np.zeros((len(gaps), len(_MEMORIES), columns.shape[2]))
    kept[..., 1:] = np.exp(-gaps[:, None] / _MEMORIES[:, None])
    share = _SHARES[:, None]
    variances = share * (1 - kept**2) + (1 - share) * (1 + kept**2)
    pivots, factors, _ = dpttrf(variances.ravel(), ((share - 1) * kept).ravel()[1:])
    by_column = columns.swapaxes(0, 1)[:, :, None]
    fresh = by_column - kept * np.roll(by_column, 1, axis=3)
    solved, _ = dpttrs(pivots, factors, fresh.reshape(len(fresh), -1).T)
    products = fresh.transpose(1, 2, 0, 3) @ solved.T.reshape(fresh.shape).transpose(1, 2, 3, 0)
    roots = np.linalg.cholesky(products + 1e-12 * np.eye(len(fresh))).diagonal(axis1=2, axis2=3)
    size = np.sqrt(pivots.reshape(kept.shape).prod(axis=2)) * roots[..., :-1].prod(axis=2)
    return np.log(size), roots[..., -1] ** 2


def _variance_of_sum(weights: Floats, gaps: Floats) -> Floats:
    """w′Σw by window and model, for weights whose squares add up to 1."""
    elapsed = np.zeros_like(weights)
    elapsed[:, 1:] = np.where(np.isfinite(gaps), gaps, 0).cumsum(axis=1)
    growth = np.exp(elapsed[:, None] / _MEMORIES[:, None])
    so_far = (weights[:, None] * growth).cumsum(axis=2) / growth
    return np.asarray(1 + 2 * _SHARES * (np.vecdot(weights[:, None], so_far) - 1))
