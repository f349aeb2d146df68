"""False certificates of a drift on its boundary, and of rounded readings on theirs.

`--calibrate KAPPA` tries another κ on the hardest cells, with seeds that the study does not use.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.streams import (
    DURATION,
    NOISES,
    Scenario,
    autoregressive,
    generator,
    remembering,
    spikes,
)
from stablewatch.core import Drift, Slope, Spread
from stablewatch.core.sequential import drift
from stablewatch.monitor import Watch
from stablewatch.monitor.watch.interface import engine_of

DURATIONS = (20, 60, DURATION)
ALPHAS = (0.2, 0.05, 0.01)


def unit_memory(rng, count, memory):
    """AR(1) noise with a variance of 1."""
    noise = autoregressive(rng.normal(size=count + 500), memory)[500:]
    return noise * ((1 + memory) / (1 - memory)) ** 0.5


def fading(height, decay):
    """Spikes of this height, one in five durations, that keep `decay` for each twentieth of one."""

    def noise(rng, t, duration):
        jumps = height * (rng.random(len(t)) < 1 / (5 * duration))
        kept = decay ** (20 / duration)
        return rng.normal(size=len(t)) + autoregressive(jumps, kept) / (1 - kept)

    return noise


# Each takes a generator, the times in durations, and the samples in a duration.
KINDS = {
    "AR(0.8)": lambda rng, t, _: unit_memory(rng, len(t), 0.8),
    "skewed": lambda rng, t, _: rng.exponential(size=len(t)) - 1,
    "bursts": lambda rng, t, _: rng.normal(0, np.where(t % 3 < 0.5, 4, 1)),
    "white and a slow wander": lambda rng, t, duration: (
        rng.normal(size=len(t)) + 0.5 * unit_memory(rng, len(t), 0.8 ** (20 / duration))
    ),
    **{f"{h}σ that keep {d}": fading(h, d) for d in (0.4, 0.7, 0.9) for h in (4, 15)},
    "memory of a whole duration": lambda rng, t, duration: remembering(rng, len(t), duration),
    "memory of four durations": lambda rng, t, duration: remembering(rng, len(t), 4 * duration),
}
# One in two durations: their height in standard deviations, and what is left after each sample.
SPIKES = {
    f"spikes of {height}σ, decay {decay}": (height, decay)
    for decay in (0, 0.7, 0.9, 0.95)
    for height in (4, 15)
}
HARDEST = (
    "memory of four durations",
    "white and a slow wander",
    "spikes of 4σ, decay 0.9",
    "spikes of 4σ, decay 0.95",
)
# Other ways of sampling and asking, for those.
VARIANTS = {
    "a fifth missing": {"missing": 0.2},
    "uneven times": {"jitter": 1},
    "both directions": {"direction": "both"},
    "a period of 6δ": {"durations": 6},
}


def errors(noise, duration, durations, rng):
    """Times and noise, for a period and one window more."""
    times = np.arange((durations + 1) * duration + 1.0)
    if noise in KINDS:
        return times, KINDS[noise](rng, times / duration, duration)
    if noise == "time-varying":
        return times, rng.normal(0, 1 - np.cos(2 * np.pi * times / (5 * duration)) / 2)
    if noise in SPIKES:
        return times, rng.normal(size=len(times)) + spikes(
            rng, len(times), 2 * duration, *SPIKES[noise]
        )
    scenario = Scenario("level", "white" if noise == "rounded" else noise)
    own, values = scenario.samples(0 * scenario.times(), rng)
    return own[own <= times[-1]], values[own <= times[-1]]


def drift_rates(
    noise,
    duration,
    runs,
    alphas=(0.05,),
    *,
    missing=0,
    jitter=0,
    direction="down",
    durations=24,
    kappa=None,
):
    """The share of periods with a certificate, on a line that falls by exactly the tolerance."""
    drift.KAPPA = kappa or drift.KAPPA
    rng = generator(noise, duration, *["calibration"] * bool(kappa))
    rate, false = 8 * 12**0.5 / duration**1.5, np.zeros(len(alphas))  # eight standard errors
    for _ in range(runs):
        times, values = errors(noise, duration, durations, rng)
        kept = rng.random(len(times)) >= missing if missing else slice(None)
        times, values = times[kept], values[kept]
        times = times + rng.uniform(0, jitter, len(times)) if jitter else times
        values = values - rate * times
        if noise == "rounded":
            values = 8 * np.round((values + rng.uniform(0, 8)) / 8)
        for index, alpha in enumerate(alphas):  # what a larger one does not certify, none does
            options = {"alpha": alpha, "period": durations * duration, "every": 12 * duration}
            watch = Watch(Drift(rate, direction=direction), duration, **options)
            # No event depends on the best bound so far, and following it takes most of the time.
            engine_of(watch).tracker.search.best_bound = 0
            if not watch.update_many(times, values) + watch.flush():
                break
            false[index] += 1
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
    return [worst]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000, help="periods a cell at 20 samples")
    parser.add_argument("--calibrate", type=float, metavar="KAPPA")
    given = parser.parse_args()
    with ProcessPoolExecutor() as pool:

        def row(noise, lengths, **options):
            runs = (given.runs // (1 if each == 20 else 2) for each in lengths)
            cells = ((noise, *each, ALPHAS) for each in zip(lengths, runs, strict=True))
            return [pool.submit(drift_rates, *e, kappa=given.calibrate, **options) for e in cells]

        if given.calibrate:
            rows = {
                f"{e}, {m:.0%} missing": row(e, (20,), missing=m) for e in HARDEST for m in (0, 0.2)
            }
        else:
            rows = {noise: row(noise, DURATIONS) for noise in (*NOISES, *KINDS, *SPIKES)}
            for name, options in VARIANTS.items():
                rows |= {f"{noise}, {name}": row(noise, (20,), **options) for noise in HARDEST}
            for kind in (Slope, Drift, Spread):
                cells = [
                    pool.submit(rounded_rate, kind, e, given.runs // 10) for e in (False, True)
                ]
                rows[f"rounded {kind.__name__}: normal, t3"] = cells
        print(f"| noise | at {DURATIONS} samples a duration, each for alpha {ALPHAS} |")
        for name, cells in rows.items():
            texts = (" / ".join(f"{rate:.1%}" for rate in cell.result()) for cell in cells)
            print(f"| {name} |", *(f"{text} |" for text in texts), flush=True)


if __name__ == "__main__":
    main()
