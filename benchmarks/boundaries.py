"""Rejection rates of each criterion and test on its own boundary, where 5% is allowed."""

import argparse
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks import paper_models as models
from benchmarks.streams import generator
from stablewatch.core import (
    Baseline,
    Between,
    Drift,
    Near,
    Slope,
    Spread,
    relevant_change_test,
    stable_interval_test,
)

N = 1000
T = np.arange(1, N + 1) / N
RISE = models.smoothstep((T - 0.1) / 0.3)
CHANGE = None

# The mean, the criterion, and δ (or CHANGE, for the relevant-change test).
CASES = {
    "level, flat": (1 + 0 * T, Near(0, 1), 0.2),
    "level, flat, δ = 0": (1 + 0 * T, Near(0, 1), 0),
    "level, touching 10 times": (0.6 + 0.4 * np.cos(20 * np.pi * T), Near(0, 1), 0.1),
    "level, μ₃, δ = 1": (2 * T - 1, Near(0, 1), 1),
    "slope, straight": (20 * T, Slope(20), 0.2),
    "slope, straight, δ = 0": (20 * T, Slope(20), 0),
    "known curve": (np.sin(9 * T) + 1, Near(np.sin(9 * T), 1), 0.2),
    "overall mean, μ₄": (models.MEANS["mu4"](T), Near("mean", 0.25), 0.2),
    "baseline of 5%": (RISE, Near(Baseline(0, 0.05), 1), 0.5),
    "one-sided between": (1 + 0 * T, Between(1, None), 0.2),
    "spread": (5 * T, Spread(1), 0.2),
    "relative slope": (30 * np.exp(-2 * T), Slope(2, relative=True), 0.2),
    "falling only": (-20 * T, Slope(20, direction="down"), 0.2),
    "drift": (20 * T, Drift(20), 0.1),
    "change, level, flat": (1 + 0 * T, Near(0, 1), CHANGE),
    "change, level, settling": (RISE, Near(0, 1), CHANGE),
    "change, overall mean, μ₄": (models.MEANS["mu4"](T), Near("mean", 0.75), CHANGE),
    "change, baseline of 5%": (RISE, Near(Baseline(0, 0.05), 1), CHANGE),
    "change, slope, straight": (20 * T, Slope(20), CHANGE),
    "change, relative slope": (30 * np.exp(-2 * T), Slope(2, relative=True), CHANGE),
}
ERRORS = ("ls", "ar", "ar0.9")


def rejection_rate(case, errors, calibration, runs):
    mean, criterion, duration = CASES[case]
    options = {"times": T, "calibration": calibration}
    if calibration == "default":
        del options["calibration"]
    rng, rejected = generator(case, errors), 0
    for seed in range(runs):
        values = mean + models.noise(rng, N, "sigma2", errors)
        if duration is CHANGE:
            rejected += relevant_change_test(values, criterion, seed=seed, **options).certified
        else:
            result = stable_interval_test(values, criterion, duration, seed=seed, **options)
            rejected += result.certified
    return rejected / runs


def applies(case, calibrations):
    """A drift has only the default, and without a duration the default is the Gaussian."""
    return bool(CASES[case][2]) if calibrations == ["default"] else case != "drift"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000, help="series a cell")
    parser.add_argument("--errors", nargs="+", default=ERRORS, choices=models.ERRORS)
    parser.add_argument(
        "--calibration", nargs="+", default=["gaussian", "gumbel"], help="or default"
    )
    arguments = parser.parse_args()
    print(
        f"| {' / '.join(arguments.calibration)} |", *(f"{errors} |" for errors in arguments.errors)
    )
    print("|---" * (len(arguments.errors) + 1) + "|")
    with ProcessPoolExecutor() as pool:
        jobs = {
            case: [
                [
                    pool.submit(rejection_rate, case, errors, calibration, arguments.runs)
                    for calibration in arguments.calibration
                ]
                for errors in arguments.errors
            ]
            for case in CASES
            if applies(case, arguments.calibration)
        }
        for case, row in jobs.items():
            cells = (" / ".join(f"{each.result():.1%}" for each in cell) + " |" for cell in row)
            print(f"| {case} |", *cells, flush=True)


if __name__ == "__main__":
    main()
