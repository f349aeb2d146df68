"""The models of a drift's noise, and how well each explains a window's residuals.

Noise with covariance Σ has the restricted likelihood |Σ|^(−1/2) S^(−ν/2). S is the sum of the
squared residuals once whitened, and the determinant is that of the residuals' covariance.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from stablewatch.core.arrays import Floats, Indices
from stablewatch.core.trend.lines import (
    CELLS_PER_BIN,
    CELLS_PER_DURATION,
    Fits,
    Lines,
    even_times,
)

# The models besides white noise: the share of the variance that remembers, the time in durations
# in which that correlation falls to 1/e, and the model's weight before the data.
SHARES, MEMORIES, PRIORS = np.transpose(
    [
        (1, 0.05, 1),
        (1, 0.15, 1),
        (0.3, 0.25, 1),  # without these two, a slow wander under white noise would pass for white
        (0.5, 0.6, 1),
        (0.9, 2, 0.12),  # for spikes that take a whole duration to fade
        # All but a random walk. Its weight keeps the margin wide where a long memory happens to
        # look shorter.
        (1, 20, 14),
    ]
)
# A certificate fears a random walk. Where a movement is to be found, that fear would pass it off
# as noise.
EVEN_PRIORS = np.minimum(PRIORS, 1)
WHITE_PRIOR = 2
_MOST_READINGS = 8  # in a bin. The mean of more is hardly any smoother.
# Two samples on either side of a bin's edge would rule out all memory by their least jitter. So
# bins count as at least half a cell apart, and means as this share of their width.
_CLOSEST = 0.5 / CELLS_PER_DURATION
_CLOSEST_MEANS = 0.8
_JUST_POSITIVE = 1e-12  # for residuals that are all 0


class Bins(NamedTuple):
    """The bins of some windows. Each array has an entry for each window."""

    widths: Floats  # in the unit of the memories
    readings: Indices  # in one bin, taken as evenly spaced

    def smoothing(self, memories: Floats) -> Floats:
        """Return by what factor the means of two bins correlate more than two single readings do.

        The result has a row for each memory and a column for each window.
        """
        count = self.readings
        lag = self.widths / count / memories[:, None]  # between two readings, in memories
        between = (np.sinh(count * lag / 2) / np.sinh(lag / 2)) ** 2
        within = count / np.tanh(lag / 2) + np.expm1(-count * lag) / (2 * np.sinh(lag / 2) ** 2)
        return np.asarray(between / within)

    def covariances(self, times: Floats, shares: Floats, memories: Floats) -> Floats:
        """Return a matrix for each model of the noise, for one window's bins at these times."""
        correlations = np.exp(-np.abs(times[:, None] - times) / memories[:, None, None])
        share = (shares[:, None] * self.smoothing(memories))[..., None]
        return np.asarray(share * correlations + (1 - share) * np.eye(len(times)))

    @property
    def closest(self) -> Floats:
        """Return the least distance at which two neighbouring bins are taken to be."""
        return np.where(self.readings > 1, _CLOSEST_MEANS * self.widths, _CLOSEST)


class Evidence(NamedTuple):
    """How well each model explains each window, relative to white noise.

    Each array has a row for each window and a column for each model.
    """

    log_size: Floats  # half the log-determinant
    squares: Floats  # S
    inflation: Floats  # w′Σw, for the weights w of the slope


