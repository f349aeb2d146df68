"""Calls within one process."""

import time
from statistics import median

import numpy as np
from river.drift import PageHinkley

from benchmarks.streams import autoregressive
from benchmarks.speed.plain_scipy import plain_test
from stablewatch.core import Between, Near, stable_interval_test
from stablewatch.monitor import Watch


def side_by_side(ours, theirs, rounds):
    """The median seconds of each, and the median of their ratios, taken in turns."""

    def seconds(work):
        begun = time.perf_counter()
        work()
        return time.perf_counter() - begun

    pairs = [(seconds(ours), seconds(theirs)) for _ in range(rounds + 1)][1:]
    return *map(median, zip(*pairs, strict=True)), median(a / b for a, b in pairs)


def update(_):
    rng, t = np.random.default_rng(0), np.arange(36_000.0)
    wandering = 70 + 7 * np.sin(t / 1000)
    streams = {
        "steady": (t, 72),
        "in and out of the range": (t, wandering),
        "the same, times off by up to 10 ms": (t + rng.uniform(0, 0.01, len(t)), wandering),
    }
    for name, (times, mean) in streams.items():
        samples = list(
            zip(times.tolist(), rng.normal(mean, 2, len(t)).round().tolist(), strict=True)
        )

        def ours(samples=samples):
            watch = Watch(Between(65, 80), 600, 60)
            for moment, value in samples:
                watch.update(moment, value)

        def theirs(samples=samples):
            detector = PageHinkley()
            for _, value in samples:
                detector.update(value)

        a, b, ratio = side_by_side(ours, theirs, 15)
        yield f"{name}: {a / len(t) * 1e6:.1f} µs, PageHinkley {b / len(t) * 1e6:.2f}: {ratio:.1f} times"


def one_off(_):
    size, duration, tolerances = 10_000, 2000, (0.06, 0.1, 0.14, 0.18)
    rng, t = np.random.default_rng(0), np.arange(size)
    series = [
        3 * np.exp(-t / 700) + autoregressive(rng.standard_normal(size), 0.3) for _ in range(50)
    ]
    tests = {
        "ours": lambda x, limit: stable_interval_test(x, Near(0, limit), duration).p_value,
        "plain": lambda x, limit: plain_test(x, limit, duration),
    }
    p_values = {name: [] for name in tests}
    cases = {name: ((x, limit) for x in series for limit in tolerances) for name in tests}

    def turn(name):
        return lambda: p_values[name].append(tests[name](*next(cases[name])))

    a, b, ratio = side_by_side(turn("ours"), turn("plain"), len(series) * len(tolerances) - 1)
    yield f"{a * 1e3:.0f} ms, plain SciPy {b * 1e3:.0f} ms: {1 / ratio:.0f} times faster"
    ours, plain = (np.array(each) for each in p_values.values())
    differ = (ours <= 0.05) != (plain <= 0.05)
    yield (
        f"certified {np.sum(ours <= 0.05)} and {np.sum(plain <= 0.05)} of {len(ours)}; "
        f"p-values where they differ: {np.round([ours[differ], plain[differ]], 3).T.tolist()}"
    )
