"""False certificates and delay of `Watch` on simulated streams, for docs/accuracy.md."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np

from benchmarks.streams import DURATION, NOISES, Scenario, generator

# In standard errors: so wide that only the near edge matters, even with rounded readings.
TOLERANCE = 40
DEPTHS = (0, 3, 6, 12)


def false_rate(scenario, depth, runs, smoothed=False, spacing=1, **options):
    """The share of periods with a certificate, on a stream that is never stable."""
    rng = generator(scenario, depth)
    signal = scenario.touching(TOLERANCE, depth, smoothed, spacing)
    certified = 0
    for _ in range(runs):
        events = scenario.watch(TOLERANCE, **options).update_many(*scenario.samples(signal, rng))
        certified += bool(events)
    return certified / runs


def median_delay(scenario, tolerance, runs):
    """The median time to certify a flat stream, in durations."""
    rng = generator(scenario, tolerance)
    delays = []
    for _ in range(runs):
        watch = scenario.watch(tolerance)
        times, values = scenario.samples(np.zeros(len(scenario.times())), rng)
        delays.append(np.inf)
        for start in range(0, len(times), DURATION):
            chunk = slice(start, start + DURATION)
            if events := watch.update_many(times[chunk], values[chunk]):
                delays[-1] = events[0].at
                break
    return float(np.median(delays)) / DURATION


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500, help="periods a cell")
    parser.add_argument("--every", type=float, default=12 * DURATION, help="samples between looks")
    arguments = parser.parse_args()
    runs, every = arguments.runs, arguments.every
    with ProcessPoolExecutor() as pool:
        delays = {
            kind: [pool.submit(median_delay, Scenario(kind, "white"), k, runs) for k in (5, 6, 8)]
            for kind in ("level", "slope")
        }
        rates = {
            (kind, noise): [
                pool.submit(
                    false_rate, Scenario(kind, noise), k, runs, kind == "slope", every=every
                )
                for k in DEPTHS
            ]
            for kind, noise in product(("level", "slope"), NOISES)
        }
        print("| criterion | Δ = 5 | Δ = 6 | Δ = 8 |\n|---|---|---|---|")
        for kind, cells in delays.items():
            print(f"| {kind} |", *(f"{cell.result():.2f} |" for cell in cells), flush=True)
        print("\n| what touches | noise | flat | dips of 3 | dips of 6 | dips of 12 |")
        print("|---|---|---|---|---|---|")
        for (kind, noise), cells in rates.items():
            print(f"| {kind} | {noise} |", *(f"{c.result():.1%} |" for c in cells), flush=True)


if __name__ == "__main__":
    main()
