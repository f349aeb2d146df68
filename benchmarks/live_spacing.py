"""False certificates where the trend touches the tolerance more often than once a window.

The sequential calibration counts two touches in each δ + 2h. These signals have up to two in δ.
"""

from concurrent.futures import ProcessPoolExecutor

from benchmarks.live_accuracy import false_rate
from benchmarks.streams import DURATION, Scenario

RUNS = 500
SPACINGS = (0.55, 0.7, 0.85)
DEPTHS = (4, 8, 16)
# At h = δ/15, AR(0.9) noise would remember for longer than the method allows.
CASES = [
    (kind, bandwidths, noise)
    for kind, bandwidths in (("level", 2), ("level", 5), ("level", 15), ("slope", 2), ("slope", 5))
    for noise in ("white", "AR(0.9)" if bandwidths < 15 else "AR(0.5)")
]


def worst_rate(kind, bandwidths, noise, spacing):
    scenario = Scenario(kind, noise, bandwidths)
    return max(false_rate(scenario, k, RUNS, True, spacing, every=12 * DURATION) for k in DEPTHS)


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        rows = {case: [pool.submit(worst_rate, *case, each) for each in SPACINGS] for case in CASES}
        for (kind, bandwidths, noise), cells in rows.items():
            rates = (f"{cell.result():.1%} |" for cell in cells)
            print(f"| {kind}, h = δ/{bandwidths} | {noise} |", *rates, flush=True)
