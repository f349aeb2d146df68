"""Simulated streams, and when their true slope is within the tolerance for a whole duration."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.streams import DURATION, Scenario, autoregressive, generator

LENGTH = 10 * DURATION
# Per sample: eight standard errors of our default estimate, or 2.3 noise deviations a duration.
TOLERANCE = 8 * Scenario("slope", "white").standard_error
_T = np.arange(LENGTH) / DURATION


def _plateau(rng):
    start = rng.uniform(1.5, 2.5)
    pause = (start < _T) & (start + rng.uniform(0.5, 0.9) > _T)
    return np.where(pause | (_T > 5), 0.0, -3.0)


def _steps(rng):
    slope, moments = np.zeros(LENGTH), np.cumsum(rng.uniform(0.5, 0.9, 6))
    slope[(moments * DURATION).astype(int)] = rng.choice([-2, 2], 6) * DURATION
    return slope


def _oscillating(rng):
    return -20 * np.exp(-_T / rng.uniform(0.7, 1.1)) * np.cos(2 * np.pi * _T / rng.uniform(1.5, 3))


# Each gives the true slope, in tolerances.
SIGNALS = {
    "first-order": lambda rng: -30 * np.exp(-_T / rng.uniform(0.4, 1)),
    "oscillating": _oscillating,
    "slow drift": lambda rng: np.full(LENGTH, -1.1),
    "temporary plateau": _plateau,
    "steps": _steps,
    "power law": lambda rng: -((rng.uniform(1.5, 2.5) / (_T + 0.2)) ** 1.5),
}
NOISES = ("white", "correlated", "heavy-tailed", "rounded")
CELLS = list(product(SIGNALS, NOISES))


@dataclass(frozen=True)
class Run:
    values: np.ndarray
    stable: np.ndarray  # whether the window that starts at each sample is


def simulate(signal, noise, purpose, number):
    rng = generator(signal, noise, purpose, number)
    slope = SIGNALS[signal](rng)
    errors = rng.standard_normal(LENGTH)
    if noise == "correlated":
        errors = autoregressive(errors, 0.8)
    elif noise == "heavy-tailed":
        errors = rng.standard_t(3, LENGTH) / 3**0.5
    values = 200 + rng.uniform(0, 3) + TOLERANCE * np.cumsum(slope) + errors
    if noise == "rounded":
        values = 3 * np.round(values / 3)
    return Run(values, sliding_window_view(np.abs(slope) < 1, DURATION + 1).all(axis=1))
