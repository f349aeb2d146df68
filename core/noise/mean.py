"""The uncertainty of a window's mean, under several models of the noise at once."""

import numpy as np

from stablewatch.core.arrays import Floats
from stablewatch.core.grid.cells import Cells
from stablewatch.core.noise.mixture import Mixture, beliefs_from
from stablewatch.core.noise.models import Bins

_MOST_BINS = 20
_FEWEST_BINS = 4
# The models: the share of the variance that remembers, the time in which that correlation falls to
# 1/e as a share of the window, and the model's weight before the data.
_SHARES, _MEMORIES, _PRIORS = np.transpose(
    [
        (0, 1, 4),
        (1, 0.02, 2),
        (1, 0.05, 2),
        (1, 0.15, 1.5),
        (1, 0.7, 1),
        (0.65, 0.8, 1.2),  # a slow wander under white noise
    ]
)
# Bins that follow each other more closely than this are one slow swing, or a trend. They show too
# little of where the signal lies in the long run.
_ONE_SWING = 0.95


def uncertainty_of_mean(cells: Cells, alpha: float) -> float | None:
    """Return the half-width of a confidence interval for the mean over time of these cells.

    The result is None where it cannot be told: with too few samples, or too long a memory.
    """
    times, values, sizes, readings = _binned(cells)
    if len(times) < _FEWEST_BINS:
        return None
    residuals = values - values.mean()
    scale = float(np.abs(residuals).max())
    if not scale:
        return 0.0
    residuals /= scale
    roughness = np.sum(np.diff(residuals) ** 2) / (residuals @ residuals)
    if 1 - roughness / 2 > _ONE_SWING:
        return None

    covariances = _covariances(times, readings)
    free = np.linalg.svd(np.ones((len(times), 1)))[0][:, 1:]  # what a constant leaves over
    roots = np.linalg.cholesky(free.T @ covariances @ free)
    white = np.linalg.solve(roots, free.T @ residuals)
    squares = np.vecdot(white, white)
    freedom = len(times) - 1
    log_size = np.log(roots.diagonal(axis1=1, axis2=2)).sum(axis=1)
    likelihoods = np.log(_PRIORS) - log_size - freedom / 2 * np.log(squares)
    weights = sizes / sizes.sum()
    errors = np.sqrt(weights @ covariances @ weights * squares / freedom)
    mixture = Mixture(errors[None], beliefs_from(likelihoods[None]), np.array([float(freedom)]))
    return scale * float(mixture.margin(np.array([alpha / 2]))[0])


def _binned(cells: Cells) -> tuple[Floats, Floats, Floats, int]:
    """Average the filled cells into bins.

    Return the bins' times as shares of the window, their values, the cells in each, and the usual
    number of readings in one.
    """
    [filled] = cells.counts.nonzero()
    count = min(len(filled), _MOST_BINS)
    starts = np.arange(count) * len(filled) // count
    sizes = np.diff(starts, append=len(filled)).astype(float)
    rows = np.array([cells.positions[filled] / len(cells.counts), cells.values[filled]])
    times, values = np.add.reduceat(rows, starts, axis=1) / sizes
    return times, values, sizes, round(cells.counts.sum() / count)


def _covariances(times: Floats, readings: int) -> Floats:
    """Return each model's correlations between bins at these times, each of so many readings."""
    gaps = np.diff(times)
    bins = Bins(np.median(gaps, keepdims=True), np.array([readings]))
    places = np.append(0, np.maximum(gaps, bins.widths).cumsum())
    return bins.covariances(places, _SHARES, _MEMORIES)
