"""Simulated streams, and when their true slope is within the tolerance for a whole duration."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.ndimage import maximum_filter1d

from benchmarks.streams import DURATION, Scenario, autoregressive, generator, spikes

LENGTH = 10 * DURATION
# Per sample: eight standard errors of our default estimate, or 2.3 noise deviations a duration,
# at the highest level of noise.
TOLERANCE = 8 * Scenario("slope", "white").standard_error
LEVELS = (8, 32, 160)  # the tolerance in standard errors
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
    "drift of Δ": lambda rng: np.full(LENGTH, -1.0),
    "temporary plateau": _plateau,
    "steps": _steps,
    "power law": lambda rng: -((rng.uniform(1.5, 2.5) / (_T + 0.2)) ** 1.5),
}
NOISES = ("white", "correlated", "heavy-tailed", "spikes", "rounded")
CELLS = list(product(LEVELS, SIGNALS, NOISES))


@dataclass(frozen=True)
class Run:
    values: np.ndarray
    slope: np.ndarray  # the true one, in tolerances

    def stable(self, question, length=DURATION):
        """Whether the window that starts at each sample is."""
        if question == "slope":
            steepest = maximum_filter1d(np.abs(self.slope), length + 1, origin=-(length // 2))
            return steepest[:-length] < 1
        times = np.arange(length + 1) - length / 2
        drift = np.correlate(np.cumsum(self.slope), times, "valid") / (times @ times)
        return np.abs(drift) < 1 - 1e-9


def simulate(level, signal, noise, purpose, number):
    rng, size = generator(level, signal, noise, purpose, number), LEVELS[0] / level
    slope = SIGNALS[signal](rng)
    errors = rng.standard_normal(LENGTH)
    if noise == "correlated":
        errors = autoregressive(errors, 0.8)
    elif noise == "heavy-tailed":
        errors = rng.standard_t(3, LENGTH) / 3**0.5
    elif noise == "spikes":
        errors += spikes(rng, LENGTH, DURATION, 10, 0.7)
    values = 200 + rng.uniform(0, 3) + TOLERANCE * np.cumsum(slope) + size * errors
    return Run(3 * size * np.round(values / 3 / size) if noise == "rounded" else values, slope)