def weigh(lines: Lines, fits: Fits, lengths: Indices, readings: Floats) -> Evidence:
    """Return the evidence of each window's residuals for each model of the noise.

    `readings` is their number in each window. Windows without an empty bin count as evenly spaced,
    and share their matrices.
    """
    size = np.sqrt(np.vecdot(fits.residuals, fits.residuals))
    residuals = fits.residuals / np.maximum(size, 1e-150)[:, None]
    per_bin = np.minimum(np.rint(readings / lines.bins), _MOST_READINGS).astype(np.intp)
    evidence = Evidence(*np.empty((len(Evidence._fields), len(lengths), len(MEMORIES))))
    has_gaps = np.ones(len(lengths), bool)
    for length, count in set(zip(lengths.tolist(), per_bin.tolist(), strict=True)):
        whiteners, log_size, inflation = _even(length, count)
        is_even = (lengths == length) & (per_bin == count) & (lines.bins == len(whiteners))
        white = residuals[is_even, None, : len(whiteners)] @ whiteners
        white = white.reshape(len(white), len(MEMORIES), whiteners.shape[1] // len(MEMORIES))
        evidence.log_size[is_even] = log_size
        evidence.squares[is_even] = np.vecdot(white, white) + _JUST_POSITIVE
        evidence.inflation[is_even] = inflation
        has_gaps[is_even] = False
    if has_gaps.any():
        widths = CELLS_PER_BIN[lengths[has_gaps]] / CELLS_PER_DURATION
        bins = Bins(widths, per_bin[has_gaps])
        uneven = _uneven(lines.only(has_gaps), fits.bend[has_gaps], residuals[has_gaps], bins)
        for figures, values in zip(evidence, uneven, strict=True):
            figures[has_gaps] = values
    return evidence


@cache
def _even(length: int, readings: int) -> tuple[Floats, Floats, Floats]:
    """Return what the evidence for evenly spaced windows of one length needs, besides residuals.

    That is the models' whitening matrices side by side, their `log_size` and their `inflation`.
    Each bin holds so many `readings`.
    """
    times = even_times(length)
    times -= times.mean()
    bins = Bins(CELLS_PER_BIN[[length]] / CELLS_PER_DURATION, np.array([readings]))
    covariances = bins.covariances(times, SHARES, MEMORIES)
    free = np.linalg.svd(np.vander(times, 3))[0][:, 3:]  # what a parabola leaves over
    roots = np.linalg.cholesky(free.T @ covariances @ free)
    whiteners = np.vstack([np.linalg.solve(root, free.T) for root in roots]).T
    log_size = np.log(roots.diagonal(axis1=1, axis2=2)).sum(axis=1)
    return whiteners, log_size, times @ covariances @ times / (times @ times)


def _uneven(lines: Lines, bend: Floats, residuals: Floats, bins: Bins) -> Evidence:
    """Return the evidence for windows with empty bins, without building a matrix for each.

    Taking off each bin what the one before predicts leaves noise with a tridiagonal covariance.
    Those of all windows and models are solved as one.
    """
    from scipy.linalg.lapack import dpttrf, dpttrs

    # These four are at right angles and of length 1. Their empty bins are moved to the end.
    constant = lines.filled / np.sqrt(lines.bins[:, None])
    columns = np.array([constant, lines.times / np.sqrt(lines.spread[:, None]), bend, residuals])
    order = np.argsort(-lines.filled, axis=1, kind="stable")
    columns = np.take_along_axis(columns, order[None], axis=2)
    weights = columns[1]
    gaps = np.zeros_like(constant)
    gaps[:, 1:] = np.maximum(
        np.diff(weights) * np.sqrt(lines.spread[:, None]), bins.closest[:, None]
    )
    gaps *= columns[0] > 0

    # By model, window and bin: the correlation with the bin before, and with the first.
    kept = np.exp(gaps / -MEMORIES[:, None, None])
    shares = SHARES[:, None] * bins.smoothing(MEMORIES)
    share = shares[..., None]
    faded = kept.cumprod(axis=2)
    kept *= gaps > 0
    together = np.vecdot(weights * faded, (weights / faded).cumsum(axis=2)).T

    fresh = columns[:, None] - kept * np.roll(columns, 1, axis=2)[:, None]
    variances = 1 + (1 - 2 * share) * kept**2
    ties = (share - 1) * kept
    pivots, factors, _ = dpttrf(variances.ravel(), ties.ravel()[1:])
    solved, _ = dpttrs(pivots, factors, fresh.reshape(len(fresh), -1).T)
    products = fresh.transpose(2, 1, 0, 3) @ solved.T.reshape(fresh.shape).transpose(2, 1, 3, 0)
    products += _JUST_POSITIVE * np.eye(len(columns))
    roots = np.linalg.cholesky(products).diagonal(axis1=2, axis2=3)
    size = np.sqrt(pivots.reshape(kept.shape).prod(axis=2).T) * roots[..., :-1].prod(axis=2)
    return Evidence(np.log(size), roots[..., -1] ** 2, 1 + 2 * shares.T * (together - 1))
