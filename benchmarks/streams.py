"""Simulated streams whose truth is known, one sample per unit of time."""

import math
import zlib
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from stablewatch.core import Near, Slope
from stablewatch.monitor import Watch

DURATION = 300
PERIOD = 24 * DURATION
NOISES = ("white", "AR(0.5)", "AR(0.9)", "t3", "time-varying", "rounded", "gaps")
MEMORY = {"AR(0.5)": 0.5, "AR(0.9)": 0.9, "gaps": 0.5}


def generator(*labels):
    """Each cell of a study has its own seed, which follows from what the cell is."""
    return np.random.default_rng(zlib.crc32(repr(labels).encode()))


def autoregressive(innovations, memory):
    """AR(1) noise whose long-run variance is that of the innovations."""
    return lfilter([1 - memory], [1, -memory], innovations)


def remembering(rng, count, memory):
    """AR(1) noise with a variance of 1, whose correlation falls to 1/e in `memory` samples."""
    kept = math.exp(-1 / memory)
    fresh = rng.normal(size=count)
    fresh[1:] *= math.sqrt(1 - kept**2)
    return lfilter([1], [1, -kept], fresh)


def spikes(rng, count, spacing, height, decay):
    """Upward, at random moments and of about this height. Each shrinks by `decay` a sample."""
    jumps = (rng.random(count) < 1 / spacing) * height * rng.uniform(0.5, 1.5, count)
    return lfilter([1], [1, -decay], jumps)


@dataclass(frozen=True)
class Scenario:
    """A criterion, and a kind of noise with long-run variance near 1."""

    kind: str  # "level" or "slope"
    noise: str
    bandwidths: int = 0  # in one duration; 0 for the default, which is a ladder

    @property
    def bandwidth(self):
        return DURATION / (self.bandwidths or (5 if self.kind == "level" else 2))

    @property
    def standard_error(self):
        if self.kind == "level":
            return 1.2231 / math.sqrt(self.bandwidth)
        return 1.7838 / self.bandwidth**1.5

    def watch(self, tolerance, **options):
        """`tolerance` is in standard errors."""
        width = tolerance * self.standard_error
        criterion = Near(0, width) if self.kind == "level" else Slope(width)
        return Watch(criterion, DURATION, self.bandwidth if self.bandwidths else None, **options)

    def times(self):
        """One period of windows, and the bandwidth that they need on either side."""
        return np.arange(PERIOD + 2 * self.bandwidth + 1)

    def samples(self, signal, rng):
        """Readings whose stability signal is `signal`, given in standard errors."""
        times = self.times()
        mean = signal * self.standard_error
        if self.kind == "slope":
            mean = np.cumsum(mean) - mean / 2
        size, burn_in = len(times), 200
        if self.noise == "t3":
            noise = rng.standard_t(3, size) / math.sqrt(3)
        else:
            innovations = rng.standard_normal(size + burn_in)
            noise = autoregressive(innovations, MEMORY.get(self.noise, 0))[burn_in:]
        if self.noise == "time-varying":
            noise *= 1 - np.cos(2 * np.pi * times / (5 * DURATION)) / 2
        values = mean + noise
        if self.noise == "rounded":
            # Steps of eight noise deviations, placed at random relative to the boundary.
            offset = rng.uniform(0, 8)
            values = 8 * np.round((values + offset) / 8) - offset
        keep = np.ones(size, dtype=bool)
        if self.noise == "gaps":
            # A tenth of the samples is lost singly; once a window, a gap of up to 0.4 bandwidths.
            keep = rng.random(size) > 0.1
            for start in rng.integers(size, size=size // DURATION):
                keep[start : start + rng.integers(1, int(0.4 * self.bandwidth))] = False
        return times[keep], values[keep]

    def touching(self, tolerance, depth, smoothed, spacing=1):
        """A signal that reaches the tolerance every `spacing` windows, and dips by `depth`.

        With `smoothed`, the signal at the resolution of the bandwidth does so. Otherwise the
        signal itself does, and smoothing leaves its peaks inside the tolerance.
        """
        frequency = 2 * np.pi / (spacing * DURATION)
        wave = np.cos(frequency * self.times())
        if smoothed:
            wave /= self._gain(frequency * self.bandwidth)
        return tolerance - depth * (1 - wave) / 2

    def _gain(self, frequency):
        x, step = np.linspace(-1, 1, 2001, retstep=True)
        wide, narrow = (15 / 16 * np.maximum(1 - k * x**2, 0) ** 2 for k in (1, 2))
        if self.kind == "slope":
            return (7 * x * wide * np.sin(frequency * x)).sum() * step / frequency
        return ((2 * math.sqrt(2) * narrow - wide) * np.cos(frequency * x)).sum() * step
