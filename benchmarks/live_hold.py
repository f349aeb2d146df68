"""False certificates behind a deadband, on simulated signals that lie on the tolerance."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.streams import DURATION, generator
from stablewatch.core import Drift, Near, Slope, Spread
from stablewatch.monitor import Watch

KINDS = {"level": None, "slope": Slope, "drift": Drift, "spread": Spread}
# The noise in deadbands, and the time between the sensor's own measurements.
SENSORS = ((0, 1), (0.3, 1), (1, 1), (3, 30), (1, 75), (3, 150), (10, 150))


def reports(times, values, deadband):
    """Those that differ from the last reported one by a deadband or more."""
    kept = [0]
    for index, value in enumerate(values.tolist()):
        if abs(value - values[kept[-1]]) >= deadband:
            kept.append(index)
    return times[kept], values[kept]


def false_rate(kind, noise, every, runs, durations=24):
    rng, false = generator(kind, noise, every), 0
    times = np.arange(0.0, (durations + 1) * DURATION, every)
    for _ in range(runs):
        size = 10 ** rng.uniform(-0.5, 1.3)  # the tolerance, in deadbands a window
        if kind == "level":
            criterion, signal = Near(0, size), np.full(len(times), size)
        else:
            criterion = KINDS[kind](size, *[DURATION] * (kind != "spread"))
            signal = size * times / DURATION
        watch = Watch(criterion, DURATION, hold=99 * DURATION, resolution=1, every=6 * DURATION)
        samples = reports(times, signal + rng.normal(0, noise, len(times)), 1)
        false += bool(watch.update_many(*samples) + watch.update(times[-1] + 1, None))
    return false / runs


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        rows = {kind: [pool.submit(false_rate, kind, *e, 300) for e in SENSORS] for kind in KINDS}
        for kind, row in rows.items():
            print(f"| {kind} |", *(f"{cell.result():.1%} |" for cell in row), flush=True)
