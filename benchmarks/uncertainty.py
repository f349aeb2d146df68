"""How often a group's 95% `uncertainty` covers the true mean, in simulated noise that remembers."""

import argparse
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy.signal import lfilter

from benchmarks.streams import generator, remembering, spikes
from stablewatch import Group, Near, Watch

WINDOW = 120  # samples
COUNT = 2 * WINDOW
MEMORIES = (0.005, 0.03, 0.1, 0.25, 0.5)  # as shares of the window


def lagged(innovations, memory):
    """Noise that has passed a first-order lag of so many samples, once that has settled."""
    return lfilter([1], [1, -np.exp(-1 / memory)], innovations)[-COUNT:]


def switching(rng, memory):
    """It jumps between -1 and 1 at random moments, under a little white noise."""
    flips = rng.random(COUNT) < (1 - np.exp(-1 / memory)) / 2
    return rng.choice([-1, 1]) * (-1.0) ** flips.cumsum() + rng.normal(0, 0.5, COUNT)


def ringing(rng, memory):
    """A damped swing whose cycle lasts eight memories, as of a controller."""
    radius, angle = np.exp(-1 / memory), min(np.pi / 4 / memory, 1)
    poles = [1, -2 * radius * np.cos(angle), radius**2]
    return lfilter([1], poles, rng.normal(size=4 * COUNT))[-COUNT:]


# Each takes a generator and the memory in samples. The first two chose the models' weights.
NOISES = {
    "AR(1)": lambda rng, memory: remembering(rng, COUNT, memory),
    "AR(1) under white noise": lambda rng, memory: (
        remembering(rng, COUNT, memory) + rng.normal(size=COUNT)
    ),
    "two memories, one a fifth of the other": lambda rng, memory: (
        remembering(rng, COUNT, memory) + remembering(rng, COUNT, memory / 5)
    ),
    "skewed shocks that fade": lambda rng, memory: lagged(
        rng.exponential(size=4 * COUNT) - 1, memory
    ),
    "spikes both ways that fade": lambda rng, memory: (
        lagged(spikes(rng, 4 * COUNT, 30, 3, 0) * rng.choice([-1, 1], 4 * COUNT), memory)
        + rng.normal(size=COUNT)
    ),
    "switching between two levels": switching,
    "ringing": ringing,
}


def coverage(noise, memory, runs):
    """The share of uncertainties that cover the truth, the share of None, and their median width.

    The width is a multiple of that with the noise known.
    """
    rng = generator("uncertainty", noise, memory)
    summaries = []
    for _ in range(runs // 2):
        group = Group({name: Watch(Near(0, 1e6), WINDOW) for name in "ab"})
        readings = {name: NOISES[noise](rng, memory * WINDOW) for name in "ab"}
        summaries += group.update_many(np.arange(COUNT), readings)[0].channels.values()
    told = [summary for summary in summaries if summary.uncertainty is not None]
    covered = np.mean([abs(summary.mean) <= summary.uncertainty for summary in told])
    known_width = np.quantile([abs(summary.mean) for summary in summaries], 0.95)
    width = np.median([summary.uncertainty for summary in told]) / known_width
    return covered, 1 - len(told) / len(summaries), width


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000, help="means a cell")
    runs = parser.parse_args().runs
    print(f"| covered, null and width, at memories of {MEMORIES} |")
    with ProcessPoolExecutor() as pool:
        rows = {
            noise: [pool.submit(coverage, noise, memory, runs) for memory in MEMORIES]
            for noise in NOISES
        }
        for noise, row in rows.items():
            cells = ("{:.0%}, {:.0%}, {:.1f} |".format(*cell.result()) for cell in row)
            print(f"| {noise} |", *cells, flush=True)


if __name__ == "__main__":
    main()
