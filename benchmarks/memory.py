"""Resident memory of the agent over ten million simulated samples of one stream (Linux)."""

import subprocess
import sys

import numpy as np

from benchmarks.machine import megabytes

SAMPLES = 10_000_000
CHUNK = 100_000


def main():
    rng = np.random.default_rng(0)
    options = "watch - --between 65 80 --for 10min --bandwidth 1min --json"
    command = [sys.executable, "-m", "stablewatch.monitor", *options.split()]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, stdin=subprocess.PIPE, **quiet) as agent:
        agent.stdin.write(b"time,value\n")
        for start in range(0, SAMPLES, CHUNK):
            times = np.arange(start, start + CHUNK)
            values = np.round(68 + 6 * np.sin(times / 1000) + rng.normal(0, 2, CHUNK))
            rows = zip(times.tolist(), values.tolist(), strict=True)
            agent.stdin.write("".join(f"{t},{value}\n" for t, value in rows).encode())
            if (start + CHUNK) % (10 * CHUNK) == 0:
                print(f"{start + CHUNK:>10} samples: {megabytes(agent.pid):.1f} MB")


if __name__ == "__main__":
    main()
