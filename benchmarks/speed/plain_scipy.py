"""The default one-off test of a level, as one would first write it: on every sample, by FFT.

It follows docs/method.md for regular samples, and shares no code with the package.
"""

import numpy as np
from scipy import ndimage, signal


def kernel(reach):
    x = np.arange(-int(reach), int(reach) + 1) / reach
    return x, (1 - x**2) ** 2


def local_line(values, reach, hole):
    x, weights = kernel(reach)
    weights[np.abs(x * reach) <= hole] = 0
    s0, s1, s2 = (
        signal.fftconvolve(np.ones(len(values)), weights * x**p, "same") for p in range(3)
    )
    t0, t1 = (signal.fftconvolve(values, weights * x**p, "same") for p in range(2))
    return (s2 * t0 - s1 * t1) / (s0 * s2 - s1**2)


def cross_validated(values, duration):
    size = len(values)
    ladder = np.geomspace(min(0.03 * size, duration / 5), min(0.25 * size, 2 * duration), 12)

    def loss(reach):
        narrow, wide = (local_line(values, each, ladder[0] / 2) for each in (reach / 2**0.5, reach))
        return np.sum((values - 2 * narrow + wide) ** 2)

    return min(ladder, key=lambda bandwidth: loss(bandwidth / 0.6))


def noise(values, bandwidth, duration):
    """σ̂ at each sample, and its degrees of freedom."""
    size = len(values)
    block = round(1.5 * size ** (1 / 3))
    reach = max(min(size**0.75, duration / 2 + bandwidth), 7 * block)
    _, weights = kernel(reach)

    def profile(contrast):
        squares = signal.fftconvolve(values, contrast, "valid") ** 2 / (contrast @ contrast)
        total, mass = (
            signal.fftconvolve(each, weights, "same") for each in (squares, squares * 0 + 1)
        )
        return np.interp(np.arange(size), np.arange(len(total)) + len(contrast) // 2, total / mass)

    variance = profile(np.repeat([1.0, -2, 1], block))
    single = profile(np.kron([1.0, -2, 1], np.eye(block)[0])[: 2 * block + 1])
    memory = np.maximum(variance / single, 1)
    missed = np.minimum((memory - 1 / memory) / block, 0.3)
    return np.sqrt(variance * (1 + missed)), 1.4 * reach / (7 * block / 9 + 7 / (6 * block))


def largest(values, width):
    return ndimage.maximum_filter1d(values, width, origin=-(width // 2))[: len(values) - width + 1]


def plain_test(values, tolerance, duration, bandwidth=None, draws=1000):
    """The p-value for a trend within `tolerance` of 0."""
    bandwidth = bandwidth or cross_validated(values, duration)
    x, wide = kernel(bandwidth)
    narrow = np.maximum(1 - 2 * x**2, 0) ** 2
    weights, margin = 2 * narrow / narrow.sum() - wide / wide.sum(), len(x) // 2
    estimate = signal.fftconvolve(values, weights, "valid")
    worst = largest(np.abs(estimate), duration + 1)
    sigma, freedom = noise(values, bandwidth, duration)

    around = np.sqrt(signal.fftconvolve(sigma**2, np.ones(len(x)) / len(x), "valid"))
    errors = np.linalg.norm(weights) * largest(around, duration + 1)
    worst[errors > 1.5 * errors[np.argmin(worst + 2 * errors)]] = np.inf
    best = int(worst.argmin())
    error = np.linalg.norm(weights) * sigma[margin + best : margin + best + duration + 1].max()
    closeness = (2 + 2 * np.exp(-2 * duration / bandwidth)) * error
    closeness *= np.sqrt(max(-np.log(bandwidth / len(values)), 1))
    covered = largest(np.pad(worst <= worst[best] + closeness, duration) * 1.0, duration + 1) > 0
    near = covered & (np.abs(estimate) >= worst[best] - closeness)

    rng = np.random.default_rng(1)
    normals = sigma * rng.standard_normal((draws, len(values)))
    simulated = signal.fftconvolve(normals, weights[None], "valid", axes=1)
    maxima = (-np.sign(estimate[near]) * simulated[:, near]).max(axis=1)
    maxima /= np.sqrt(rng.chisquare(freedom, draws) / freedom)
    return (1 + np.sum(maxima >= tolerance - worst[best])) / (draws + 1)
