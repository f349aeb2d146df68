"""When a watch would certify given curves, from the margins that its rungs are expected to need."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stablewatch.core import ladder, rounding
from stablewatch.core.approach import DRAWS, Curves
from stablewatch.core.arrays import Floats
from stablewatch.core.sequential import Budget, critical_values
from stablewatch.core.variance import degrees_of_freedom
from stablewatch.monitor.watch.settings import Settings

_MOMENTS = 80  # at which the curves are judged
# ‖K*‖₂ and ‖K*‖₁, for a level and for a slope.
_NORMS, _GAINS = (1.2231, 1.7838), (1.1, 2.2)


class Noise(NamedTuple):
    """What the samples are taken to be like from now on."""

    sigma: float
    rate: float  # samples per unit of time
    bias: float  # from the steps of the readings
    response: float
    budget: Budget


class _Test(NamedTuple):
    """One rung of the ladder."""

    delay: float  # from the window's end to the verdict
    over: float  # the time over which a change counts
    critical: float
    freedom: float
    norm: float
    gain: float
    block: float  # the length of those from which σ is estimated


def certificate_times(
    settings: Settings, curves: Curves, noise: Noise, now: float, rng: np.random.Generator
) -> Floats:
    """One for each curve; infinite where it never is certified."""
    reach = 12 * float(curves.constants[0].max()) + settings.duration
    earliest = max(now - 2 * settings.duration, curves.start)
    moments = earliest + reach * np.linspace(0, 1, _MOMENTS) ** 2
    times = np.full(DRAWS, np.inf)
    for test in _rungs(settings, noise):
        excess = _bounds(settings, test, curves, noise, moments, rng) - settings.signal.tolerance
        # The last moment at which it is still too large, and the crossing after that.
        last = _MOMENTS - 1 - (excess[::-1] >= 0).argmax(axis=0)
        before, after = (excess[np.minimum(last + n, _MOMENTS - 1), range(DRAWS)] for n in (0, 1))
        share = np.clip(before, 0, 1e100) / np.clip(before - np.minimum(after, 0), 1e-100, 1e100)
        start = np.interp(last + share, range(_MOMENTS), moments)
        start = np.where(after >= 0, np.inf, np.where(before >= 0, start, earliest))
        times = np.minimum(times, start + settings.duration + test.delay)
    return times


def _bounds(
    settings: Settings,
    test: _Test,
    curves: Curves,
    noise: Noise,
    moments: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Of the window from each moment on: a row for each, and a column for each curve."""
    signal, first = settings.signal, curves.at(moments)
    scale = np.maximum(np.abs(curves.final), 1e-100) if signal.relative else 1.0
    own = first - signal.centre
    if signal.per or signal.spread:
        own = (curves.at(moments + test.over) - first) * (signal.per or test.over) / test.over
    # A bend in the signal counts as noise.
    bend = np.abs(curves.at(moments, order=2))
    sigma = np.hypot(noise.sigma, bend * test.block**2 * (noise.rate * test.block / 24) ** 0.5)
    luck = rng.standard_normal((2, DRAWS))
    errors = test.critical * np.exp(luck[0] / (2 * test.freedom) ** 0.5) + 0.7 * luck[1]
    bounds = (
        (signal.side * own if signal.side else np.abs(own)) + errors * sigma * test.norm
    ) / scale
    response = np.array(noise.response * bool(signal.per or signal.spread))
    return rounding.widened(bounds, np.asarray(test.gain * noise.bias / scale), response)


def _rungs(settings: Settings, noise: Noise) -> Iterator[_Test]:
    signal, is_slope = settings.signal, settings.signal.per is not None
    for rung, smoother in enumerate(settings.smoothers):
        width, block = smoother.bandwidth, smoother.margin // 2
        contrasts = settings.window_steps + 2 * smoother.margin - 3 * block + 2
        freedom = degrees_of_freedom(np.array([contrasts]), np.array([block]))
        budget = (
            ladder.budget_of(rung, noise.budget) if len(settings.smoothers) > 1 else noise.budget
        )
        unit = signal.per / width if signal.per else 1
        yield _Test(
            delay=width,
            over=settings.duration if signal.spread else width / 20,
            critical=critical_values(smoother, budget, freedom)[0],
            freedom=freedom[0],
            norm=_NORMS[is_slope] * unit / (noise.rate * width) ** 0.5,
            gain=_GAINS[is_slope] * unit * (1 + signal.spread),
            block=width / 2,
        )
