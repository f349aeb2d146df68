"""The paper's simulation study: rejection rates of `stable_interval_test`, as a Markdown table.

Cells in which the null hypothesis holds are marked with *.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from benchmarks import paper_models as models
from benchmarks.streams import generator
from stablewatch.core import Near, Slope, Tuning, stable_interval_test


class Row(NamedTuple):
    mean: str
    n: int
    duration: float
    sigma: str = "sigma2"
    errors: str = "ls"
    calibration: str = "gaussian"
    tuning: str = "default"


def rejection_rates(row, runs, series=()):
    """d∞, and the share of series that are certified at each tolerance."""
    times = np.arange(1, row.n + 1) / row.n
    mean, truth = models.MEANS[row.mean](times), models.minimax_deviation(row.mean, row.duration)
    tolerances = (0.1, 0.2, 0.3, 0.4, 0.5)
    if row.mean in models.NORMALISED:
        tolerances = (0.8, 0.9, 1.0, 1.1, 1.2)
        mean, truth = (mean / truth, 1.0) if truth else (mean, truth)
    criterion = (
        Slope(1e-9) if row.mean in models.SLOPES else Near("mean" if row.mean == "mu4" else 0, 1e-9)
    )
    options = {
        "times": times,
        "calibration": None if row.calibration == "default" else row.calibration,
    }
    if row.tuning == "paper":
        options["tuning"] = Tuning.paper()
    rng, bounds = generator(*row[:5], *series), []
    for seed in range(runs):
        values = mean + models.noise(rng, row.n, row.sigma, row.errors)
        result = stable_interval_test(values, criterion, row.duration, seed=seed, **options)
        # The bound is the same for all tolerances that are too small, so one test serves them all.
        bounds.append(result.upper_bound)
    return truth, {each: float(np.mean(np.array(bounds) < each)) for each in tolerances}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for flag, default, options in (
        ("mean", ["mu1", "mu2", "mu3", "mu4"], {"choices": models.MEANS}),
        ("n", [200, 500, 1000], {"type": int}),
        ("duration", [0.2], {"type": float}),
        ("sigma", ["sigma2"], {"choices": models.SIGMAS}),
        ("errors", ["ls"], {"choices": models.ERRORS}),
        ("calibration", ["gaussian", "gumbel"], {"choices": ["default", "gaussian", "gumbel"]}),
        ("tuning", ["default"], {"choices": ["default", "paper"]}),
    ):
        parser.add_argument(f"--{flag}", nargs="+", default=default, **options)
    parser.add_argument("--runs", type=int, default=1000, help="series a row")
    parser.add_argument("--series", nargs=1, default=(), help="any word, for other random series")
    arguments = parser.parse_args()
    rows = [Row(*each) for each in product(*(getattr(arguments, name) for name in Row._fields))]
    print("|", " | ".join(Row._fields), "| Δ: rate ± Monte Carlo error |")
    print("|---" * (len(Row._fields) + 1) + "|")
    with ProcessPoolExecutor() as pool:
        results = pool.map(
            partial(rejection_rates, runs=arguments.runs, series=arguments.series), rows
        )
        for row, (truth, rates) in zip(rows, results, strict=True):
            cells = (
                f"{each}{'*' * (each <= truth + 1e-6)}: {rate:.3f} "
                f"± {np.sqrt(rate * (1 - rate) / arguments.runs):.3f}"
                for each, rate in rates.items()
            )
            print("|", " | ".join(map(str, row)), "|", ", ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
