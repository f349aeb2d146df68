"""How soon a drift is certified and how soon its period ends, on simulated streams.

Times are in durations of 20 samples, and the tolerance is 1 a duration.
"""

import argparse

import numpy as np

from benchmarks.live_drift import errors
from benchmarks.streams import generator
from stablewatch.core import Drift
from stablewatch.monitor import Watch

SAMPLES = 20
SIZES = (0.02, 0.1, 0.5, 1, 2, 4)  # of white noise
LENGTHS = (20, 28, 40, 56, 80, 112, 160)
_T = np.arange(20 * SAMPLES) / SAMPLES
APPROACH = 30 * np.exp(-_T)


def weights(length):
    """Of the least-squares slope, a duration being the unit of time."""
    times = (np.arange(length + 1) - length / 2) / SAMPLES
    return times / (times @ times)


def slopes(values, length):
    """Of the window that ends at each sample; NaN before the first."""
    return np.append(np.full(length, np.nan), np.correlate(values, weights(length)))


FIRST_STABLE = _T[np.argmax(slopes(APPROACH, SAMPLES) > -1)]


def certificate_delay(size, runs):
    """The median, after the end of the first window that is truly within the tolerance."""
    rng, delays = generator("delay", size), []
    for _ in range(runs):
        watch = Watch(Drift(1, SAMPLES, direction="down"), SAMPLES)
        events = watch.update_many(np.arange(len(_T)), APPROACH + rng.normal(0, size, len(_T)))
        delays.append(events[0].at / SAMPLES - FIRST_STABLE if events else np.inf)
    return np.median(delays)


def least_delays(runs):
    """The same for the same windows, with σ known and the critical value that just keeps 5%."""

    def best_scores(values, size, room):
        each = [(room + slopes(values, n)) / (size * np.linalg.norm(weights(n))) for n in LENGTHS]
        return np.nan_to_num(each, nan=-np.inf).max(axis=0)

    rng = generator("limit")
    chance = [best_scores(rng.normal(size=25 * SAMPLES), 1, 0).max() for _ in range(10 * runs)]
    critical = np.quantile(chance, 0.95)
    for size in SIZES:
        noises = rng.normal(0, size, (runs, len(_T)))
        passing = (best_scores(APPROACH + noise, size, 1) > critical for noise in noises)
        yield np.median([_T[e.argmax()] if e.any() else np.inf for e in passing]) - FIRST_STABLE


def end_delay(size, change, runs):
    """A flat signal begins a `change` after 12 durations. The median until its period has ended,
    from the end of the first duration whose true drift is outside.
    """
    rng, since = generator("end", size), np.maximum(np.arange(22 * SAMPLES) / SAMPLES - 12, 0)
    left, delays = np.argmax(slopes(change(since), SAMPLES) > 1), []
    for _ in range(runs):
        values = change(since) + rng.normal(0, size, len(since))
        watch = Watch(Drift(1, SAMPLES), SAMPLES)
        watch.update_many(range(12 * SAMPLES), values[: 12 * SAMPLES])
        if watch.status.state == "stable":
            events = watch.update_many(range(12 * SAMPLES, len(since)), values[12 * SAMPLES :])
            delays.append((events[0].at - left) / SAMPLES if events else np.inf)
    return np.median(delays)


def needless_ends(noise, size, runs):
    """Of the flat streams that are certified within 24 durations, the share whose period ends."""
    rng, counts = generator("flat", noise, size), []
    for _ in range(runs):
        times, values = errors(noise, SAMPLES, 24, rng)
        counts.append(len(Watch(Drift(1, SAMPLES), SAMPLES).update_many(times, size * values)))
    return np.mean([count > 1 for count in counts if count])


CHANGES = {
    "a ramp of 1.4 tolerances": lambda t: 1.4 * t,
    "a ramp of 5": lambda t: 5 * t,
    "a step of 20": lambda t: 20.0 * (t > 0),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=300)
    runs = parser.parse_args().runs

    def show(name, cells, form=".2f"):
        print(f"| {name} |", *(f"{cell:{form}} |" for cell in cells), flush=True)

    show("σ", SIZES)
    show("limit", least_delays(runs))
    show("certificate", (certificate_delay(size, runs) for size in SIZES))
    for name, change in CHANGES.items():
        show(f"end after {name}", (end_delay(size, change, runs // 3) for size in SIZES[:-1]))
    for noise in ("white", "AR(0.8)", "t3", "15σ that keep 0.7"):
        show(
            f"needless ends, {noise}",
            (needless_ends(noise, e, runs // 3) for e in SIZES[:-1]),
            ".0%",
        )


if __name__ == "__main__":
    main()
