"""The simulated series of the paper's study: X = μ(i/n) + σ(i/n) ε, on the unit interval."""

import math

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import lfilter

_BURN_IN = 200


def smoothstep(x):
    x = np.clip(x, 0, 1)
    return 10 * x**3 - 15 * x**4 + 6 * x**5


MEANS = {
    "mu1": lambda t: -0.1 * t - 0.9 * (1 - np.exp(-6 * t)) / 6,
    "mu2": lambda t: 0.15 * t + (np.exp(-6 * t) - 1) / 6,
    "mu3": lambda t: t - 0.5,
    "mu4": lambda t: smoothstep((t - 0.25) / 0.25) * (1 - smoothstep((t - 0.5) / 0.25)),
    "mu5": lambda t: 1 - smoothstep(t / 0.35),
    "mu6": lambda t: 1 - smoothstep(t / 0.3) + 0.2 * smoothstep((t - 0.55) / 0.45),
}
SLOPES = ("mu1", "mu2", "mu5", "mu6")
# These are scaled so that d∞ = 1, wherever it is not 0.
NORMALISED = ("mu1", "mu2", "mu3")

SIGMAS = {
    "sigma0": lambda t: 0.5 + 0 * t,
    "sigma1": lambda t: 0.25 + t / 2,
    "sigma2": lambda t: 0.5 - np.cos(2 * np.pi * t) / 4,
    "sigma3": lambda t: 0.25 + 0.5 * (t >= 0.5),
}


def _autoregressive(innovations, gain, memory):
    return lfilter([gain], [1, -memory], innovations)[_BURN_IN:]


def _normal(rng, n):
    return rng.standard_normal(n + _BURN_IN)


def _locally_stationary(rng, n, first, second):
    t = np.arange(1, n + 1) / n
    share = (1 - np.cos(np.pi / 2 * (1 - np.cos(np.pi * t)))) / 2
    uniform = rng.uniform(-math.sqrt(3), math.sqrt(3), n + _BURN_IN)
    gain = math.sqrt(3) / 2
    normal_part = np.sqrt(share) * _autoregressive(_normal(rng, n), gain, first)
    return normal_part + np.sqrt(1 - share) * _autoregressive(uniform, gain, second)


_IN_TEXT = math.sqrt(3) / 4

ERRORS = {
    # As behind the printed tables: AR(1) parts of unit variance, with coefficients ±0.5.
    "ls": lambda rng, n: _locally_stationary(rng, n, 0.5, -0.5),
    # As the paper's text defines them.
    "ls-text": lambda rng, n: _locally_stationary(rng, n, _IN_TEXT, _IN_TEXT),
    "iid": lambda rng, n: rng.standard_normal(n),
    "ma": lambda rng, n: np.convolve(rng.standard_normal(n + 1), [2, 1], "valid") / math.sqrt(5),
    "ar": lambda rng, n: _autoregressive(_normal(rng, n), math.sqrt(3) / 2, _IN_TEXT),
    # Not in the paper: a much longer memory.
    "ar0.9": lambda rng, n: _autoregressive(_normal(rng, n), math.sqrt(0.19), 0.9),
}


def minimax_deviation(name, duration):
    """d∞ of the unscaled mean function. μ₄ is measured from its overall mean."""
    t = np.linspace(0, 1, 100_001)
    mean = MEANS[name](t)
    signal = np.gradient(mean, t) if name in SLOPES else mean - mean.mean() * (name == "mu4")
    width = round(duration * 100_000) + 1
    best = maximum_filter1d(np.abs(signal), width, mode="constant", cval=np.inf).min()
    return float(best) if best > 1e-4 else 0.0


def noise(rng, n, sigma, errors):
    return SIGMAS[sigma](np.arange(1, n + 1) / n) * ERRORS[errors](rng, n)
