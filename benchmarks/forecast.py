"""How good is the forecast? python -m benchmarks.forecast [--folder FOLDER]

The folder holds real heat runs and an index.csv, with the columns `file` and `repository`. Each
file has one approach to a level: a header, and rows of a time and a reading.
"""

import argparse
import csv
from collections import Counter, defaultdict
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.streams import autoregressive
from harness import recordings
from stablewatch.core import Drift, Near, Slope, Spread
from stablewatch.monitor import Watch

DURATION, FINAL, SIZE = 120, 60, 6000
CRITERIA = {
    "near": Near(FINAL, 0.5),
    "slope": Slope(0.5, 60),
    "drift": Drift(0.2, 60),
    "spread": Spread(0.6),
}
SHARES = np.arange(2, 20) / 20  # of the time to the certificate, at which a heat run is asked


def settling(shape, rng):
    """Simulated at 1 Hz: a step of 20 to 50, with a time constant of 60 to 300 s."""
    t, slow = np.arange(float(SIZE)), rng.uniform(60, 300)
    left, fast = np.exp(-t / slow), slow * rng.uniform(0.2, 0.7)
    if shape == "two lags":
        left = (slow * left - fast * np.exp(-t / fast)) / (slow - fast)
    elif shape == "ramp":
        left = 1 - t[:1500] / slow / 3
    noise = autoregressive(rng.normal(size=len(left)), rng.choice([0, 0.5])) * rng.uniform(
        0.02, 0.1
    )
    return t[: len(left)], FINAL + rng.choice([-1, 1]) * rng.uniform(20, 50) * left + noise


def followed(make, times, values, shares):
    """The time left and the forecast, at these shares of the time to the first certificate."""
    events = make().update_many(times, values)
    end = events[0].at if events else times[-1]
    watch, done = make(), 0
    for share in shares:
        stop = int(times.searchsorted(times[0] + share * (end - times[0])))
        watch.update_many(times[done:stop], values[done:stop])
        done = stop
        yield end - times[stop - 1] if events else np.inf, watch.status.forecast


def scores(shape, criterion, runs, seed=1):
    """The share with a wait, its median error and how often it held; then the level's shares."""
    rng, shares, pairs = np.random.default_rng(seed), np.arange(0.5, 1, 0.1), []
    for _ in range(runs):
        pairs += followed(lambda: Watch(criterion, DURATION), *settling(shape, rng), shares)
    if shape == "ramp":
        return (np.mean([each is not None for _, each in pairs]),)
    timed = [(left, each) for left, each in pairs if each and each.wait is not None]
    ranges = [each.level_range for _, each in pairs if each and each.level_range]
    return (
        len(timed) / len(pairs),
        np.median([abs(each.wait / left - 1) for left, each in timed]),
        np.mean([each.wait_range[0] <= left <= each.wait_range[1] for left, each in timed]),
        len(ranges) / len(pairs),
        np.mean([low <= FINAL <= high for low, high in ranges]),
    )


def real_questions():
    """The corpus's rigs at their own tolerance and three times that, and two heaters."""
    with (recordings.folder() / "corpus/index.csv").open() as index:
        rows = [row for row in csv.DictReader(index) if row["kind"] == "rig"]
    for row in rows:
        times, values = np.loadtxt(
            recordings.folder() / "corpus" / row["file"], delimiter=",", skiprows=1
        ).T
        for factor in (1, 3):
            rate = factor * float(row["tolerance"]), float(row["per"]), row["relative"] == "True"
            yield partial(Watch, Drift(*rate), float(row["duration"])), times, values
    for name in ("data/rig/tclab_step_q50.csv", "field/tclab_step_q100.csv"):
        times, values = np.loadtxt(
            recordings.folder() / name, delimiter=",", skiprows=1, usecols=(1, 3)
        ).T
        rates = Slope(1, 60), Drift(1, 60), Drift(0.5, 60)
        for each in (*rates, Spread(0.5), Spread(2), Near(round(values[-60:].mean()), 2)):
            yield partial(Watch, each, 120), times, values


def real_outcomes():
    """Count what became of the ranges of time on the rigs, at 36 moments of each."""
    outcomes = Counter()
    shares = np.arange(0.1, 1, 0.025)
    for make, times, values in real_questions():
        moments = followed(make, times, values, shares)
        for share, (left, forecast) in zip(shares, moments, strict=True):
            if forecast and forecast.wait_range:
                outcomes[time_outcome(forecast, left, (1 - share) * np.ptp(times))] += 1
    return outcomes


def time_outcome(forecast, left, rest):
    """Judge a range of time. Without a certificate, the recording goes on for `rest`."""
    low, high = forecast.wait_range
    if left < np.inf:
        return "held" if low <= left <= high else "missed"
    return "never came" if high < rest else "the recording ended first"


