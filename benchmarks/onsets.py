"""How far a simulated stream's onset is from the true one, and how often the safe one is early.

The true onset is the start of the first duration from which on the signal itself meets the
criterion. Times are in durations, and the tolerance is 1, or 1 a duration.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.streams import generator, remembering, spikes
from stablewatch import Drift, Near, Slope, Spread, Watch

LENGTH = 26
SIZES = (0.1, 0.5, 1)  # of the noise
SHAPES = {
    "first order": lambda t: 30 * np.exp(-t),
    "slow first order": lambda t: 30 * np.exp(-t / 3),
    "two lags": lambda t: 40 * np.exp(-t / 0.4) + 12 * np.exp(-t / 2),
    "overshoot": lambda t: 30 * np.exp(-t / 1.2) * np.cos(t),
    "a ramp that stops": lambda t: 2 * np.maximum(6 - t, 0),
    "a step": lambda t: 10.0 * (t < 0.8),
}
NOISES = {
    "white": lambda rng, count: rng.normal(size=count),
    "AR(0.6)": lambda rng, count: remembering(rng, count, 2),
    "spikes": lambda rng, count: (
        (rng.normal(size=count) + spikes(rng, count, 20, 8, 0) - 0.4) / 2.1
    ),
}
# The criterion, and the samples in a duration: about the fewest that certify in the heaviest noise.
QUESTIONS = {
    "drift, 20": (Drift(1, 20), 20),
    "drift, 300": (Drift(1, 300), 300),
    "level, 400": (Near(0, 1), 400),
    "slope, 1500": (Slope(1, 1500), 1500),
    "spread, 3000": (Spread(1), 3000),
}


def true_onset(criterion, shape):
    times = np.arange(LENGTH * 200) / 200
    windows = sliding_window_view(SHAPES[shape](times), 201)
    centred = np.linspace(-0.5, 0.5, 201)
    deviations = {
        Near: lambda: np.abs(windows).max(axis=1),
        Slope: lambda: np.abs(np.diff(windows)).max(axis=1) * 200,
        Spread: lambda: np.ptp(windows, axis=1),
        Drift: lambda: np.abs(windows @ centred) / (centred @ centred),
    }[type(criterion)]()
    return times[np.flatnonzero(deviations >= 1)[-1] + 1]


def onset_errors(question, shape, noise, size, runs, series="study"):
    """A row for each run that is certified for good: the errors of its onset and safe onset."""
    criterion, samples = QUESTIONS[question]
    rng = generator("onset", question, shape, noise, size, series)
    times = np.arange(LENGTH * samples)
    signal = SHAPES[shape](times / samples)
    truth = true_onset(criterion, shape)
    errors = []
    for _ in range(runs):
        readings = signal + size * NOISES[noise](rng, len(times))
        if event := certificate_after(truth * samples, Watch(criterion, samples), readings):
            errors.append(np.array([event.onset, event.safe_onset]) / samples - truth)
    return np.reshape(errors, (-1, 2))


def certificate_after(time, watch, readings):
    """The first certificate whose window ends over a duration after this time, or None.

    An earlier one is of a crest, which may be level for a whole duration.
    """
    for part in np.array_split(np.arange(len(readings)), LENGTH // 2):
        for event in watch.update_many(part, readings[part]):
            if event.type == "stable" and event.window[1] > time + watch.duration / 2:
                return event
    return None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=60)
    parser.add_argument("--questions", nargs="+", default=QUESTIONS, choices=QUESTIONS)
    parser.add_argument("--series", default="study", help="any word, for other random series")
    given = parser.parse_args()
    cases = [("white", size) for size in SIZES] + [("AR(0.6)", 0.5), ("spikes", 1)]
    print(f"| for {cases}: median error, median size of it, safe onset early, its median error |")
    with ProcessPoolExecutor() as pool:
        rows = {
            (question, shape): [
                pool.submit(onset_errors, question, shape, *case, given.runs, given.series)
                for case in cases
            ]
            for question in given.questions
            for shape in SHAPES
        }
        for (question, shape), row in rows.items():
            cells = (summary(cell.result()) for cell in row)
            print(f"| {question}, {shape} |", *(f"{cell} |" for cell in cells), flush=True)


def summary(errors):
    if not len(errors):
        return "none"
    onsets, safe = errors.T
    sizes = f"{np.median(onsets):+.2f} {np.median(np.abs(onsets)):.2f}"
    return f"{sizes} {np.mean(safe < -0.05):.0%} {np.median(safe):+.1f} of {len(errors)}"


if __name__ == "__main__":
    main()
