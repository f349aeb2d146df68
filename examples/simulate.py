"""Writes simulated_rig.csv and simulated_pressure.csv. Nothing in them was measured."""

from pathlib import Path

import numpy as np


def follow(targets, start, time_constant):
    """A first-order response, with its time constant in samples."""
    levels = [start]
    for target in targets:
        levels.append(levels[-1] + (target - levels[-1]) / time_constant)
    return np.array(levels[1:])


def rig(rng):
    """Two operating points of 15 minutes each, at 1 Hz. The heater is turned up for the second."""
    seconds = np.arange(1800)
    point = 1 + seconds // 900
    flow = follow(np.full(1800, 126), 90, 20) + rng.normal(0, 0.8, 1800)
    temperature = follow(np.where(point == 1, 50, 65), 22, 90) + rng.normal(0, 0.05, 1800)
    yield "time [s],flow [l/min],temperature [degC],point"
    for row in zip(seconds, flow, temperature, point, strict=True):
        yield "{},{:.1f},{:.2f},{}".format(*row)


def pressure(rng):
    """90 minutes of mean arterial pressure, every 2 s, with a hypotension and a flushed line."""
    seconds = np.arange(0, 5400, 2)
    minutes = seconds / 60
    trend = np.interp(minutes, [0, 10, 40, 44, 50, 56], [95, 73, 73, 57, 57, 72])
    wander = follow(rng.normal(0, 4, len(seconds)), 0, 5)
    readings = trend + wander + rng.normal(0, 1, len(seconds))
    readings[750:753] = 280
    yield "time [s],MAP [mmHg]"
    for row in zip(seconds, readings, strict=True):
        yield "{},{:.0f}".format(*row)


if __name__ == "__main__":
    for signal in (rig, pressure):
        lines = signal(np.random.default_rng(0))
        path = Path(__file__).with_name(f"simulated_{signal.__name__}.csv")
        path.write_text("\n".join(lines) + "\n", newline="\n")
