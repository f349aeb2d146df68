"""Each method gives its first certificate for each of its settings. The first is its default."""

import warnings
from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage, signal

from benchmarks.decisions.scenarios import LENGTH, TOLERANCE
from benchmarks.streams import DURATION
from stablewatch.core import Drift, Slope
from stablewatch.monitor import Watch

with warnings.catch_warnings(action="ignore"):
    from indsl.detect import steady_state

HOLDS = (0, 0.25, 0.5, 0.75, 1, 1.5)


class Certificate(NamedTuple):
    at: int
    onset: float
    window: tuple[float, float] | None = None  # where the method names one


def first_held(flags, hold, reach=0):
    """When `flags` has been true for `hold` durations. Each flag speaks of `reach` samples."""
    samples = round(hold * DURATION)
    since = np.maximum.accumulate(np.where(flags, -1, np.arange(LENGTH)))
    found = np.flatnonzero(np.arange(LENGTH) - since > samples)
    return Certificate(found[0], found[0] - samples - reach) if len(found) else None


def trailing(results):
    return np.concatenate([np.full(LENGTH - len(results), np.inf), results])


def averaged(values, count):
    return pd.Series(values).rolling(count, min_periods=1).mean().to_numpy()


def watch(values, settings, kind=Slope, **options):
    watcher = Watch(kind(TOLERANCE), DURATION, **options)
    for times in np.split(np.arange(LENGTH), 50):
        if events := watcher.update_many(times, values[times]):
            return [Certificate(int(events[0].at), events[0].onset, events[0].window)]
    return [None]


def least_squares(values, settings):
    @cache
    def slopes(size):
        times = np.arange(size) - (size - 1) / 2
        return trailing(np.abs(signal.correlate(values, times, "valid")) / (times @ times))

    sizes = [round(window * DURATION) for window, *_ in settings]
    return [
        first_held(slopes(size) < share * TOLERANCE, hold, size)
        for size, (_, share, hold) in zip(sizes, settings, strict=True)
    ]


def rolling_range(values, settings):
    @cache
    def ranges(count, size):
        means, ends = averaged(values, count), {"size": size, "origin": (size - 1) // 2}
        spread = ndimage.maximum_filter1d(means, **ends) - ndimage.minimum_filter1d(means, **ends)
        return trailing(spread[size:])

    sizes = [round(window * DURATION) for _, window, _ in settings]
    return [
        first_held(ranges(count, size) < share * TOLERANCE * DURATION, 0, size)
        for size, (count, _, share) in zip(sizes, settings, strict=True)
    ]


def patience(values, settings):
    """A reading is a new best when it is below the best by the share `threshold`."""

    @cache
    def no_news(count, threshold):
        means, flags, place = averaged(values, count), np.ones(LENGTH, bool), 0
        lowest = -np.minimum.accumulate(means)
        while place < LENGTH:
            flags[place] = False
            place = lowest.searchsorted(-means[place] * (1 - threshold), "right")
        return flags

    return [first_held(no_news(count, threshold), wait) for count, threshold, wait in settings]


def ratio(values, settings):
    """Cao and Rhinehart's three filters. indsl's `ssid` is too slow for a grid of settings."""

    def filtered(series, factor, start):
        return signal.lfilter([factor], [1, factor - 1], series, zi=[(1 - factor) * start])[0]

    @cache
    def ratios(for_mean, for_variances):
        head, rest = values[:50], values[51:]
        means = np.append(head.mean(), filtered(rest, for_mean, head.mean()))[:-1]
        squares = (rest - means) ** 2, np.diff(rest, prepend=head[-1]) ** 2
        around, between = (filtered(each, for_variances, head.var(ddof=1)) for each in squares)
        return trailing((2 - for_mean) * around / between)

    return [first_held(ratios(a, b) <= limit, hold) for a, b, limit, hold in settings]


def check_ratio_against_indsl(values):
    flags = trailing(steady_state.ssid(pd.Series(values)).to_numpy()) == 0
    for hold in (0.1, 0.5, 1):
        assert first_held(flags, hold) == ratio(values, [(0.2, 0.1, 2.5, hold)])[0]


def change_points(values, settings):
    """`ssd_cpd` on the last two durations, every fifth of one.

    It gets means of ten samples, a minute apart, since it takes a quarter of a second for 600.
    """
    means, size = values.reshape(-1, 10).mean(axis=1), DURATION // 10
    series = pd.Series(means, pd.date_range("2026-01-31", periods=len(means), freq="min"))
    found = {}
    for end in range(2 * size, len(means) + 1, size // 5):
        for distance, variance, share in set(settings) - found.keys():
            slope = -3.0 if share is None else float(np.log10(share * TOLERANCE * 10 / 60_000))
            steady = steady_state.ssd_cpd(series[end - 2 * size : end], distance, variance, slope)
            if (held := np.cumprod(steady.to_numpy()[::-1]).sum()) >= size:
                found[distance, variance, share] = Certificate(10 * end - 1, 10 * (end - held))
    return [found.get(each) for each in settings]


SHARES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 1)
# The name, the function, what a setting consists of, and the settings.
METHODS = {
    "stablewatch": (watch, "", [()]),
    "drift": (partial(watch, kind=Drift), "", [()]),
    "paper's test": (partial(watch, calibration="gaussian"), "", [()]),
    "least-squares slope": (
        least_squares,
        "window/δ, limit/Δ, hold/δ",
        [(1, 1, 0), *product((0.33, 0.5, 0.75, 1, 1.5), SHARES, HOLDS)],
    ),
    "range": (
        rolling_range,
        "readings averaged, window/δ, limit/Δδ",
        [(1, 1, 1), *product((1, 10, 30, 100), (1, 1.25, 1.5, 2, 3), (*SHARES, 1.5, 2, 3))],
    ),
    "patience": (
        patience,
        "readings averaged, threshold, patience/δ",
        [(1, 1e-4, 1), *product((1, 30, 100), (1e-4, 2e-3, 5e-3, 1e-2), (1, 1.5, 2, 3, 4))],
    ),
    "ratio test": (
        ratio,
        "λ₁, λ₂ = λ₃, limit, hold/δ",
        [(0.2, 0.1, 2.5, 1), *product((0.2, 0.03, 0.01), (0.1, 0.02), (1.1, 1.5, 2, 3, 5), HOLDS)],
    ),
    "ssd_cpd": (
        change_points,
        "min_distance, var_threshold, limit/Δ",
        [(15, 2.0, None)],
    ),
}
