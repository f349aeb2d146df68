"""python -m benchmarks.decisions [METHOD …]

Each peer is tuned once, on one set of streams at all levels of noise. All are measured on another.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np

from benchmarks.decisions.methods import METHODS, check_ratio_against_indsl
from benchmarks.decisions.scenarios import CELLS, LEVELS, SIGNALS, simulate
from benchmarks.streams import DURATION

# Streams a cell, for tuning and for measuring. The slow methods get fewer.
RUNS = (20, 40)
FEWER = {"ssd_cpd": (0, 2), "paper's test": (0, 5)}
QUESTIONS = {"drift": ["drift"], "least-squares slope": ["slope", "drift"]}
# A method that names no window may mean any that ended as long ago as ours can.
LENIENCE = round(0.6 * DURATION)
LEVEL, SIGNAL, NOISE = map(np.array, zip(*CELLS, strict=True))


def judge(truth, certificate):
    """Whether it is false, whether a period is missed, its delay, and its onset's error."""
    stable = truth(DURATION)
    onset = stable.argmax() if stable.any() else np.nan
    if certificate is None:
        return 0, *((1, np.inf) if stable.any() else (np.nan, np.nan)), np.nan
    at, claimed, window = certificate
    latest = max(at - DURATION + 1, 0)
    holds = stable[max(latest - LENIENCE, 0) : latest].any()
    if window:
        holds = truth(round(window[1] - window[0]))[round(window[0])]
    if not holds:
        return 1, 0 if stable.any() else np.nan, np.nan, np.nan
    return 0, 0, (at - onset) / DURATION - 1, abs(claimed - onset) / DURATION


def outcomes(name, question, settings, cell, purpose, runs):
    found = []
    for run in (simulate(*cell, purpose, number) for number in range(runs)):
        truth = cache(lambda length, run=run: run.stable(question, length))
        found.append([judge(truth, each) for each in METHODS[name][0](run.values, settings)])
    return found


def study(pool, name, question, settings, purpose):
    """By setting, measure, cell and run."""
    runs = FEWER.get(name, RUNS)[purpose == "measuring"]
    jobs = [pool.submit(outcomes, name, question, settings, e, purpose, runs) for e in CELLS]
    return np.array([job.result() for job in jobs]).transpose(2, 3, 0, 1)


def median(values):
    known = np.sort(values[~np.isnan(values)])
    return known[len(known) // 2] if len(known) else np.nan


def tuned(pool, name, question):
    """The quickest setting with at most 5% false in every cell, or else the least false."""
    settings = METHODS[name][2]
    ranks = [
        (max(false.mean(axis=1).max(), 0.05), median(delay), np.nanmean(missed))
        for false, missed, delay, _ in study(pool, name, question, settings, "tuning")
    ]
    return settings[ranks.index(min(ranks))]


def report(label, false, missed, delay, error):
    rates, rounded = false.mean(axis=1), NOISE == "rounded"
    delays = (f"{median(delay[(level == LEVEL) & ~rounded]):.2f}" for level in LEVELS)
    print(
        f"| {label} | {rates.max():.0%} | {np.sum(rates > 0.05)} | {np.nanmean(missed):.0%} "
        f"| {' | '.join(delays)} | {median(error):.2f} |   worst: {CELLS[rates.argmax()]}"
    )
    print(
        "    rounded, missed:",
        *(f"{np.nanmean(missed[rounded & (e == LEVEL)]):.0%}" for e in LEVELS),
    )
    calm = ~rounded & (NOISE != "spikes")
    print("    without spikes:", *(f"{median(delay[calm & (e == LEVEL)]):.2f}" for e in LEVELS))
    print("    delay:", *(f"{e} {median(delay[e == SIGNAL]):.2f};" for e in SIGNALS), flush=True)


if __name__ == "__main__":
    check_ratio_against_indsl(simulate(*CELLS[0], "check", 0).values)
    print(
        f"| method | false | cells over 5% | missed | unrounded delay at {LEVELS} | onset error |"
    )
    with ProcessPoolExecutor() as processes:
        for method in sys.argv[1:] or METHODS:
            _, meaning, grid = METHODS[method]
            for asked in QUESTIONS.get(method, ["slope"]):
                chosen = [grid[0], tuned(processes, method, asked)] if len(grid) > 1 else grid
                measured = study(processes, method, asked, chosen, "measuring")
                for setting, results in zip(chosen, measured, strict=True):
                    report(f"{method}, for a {asked}: {meaning} {setting}", *results)
