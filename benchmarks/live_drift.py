"""False certificates of a drift on its boundary, and of rounded readings on theirs."""

import argparse
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.streams import DURATION, NOISES, Scenario, generator, spikes
from stablewatch.core import Drift, Slope, Spread
from stablewatch.monitor import Watch

# Their height in standard deviations, and what is left of one after each sample.
SPIKES = {
    f"spikes of {height}σ, decay {decay}": (height, decay)
    for decay in (0, 0.7, 0.9, 0.95)
    for height in (4, 15)
}
DURATIONS = (DURATION, 20)


def drift_rate(noise, duration, runs):
    """The share of periods with a certificate, on a line that falls by exactly the tolerance."""
    scenario, rng = (
        Scenario("level", "white" if noise in SPIKES else noise),
        generator(noise, duration),
    )
    rate, false = 8 * 12**0.5 / duration**1.5, 0  # eight standard errors
    for _ in range(runs):
        times, values = scenario.samples(0 * scenario.times(), rng)
        times, values = times[times <= 25 * duration], values[times <= 25 * duration]
        if noise == "time-varying":
            values = rng.normal(0, 1 - np.cos(2 * np.pi * times / (5 * duration)) / 2)
        if noise in SPIKES:
            values = values + spikes(rng, len(times), 2 * duration, *SPIKES[noise])
        values = values - rate * times
        if noise == "rounded":
            values = 8 * np.round(rng.normal(rng.uniform(0, 8) - rate * times) / 8)
        watch = Watch(Drift(rate, direction="down"), duration, every=12 * duration)
        false += bool(watch.update_many(times, values) + watch.flush())
    return false / runs


def rounded_rate(kind, heavy, runs):
    """The worst over sizes of step. Many samples leave little noise, and rounding decides."""
    duration, worst = 3000, 0.0
    times = np.arange(8.0 * duration)
    for step, steps_a_window in ((2, 0.1), (3, 0.1), (3, 0.5), (5, 0.2)):
        rng, rate, false = generator(kind, heavy, step), steps_a_window * step / duration, 0
        criterion = Spread(rate * duration) if kind is Spread else kind(rate)
        for _ in range(runs):
            noise = rng.standard_t(3, len(times)) / 3**0.5 if heavy else rng.normal(size=len(times))
            values = step * np.round(rng.uniform() + (rate * times + noise) / step)
            watch = Watch(criterion, duration, every=4 * duration)
            false += bool(watch.update_many(times, values) + watch.flush())
        worst = max(worst, false / runs)
    return worst


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=300, help="periods a cell")
    runs = parser.parse_args().runs
    with ProcessPoolExecutor() as pool:
        rows = {
            e: [pool.submit(drift_rate, e, n, runs) for n in DURATIONS] for e in (*NOISES, *SPIKES)
        }
        for kind in (Slope, Drift, Spread):
            cells = [pool.submit(rounded_rate, kind, heavy, runs // 3) for heavy in (False, True)]
            rows[f"rounded {kind.__name__}: normal, t3"] = cells
        for name, row in rows.items():
            print(f"| {name} |", *(f"{cell.result():.1%} |" for cell in row), flush=True)


if __name__ == "__main__":
    main()