class HeatRun:
    """One real approach to a level, whose questions follow from it by a fixed rule."""

    def __init__(self, path):
        times, values = np.loadtxt(path, delimiter=",", skiprows=1).T
        self.times = times - times[0]
        self.values = values
        self.final = values[self.times >= 0.9 * self.times[-1]].mean()
        self.step = self.final - values[0]
        self.height = abs(self.step)
        rise_time = self.times[np.argmax(np.abs(values - values[0]) >= 0.9 * self.height)]
        self.duration = max(rise_time / 3, 10 * np.median(np.diff(times)))

    def has_ended(self):
        """Tell whether the run moves by under 1.5% of its height in its last fifth."""
        tail = self.times >= 0.8 * self.times[-1]
        slope = np.polyfit(self.times[tail], self.values[tail], 1)[0]
        return abs(slope) * np.ptp(self.times[tail]) < 0.015 * self.height

    def criteria(self):
        return {
            "drift of 1%": Drift(0.01 * self.height, self.duration),
            "drift of 3%": Drift(0.03 * self.height, self.duration),
            "slope of 5%": Slope(0.05 * self.height, self.duration),
            "spread of 5%": Spread(0.05 * self.height),
            "near, 3%": self.target(0),
        }

    def target(self, beyond):
        """Return a target that lies this share of the step beyond the final level."""
        return Near(self.final + beyond * self.step, 0.03 * self.height)

    def moments(self, criterion):
        """Return the time left and the forecast at each of the shares."""
        return followed(partial(Watch, criterion, self.duration), self.times, self.values, SHARES)

    def is_warned_of(self, beyond):
        """Tell whether any forecast calls the run off that target."""
        moments = self.moments(self.target(beyond))
        return any(forecast and forecast.is_off_target for _, forecast in moments)


class Tally:
    """Counts what became of the forecasts of some heat runs."""

    def __init__(self):
        self.moments = 0
        self.ended_moments = 0  # of runs that reach their end
        self.outcomes = Counter()
        self.ratios = []  # of the latest time to the soonest
        self.levels = []  # whether each range held
        self.widths = []  # as shares of the height

    def add(self, run, moments):
        has_ended = run.has_ended()
        self.moments += len(moments)
        self.ended_moments += len(moments) if has_ended else 0
        for share, (left, forecast) in zip(SHARES, moments, strict=True):
            if forecast and forecast.wait_range:
                soonest, last = forecast.wait_range
                self.outcomes[time_outcome(forecast, left, (1 - share) * run.times[-1])] += 1
                self.ratios.append(last / soonest if soonest else np.inf)
            if forecast and forecast.level_range and has_ended:
                low, high = forecast.level_range
                self.levels.append(low <= run.final <= high)
                self.widths.append((high - low) / run.height)

    def cells(self):
        judged = self.outcomes.total() - self.outcomes["the recording ended first"]
        return [
            share_of(self.outcomes.total(), self.moments),
            share_of(self.outcomes["held"], judged),
            f"{np.median(self.ratios):.1f}" if self.ratios else "",
            share_of(len(self.levels), self.ended_moments),
            share_of(sum(self.levels), len(self.levels)),
            f"{np.median(self.widths):.0%}" if self.widths else "",
        ]


def share_of(count, total):
    return f"{count} of {total} ({count / total:.0%})" if total else ""


def print_row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def print_heat_runs(folder):
    """Score the folder's runs: all together, by question and by repository."""
    with (folder / "index.csv").open() as index:
        runs = [(row["repository"], HeatRun(folder / row["file"])) for row in csv.DictReader(index)]
    tallies = defaultdict(Tally)
    for repository, run in runs:
        for question, criterion in run.criteria().items():
            moments = list(run.moments(criterion))
            for key in enumerate(["all", question, repository]):
                tallies[key].add(run, moments)
    print_row("runs", "time given", "held", "last / soonest", "level given", "held", "width")
    for (_, name), tally in sorted(tallies.items()):
        print_row(name, *tally.cells())
    print("Ranges of time:", dict(tallies[0, "all"].outcomes))
    ended = [run for _, run in runs if run.has_ended()]
    print(f"{len(ended)} of {len(runs)} runs reach their end.")
    for beyond in (0, 0.25):
        warned = sum(run.is_warned_of(beyond) for run in ended)
        print(f"With a target {beyond:.0%} of the step beyond it, {warned} are called off target.")


def print_simulations(runs, seed):
    print_row("signal", "criterion", "time given", "median error", "held", "level given", "held")
    for shape in ("first order", "two lags", "ramp"):
        for name, criterion in CRITERIA.items():
            cells = (f"{score:.0%}" for score in scores(shape, criterion, runs, seed))
            print_row(shape, name, *cells)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--folder", type=Path, help="score these heat runs, and nothing else")
    given = parser.parse_args()
    if given.folder:
        print_heat_runs(given.folder)
    else:
        print_simulations(given.runs, given.seed)
        if recordings.are_present():
            print("Real rigs:", dict(real_outcomes()))
