"""python -m benchmarks.decisions [METHOD …]

Each peer is tuned on one set of streams, and all are measured on another.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.decisions.methods import METHODS, check_ratio_against_indsl
from benchmarks.decisions.scenarios import CELLS, SIGNALS, simulate
from benchmarks.streams import DURATION

RUNS = 100
# For tuning and for measuring, where a method is slow.
FEWER = {"ssd_cpd": (5, 20), "paper's test": (0, 40)}
# A method that names no window may mean any that ended as long ago as ours does.
LENIENCE = round(0.6 * DURATION)


def judge(run, certificate):
    """Whether it is false, whether a period is missed, its delay, and its onset's error."""
    onset = run.stable.argmax() if run.stable.any() else np.nan
    if certificate is None:
        return 0, *((1, np.inf) if run.stable.any() else (np.nan, np.nan)), np.nan
    at, claimed, window = certificate
    latest = max(at - DURATION + 1, 0)
    windows = slice(max(latest - LENIENCE, 0), latest) if window is None else round(window)
    if not run.stable[windows].any():
        return 1, 0 if run.stable.any() else np.nan, np.nan, np.nan
    return 0, 0, (at - onset) / DURATION - 1, abs(claimed - onset) / DURATION


def outcomes(name, settings, cell, purpose, runs):
    streams = (simulate(*cell, purpose, number) for number in range(runs))
    return [
        [judge(run, each) for each in METHODS[name][0](run.values, settings)] for run in streams
    ]


def study(pool, name, settings, purpose, runs):
    """By setting, measure, cell and run."""
    jobs = [pool.submit(outcomes, name, settings, cell, purpose, runs) for cell in CELLS]
    return np.array([job.result() for job in jobs]).transpose(2, 3, 0, 1)


def median(values):
    known = np.sort(values[~np.isnan(values)])
    return known[len(known) // 2] if len(known) else np.nan


def tuned(pool, name):
    """The quickest setting with at most 5% false in every cell, or else the least false."""
    settings = METHODS[name][2]
    results = study(pool, name, settings, "tuning", FEWER.get(name, (RUNS, RUNS))[0])
    ranks = [
        (max(false.mean(axis=1).max(), 0.05), median(delay), np.nanmean(missed))
        for false, missed, delay, _ in results
    ]
    return settings[ranks.index(min(ranks))]


def report(label, false, missed, delay, error):
    rates = false.mean(axis=1)
    print(
        f"| {label} | {rates.max():.0%} | {np.sum(rates > 0.05)} | {np.nanmean(missed):.0%} "
        f"| {median(delay):.2f} | {median(error):.2f} |   worst: {CELLS[rates.argmax()]}"
    )
    by_signal = zip(
        SIGNALS, np.split(rates, len(SIGNALS)), np.split(delay, len(SIGNALS)), strict=True
    )
    print(
        "   ", *(f"{name} {r.max():.0%}, {median(d):.2f};" for name, r, d in by_signal), flush=True
    )


if __name__ == "__main__":
    check_ratio_against_indsl(simulate(*CELLS[0], "check", 0).values)
    print("| method | false, worst cell | cells over 5% | missed | delay/δ | onset error/δ |")
    with ProcessPoolExecutor() as processes:
        for method in sys.argv[1:] or METHODS:
            _, meaning, grid = METHODS[method]
            chosen = [grid[0], tuned(processes, method)] if len(grid) > 1 else grid
            measured = study(
                processes, method, chosen, "measuring", FEWER.get(method, (RUNS, RUNS))[1]
            )
            for setting, results in zip(chosen, measured, strict=True):
                report(f"{method}: {meaning} = {setting}", *results)
