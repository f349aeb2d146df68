"""False events of `Watch` for the further criteria and for excursions, each on its boundary."""

import argparse
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.streams import DURATION, Scenario, generator
from stablewatch.core import Baseline, Between, Near, Slope, Spread
from stablewatch.monitor import Watch

NOISES = ("white", "AR(0.9)", "t3", "time-varying")
LEVEL = Scenario("level", "white")
FALL = 1e-4


def flat(level):
    return lambda times: level + 0 * times


def touching(times):
    """At 1 once a window, and lower by six standard errors in between."""
    return 1 - 3 * LEVEL.standard_error * (1 - np.cos(2 * np.pi * times / DURATION))


def after_baseline(times):
    return np.clip(times / DURATION - 1, 0, 1) * 5


# The mean, the criterion, and the event that would be false.
CASES = {
    "one-sided between, touching": (touching, Between(None, 1), "stable"),
    "spread": (lambda times: 5 * times / DURATION, Spread(5), "stable"),
    "spread, a wave": (lambda t: 2.5 * np.sin(2 * np.pi * t / DURATION), Spread(5), "stable"),
    "relative spread": (lambda t: 1e3 * 1.005 ** (t / DURATION), Spread("0.5%"), "stable"),
    "relative slope": (lambda t: 1e3 * np.exp(-FALL * t), Slope(FALL, relative=True), "stable"),
    "falling only": (lambda times: -times, Slope(1, direction="down"), "stable"),
    "baseline": (after_baseline, Near(Baseline(0, DURATION), 5), "stable"),
    "excursion, level": (flat(1), Near(0, 1), "excursion"),
    "excursion, slope": (lambda times: times, Slope(1), "excursion"),
    "excursion, baseline": (after_baseline, Near(Baseline(0, DURATION), 5), "excursion"),
}


def false_rate(case, noise, runs):
    """The share of periods with a false event."""
    mean, criterion, kind = CASES[case]
    scenario, rng, false = Scenario("level", noise), generator(case, noise), 0
    for _ in range(runs):
        times, values = scenario.samples(0 * scenario.times(), rng)
        watch = Watch(criterion, DURATION, every=6 * DURATION, excursions=kind == "excursion")
        events = watch.update_many(times, mean(times) + values)
        false += any(event.type == kind for event in events)
    return false / runs


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000, help="periods a cell")
    parser.add_argument("--cases", nargs="+", default=CASES, choices=CASES)
    parser.add_argument("--noises", nargs="+", default=NOISES, choices=NOISES)
    given = parser.parse_args()
    print("| |", *(f"{noise} |" for noise in given.noises))
    print("|---" * (len(given.noises) + 1) + "|")
    with ProcessPoolExecutor() as pool:
        jobs = {
            case: [pool.submit(false_rate, case, noise, given.runs) for noise in given.noises]
            for case in given.cases
        }
        for case, row in jobs.items():
            print(f"| {case} |", *(f"{cell.result():.1%} |" for cell in row), flush=True)


if __name__ == "__main__":
    main()
