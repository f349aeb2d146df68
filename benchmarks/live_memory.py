"""False certificates under noise that remembers, for each criterion on its boundary.

A certificate can be held against two truths: the straight line under the wander, or the smoothed
signal that was really there, wander and all. The second needs white noise on top to be a test.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.streams import generator, remembering
from stablewatch import Drift, Near, Slope, Spread, Watch, stable_interval_test
from stablewatch.core.trend import kernel

TOLERANCE = 50  # in standard deviations of the wander: so wide that only the near edge matters
SPAN = 24  # durations
RECORDING = 8  # durations, for the one-off test
RANDOM_WALK = 1000  # a memory that is as good as one
MEMORIES = (0.03, 0.1, 0.2, 0.5, 1, 4, RANDOM_WALK)  # in durations
KINDS = ("level", "slope", "spread", "drift")


def question(kind, samples, times):
    """The criterion, and a line that lies on its tolerance."""
    criteria = {
        "level": Near(0, TOLERANCE),
        "slope": Slope(TOLERANCE, samples),
        "spread": Spread(TOLERANCE),
        "drift": Drift(TOLERANCE, samples),
    }
    line = np.ones(len(times)) if kind == "level" else times / samples
    return criteria[kind], TOLERANCE * line


def true_deviation(kind, signal, samples, event):
    """What the criterion limits, in the event's window, for the signal without its white noise."""
    times = np.arange(len(signal))
    start, end = event.window
    points = times[(start <= times) & (times <= end)]
    if kind == "drift":
        return abs(np.polyfit(points, signal[points], 1)[0]) * samples
    near = times[(start - event.bandwidth <= times) & (times <= end + event.bandwidth)]
    distances = (near - np.linspace(start, end, 101)[:, None]) / event.bandwidth
    if kind == "slope":
        slopes = kernel.line_weights(distances, 1)[1] @ signal[near]
        return np.abs(slopes).max() * samples / event.bandwidth
    levels = kernel.jackknife_weights(distances, 1)[0] @ signal[near]
    return np.ptp(levels) if kind == "spread" else np.abs(levels).max()


def false_rates(kind, memory, samples, runs, white=0):
    """The shares of error spans with a false certificate: by the line, and by the real signal."""
    rng = generator("memory", kind, memory, samples, white)
    times = np.arange((SPAN + 1.0) * samples)
    criterion, line = question(kind, samples, times)
    false = np.zeros(2)
    for _ in range(runs):
        signal = line + remembering(rng, len(times), memory * samples)
        readings = signal + rng.normal(0, white, len(times))
        events = Watch(criterion, samples, every=12 * samples).update_many(times, readings)
        certificates = [event for event in events if event.type == "stable"]
        truths = [true_deviation(kind, signal, samples, event) for event in certificates]
        false += bool(truths), max(truths, default=0) >= TOLERANCE
    return false / runs


def one_off_rate(kind, memory, samples, runs):
    """The share of recordings that `check` certifies, though their line is on the tolerance."""
    rng = generator("memory, one-off", kind, memory, samples)
    times = np.arange(RECORDING * float(samples))
    criterion, line = question(kind, samples, times)
    recordings = (line + remembering(rng, len(times), memory * samples) for _ in range(runs))
    return np.mean(
        [stable_interval_test(each, criterion, samples).certified for each in recordings]
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    runs = parser.parse_args().runs
    with ProcessPoolExecutor() as pool:
        alone = {
            (kind, samples): [
                pool.submit(false_rates, kind, memory, samples, runs) for memory in MEMORIES
            ]
            for kind in KINDS
            for samples in (20, 300)
        }
        under_white = {
            kind: [pool.submit(false_rates, kind, memory, 60, runs, 1) for memory in (0.2, 1, 4)]
            for kind in KINDS
        }
        one_off = {
            kind: [pool.submit(one_off_rate, kind, memory, 100, runs // 2) for memory in MEMORIES]
            for kind in KINDS
        }
        print(f"| by the line, at memories of {MEMORIES} |")
        for (kind, samples), row in alone.items():
            print(f"| {kind}, {samples} |", *(f"{c.result()[0]:.1%} |" for c in row), flush=True)
        print("| under white noise, by the line and by the signal, at memories of 0.2, 1 and 4 |")
        for kind, row in under_white.items():
            cells = ("{:.1%} / {:.1%} |".format(*cell.result()) for cell in row)
            print(f"| {kind} |", *cells, flush=True)
        print("| check, by the line |")
        for kind, row in one_off.items():
            print(f"| {kind} |", *(f"{cell.result():.1%} |" for cell in row), flush=True)


if __name__ == "__main__":
    main()
