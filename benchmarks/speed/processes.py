"""Whole processes, from their start to their end."""

import subprocess
import sys
from pathlib import Path

import numpy as np

from benchmarks.speed.library import side_by_side
from tests.harness import FLAT, as_csv, flat_rows

COMMAND = Path(sys.executable).with_name("stablewatch")
MEASURED = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:])
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
ONE_OFF = """
import sys, time, numpy as np
from stablewatch.core import Near, stable_interval_test
n = int(sys.argv[1])
values = 3 * np.exp(-np.arange(n) / n * 14) + np.random.default_rng(0).standard_normal(n)
seconds = []
for _ in range(6):
    begun = time.perf_counter()
    stable_interval_test(values, Near(0, 0.2), n / 5)
    seconds.append(time.perf_counter() - begun)
print(np.median(seconds[1:]))
"""


def call(*command):
    return subprocess.run([*map(str, command)], capture_output=True, check=True).stdout


def with_peak(*command):
    """Its output, and its peak memory in MB. A child's count starts at its parent's size."""
    *output, peak = python(MEASURED, *command).splitlines()
    return output[-1], int(peak) * 1024 / 1e6


def python(code, *arguments):
    return call(sys.executable, "-c", code, *arguments)


def scaling(_):
    (small, _), (large, peak) = (
        with_peak(sys.executable, "-c", ONE_OFF, size) for size in (10**5, 10**6)
    )
    small, large = float(small), float(large)
    yield f"{large:.2f} s and {peak:.0f} MB, beside {small:.3f} s: {large / small:.1f} times"


def start(folder):
    (path := folder / "small.csv").write_text(as_csv(flat_rows(1000)))
    commands = {
        "--help": ["--help"],
        "watch --once": ["watch", path, *FLAT, "--once"],
        "check": ["check", path, *FLAT],
    }
    for name, words in commands.items():
        a, b, ratio = side_by_side(
            lambda words=words: call(COMMAND, *words), lambda: python("import numpy, pydantic"), 15
        )
        yield f"{name}: {a:.2f} s, the imports {b:.2f} s: {ratio:.1f} times"


def csv(folder):
    options = ("--value", "flow", "--near", 126, 3, "--for", "2min", "--once")
    for name, dated in (("seconds", False), ("dates", True)):
        small, large = (_write_log(folder / f"{rows}.csv", rows, dated) for rows in (1, 5))
        a, b, ratio = side_by_side(
            lambda path=large: call(COMMAND, "watch", path, *options),
            lambda path=large: python("import sys, pandas; pandas.read_csv(sys.argv[1])", path),
            3,
        )
        peaks = [f"{with_peak(COMMAND, 'watch', path, *options)[1]:.0f}" for path in (small, large)]
        yield (
            f"times as {name}: {a:.2f} s, pandas {b:.2f} s: {ratio:.2f} times; "
            f"{' and '.join(peaks)} MB for 1 and 5 million rows"
        )


def _write_log(path, millions, dated):
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("time,flow\n")
        for first in range(0, millions * 10**6, 10**4):
            ticks = np.arange(first, first + 10**4)
            times = [f"{tick / 1000:.3f}" for tick in ticks.tolist()]
            if dated:
                times = (np.datetime64("2026-01-31T09:00:00.000") + ticks).astype(str).tolist()
            flows = rng.normal(126 + 4 * np.sin(ticks / 3e5), 1).tolist()
            file.writelines(f"{t},{flow:.3f}\n" for t, flow in zip(times, flows, strict=True))
    return path
