"""Simulated signals that plainly move, but whose average is level: slow swings and fast cycles."""

import argparse

import numpy as np

from benchmarks.streams import generator
from stablewatch import Drift, Near, Slope, Spread, Watch, stable_interval_test

SAMPLES = 300  # in a duration
TIMES = np.arange(5 * SAMPLES)
CYCLES = (2, 3, 4, 6, 7.5, 10, 12, 15, 20, 25, 30, 37.5, 50, 60, 75)  # in samples
AMPLITUDES = (100, 50, 20, 10, 5, 3, 2, 1.5)  # in tolerances
# Each has a tolerance of 1 for a cycle's amplitude, or for the most that it moves in a duration.
CRITERIA = {"level": Near(0, 1), "spread": Spread(2), "slope": Slope(2, SAMPLES)}


def swing_rate(cycle, size, runs):
    """The share of runs in which a drift is certified over a whole cycle of a sine.

    The cycle is in durations, and the sine's slope peaks at 2.5 tolerances.
    """
    rng = generator("swing", cycle, size)
    times = np.arange(24 * 20)
    certified = 0
    for _ in range(runs):
        angles = 2 * np.pi * (times / 20 / cycle + rng.random())
        readings = 2.5 * cycle / (2 * np.pi) * np.sin(angles) + rng.normal(0, size, len(times))
        events = Watch(Drift(1, 20), 20).update_many(times, readings)
        windows = [event.window for event in events if event.type == "stable"]
        certified += any(end - start >= 20 * cycle for start, end in windows)
    return certified / runs


def largest_cycle(criterion, cycle, is_live):
    """The largest amplitude at which a clean cycle is certified, or 0."""
    rng = generator("cycle", cycle)
    for amplitude in AMPLITUDES:
        readings = amplitude * np.cos(2 * np.pi * TIMES / cycle) + rng.normal(0, 0.01, len(TIMES))
        if is_live and Watch(criterion, SAMPLES).update_many(TIMES, readings):
            return amplitude
        if not is_live and stable_interval_test(readings, criterion, SAMPLES).certified:
            return amplitude
    return 0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    runs = parser.parse_args().runs
    print("| a drift over a sine, in noise of 0.1, 0.3 and 1 |")
    for cycle in (2.5, 4):
        rates = (swing_rate(cycle, size, runs) for size in (0.1, 0.3, 1))
        print(f"| {cycle} durations |", *(f"{rate:.0%} |" for rate in rates), flush=True)
    print(f"| the largest certified amplitude, for cycles of {CYCLES} samples |")
    for name, criterion in CRITERIA.items():
        for is_live in (True, False):
            amplitudes = (largest_cycle(criterion, cycle, is_live) for cycle in CYCLES)
            print(f"| {name}, {'watch' if is_live else 'check'} |", *amplitudes, flush=True)


if __name__ == "__main__":
    main()
