"""How often a simulated sensor is certified once it has stuck, and how often one at rest is not."""

import argparse
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.streams import autoregressive, generator
from stablewatch.core import Drift, Near, Slope, Spread
from stablewatch.monitor import Watch

DURATIONS = (20, 300)
LENGTH = 12  # durations


def frozen(rng, duration, noise, memory=0, polls=1):
    """It rises by 1.5 tolerances until it freezes. The noise is in steps of the readings."""
    rate, count = 8 * noise / duration, LENGTH * duration
    errors = autoregressive(rng.normal(size=count), memory) * ((1 + memory) / (1 - memory)) ** 0.5
    values = np.round(1.5 * rate * np.arange(count) + noise * errors)
    values = np.repeat(values[::polls], polls)[:count]
    last = rng.integers(3 * duration, 5 * duration)
    values[last:] = values[last]
    return values, rate


def clipped(rng, duration, noise, rise):
    """It rises by 1.5 tolerances, or so many deviations of its noise a duration, into a limit."""
    rate, count = rise * noise / duration, LENGTH * duration
    values = rate * np.arange(count) + rng.normal(0, noise, count)
    return np.round(np.minimum(values, rate * duration * rng.uniform(3, 5))), rate / 1.5


def resting(rng, duration, noise, height):
    """It settles from so many steps away, with a time constant of 1 to 30 samples."""
    times = np.arange(LENGTH * duration)
    values = height * np.exp(-times / 30 ** rng.random()) + rng.normal(0, noise, len(times))
    step = rng.choice([0.0625, 0.3223, 0.5])
    return np.round(step * np.round(values + rng.random()), 2)


STUCK = {
    "frozen, noise of 100 steps": (frozen, 100),
    "the same, AR(0.9)": (frozen, 100, 0.9),
    "the same, each reading logged three times": (frozen, 100, 0, 3),
    "frozen, noise of 3 steps": (frozen, 3),
    "frozen, noise of 1 step": (frozen, 1),
    "frozen, noise of 0.5 steps": (frozen, 0.5),
    "clipped, rising by 1,000 deviations a duration": (clipped, 3, 1000),
    "clipped, by 30": (clipped, 10, 30),
    "clipped, by 3": (clipped, 10, 3),
}
AT_REST = {
    f"{height} steps, noise of {noise}": (noise, height)
    for noise in (0, 0.15, 0.3, 0.4, 1)
    for height in (10, 300)
}


def certified_rate(name, duration, runs):
    """The worst over the criteria, none of which the true signal ever meets."""
    (make, *arguments), rng, false = STUCK[name], generator("stuck", name, duration), np.zeros(4)
    for _ in range(runs):
        values, rate = make(rng, duration, *arguments)
        band = Near(values[-1], rate * duration / 2)
        for index, criterion in enumerate(
            [Drift(rate), Slope(rate), Spread(rate * duration), band]
        ):
            watch = Watch(criterion, duration)
            false[index] += bool(watch.update_many(np.arange(len(values)), values))
    return false.max() / runs


def refused_rate(name, duration, runs):
    rng, refused = generator("at rest", name, duration), 0
    for _ in range(runs):
        values, watch = resting(rng, duration, *AT_REST[name]), Watch(Near(-99, 1), duration)
        watch.update_many(np.arange(len(values)), values)
        refused += watch.status.dropped > 0
    return refused / runs


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=300)
    runs = parser.parse_args().runs
    with ProcessPoolExecutor() as pool:
        for study, names in ((certified_rate, STUCK), (refused_rate, AT_REST)):
            print(f"| {study.__name__} at {DURATIONS} samples a duration |")
            rows = {e: [pool.submit(study, e, n, runs) for n in DURATIONS] for e in names}
            for name, row in rows.items():
                print(f"| {name} |", *(f"{cell.result():.1%} |" for cell in row), flush=True)


if __name__ == "__main__":
    main()
