"""The error of an estimate, under several models of the noise at once.

Each model has a standard error, and is believed in proportion to its restricted likelihood. Noise
that looks white so gets a white margin, and a window too short to tell pays for the doubt.
"""

from typing import NamedTuple

import numpy as np

from stablewatch.core.arrays import Floats, Indices, Mask
from stablewatch.core.noise.models import PRIORS, WHITE_PRIOR, weigh
from stablewatch.core.trend.lines import Fits, Lines

# Newton's method stops at either of these.
_PRECISION = 1e-10
_MOST_ROUNDS = 100


class Mixture(NamedTuple):
    """The error of each window's estimate, as a mixture of t distributions.

    `errors` and `beliefs` have a row for each window and a column for each model of the noise.
    """

    errors: Floats
    beliefs: Floats
    freedom: Floats

    @property
    def standard_error(self) -> Floats:
        """Return the models' standard errors, averaged by how much each is believed."""
        return np.asarray(np.vecdot(self.beliefs, self.errors))

    def only(self, chosen: Mask) -> "Mixture":
        """Return the chosen windows."""
        return Mixture(*(field[chosen] for field in self))

    def tail(self, room: Floats) -> Floats:
        """Return the chance that the estimate is off by more than `room`, to one side."""
        from scipy.special import stdtr  # slower to import than all of numpy

        tails = stdtr(self.freedom[:, None], -room[:, None] / self.errors)
        return np.asarray(np.vecdot(self.beliefs, tails))

    def margin(self, chance: Floats) -> Floats:
        """Return the room whose `tail` is `chance`, by Newton's method on their logarithms."""
        from scipy.special import betaln, stdtrit

        quantile = -stdtrit(self.freedom, chance)
        freedom = self.freedom[:, None]
        peak = np.exp(-betaln(freedom / 2, 0.5)) / np.sqrt(freedom)
        low, high = quantile * self.errors.min(axis=1), quantile * self.errors.max(axis=1)
        room: Floats = quantile * self.standard_error
        for _ in range(_MOST_ROUNDS):
            tail = np.maximum(self.tail(room), 1e-300)
            excess = np.log(tail / chance)
            is_open = np.abs(excess) > _PRECISION
            if not is_open.any():
                break
            low = np.where(excess > 0, room, low)
            high = np.where(excess > 0, high, room)
            scores = room[:, None] / self.errors
            density = peak * (1 + scores**2 / freedom) ** (-(freedom + 1) / 2)
            steepness = np.maximum(np.vecdot(self.beliefs, density * scores), 1e-300) / tail
            guess = room * np.exp(np.clip(excess / steepness, -50, 50))
            guess = np.where((low <= guess) & (guess <= high), guess, (low + high) / 2)
            room = np.where(is_open, guess, room)
        return room


def beliefs_from(likelihoods: Floats) -> Floats:
    """Turn each row of log-likelihoods, with their priors in them, into shares that add up to 1."""
    weights = np.exp(likelihoods - likelihoods.max(axis=1, keepdims=True))
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def slope_errors(
    lines: Lines, fits: Fits, lengths: Indices, readings: Floats, priors: Floats = PRIORS
) -> Mixture:
    """Model the error of each line's slope. White noise comes first, and has the smallest error.

    `lengths` index the lengths of a drift's windows, and `readings` is their number in each.
    `priors` are the weights of the other models before the data.
    """
    log_size, squares, inflation = weigh(lines, fits, lengths, readings)
    likelihoods = np.zeros((len(squares), squares.shape[1] + 1))
    likelihoods[:, 0] = np.log(WHITE_PRIOR)
    likelihoods[:, 1:] = np.log(priors) - log_size - fits.freedom[:, None] / 2 * np.log(squares)
    variances = np.ones_like(likelihoods)
    variances[:, 1:] = np.maximum(squares * inflation, 1)
    errors = np.sqrt(variances) * fits.error[:, None]
    return Mixture(errors, beliefs_from(likelihoods), fits.freedom)
