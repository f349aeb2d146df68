"""How often the MAP preset certifies a window around a simulated dip to 60 mmHg for a minute."""

from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np

from benchmarks.live_drift import unit_memory
from benchmarks.streams import generator
from stablewatch.monitor.config.agent import WatchConfig
from stablewatch.monitor.config.units import TimeScale

INTERVALS = (2, 20)
LEVELS = (68, 72, 77)
# The standard deviation in mmHg, and the seconds in which the correlation falls to 1/e.
NOISES = ((0.5, 0.1), (1.5, 0.1), (3, 0.1), (1.5, 15))
RAMPS = (1, 30)  # seconds down to the dip, and up again


def dip_rate(interval, level, noise, ramp, runs, bottom=60):
    """The share of runs in which the dip's middle lies in a certified window."""
    rng, times = generator("dip", interval, level, noise, ramp), np.arange(0.0, 1800, interval)
    (size, memory), config = noise, WatchConfig.model_validate({"preset": "map"})
    covered = 0
    for _ in range(runs):
        middle = rng.uniform(60, 720)  # within the first window, or just after it
        depth = np.clip((30 + ramp - np.abs(times - middle)) / ramp, 0, 1)
        errors = size * unit_memory(rng, len(times), np.exp(-interval / memory))
        watch = config.build(TimeScale(), "map", "")
        events = watch.update_many(times, np.round(level + (bottom - level) * depth + errors))
        covered += any(e.window[0] <= middle <= e.window[1] for e in events if e.type == "stable")
    return covered / runs


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        cases = list(product(LEVELS, NOISES, RAMPS))
        rows = {e: [pool.submit(dip_rate, e, *case, 200) for case in cases] for e in INTERVALS}
        for interval, row in rows.items():
            rates = [cell.result() for cell in row]
            print(f"every {interval} s: at most {max(rates):.1%}, for", cases[np.argmax(rates)])
