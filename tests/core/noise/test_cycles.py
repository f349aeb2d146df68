"""A regular cycle is no noise, live or in a recording."""

import numpy as np
import pytest

from benchmarks.movements import CRITERIA, SAMPLES, TIMES
from harness.process import as_csv
from stablewatch import Watch, stable_interval_test

SECONDS = np.arange(0, 10_800, 10)
NOISE = np.random.default_rng(0).normal(size=len(SECONDS))
THERMOSTAT = SECONDS, np.where(SECONDS % 360 < 180, 40, 60) + 0.05 * NOISE
WAVE = SECONDS, 50 + 10 * np.sin(2 * np.pi * SECONDS / 900) + 0.05 * NOISE
PRESSURE = SECONDS // 5, np.round(72 + 20 * np.sin(2 * np.pi * SECONDS / 300) + 0.7 * NOISE)
COMMANDS = pytest.mark.parametrize("command", ["watch --once --until-stable", "check"])


@pytest.mark.parametrize("kind", CRITERIA)
@pytest.mark.parametrize("cycle", [3, 7.5, 15, 30], ids=lambda cycle: f"{cycle} samples")
def test_a_cycle_that_fits_the_blocks_is_not_certified(kind, cycle):
    noise = np.random.default_rng(1).normal(0, 0.01, len(TIMES))
    readings = 10 * np.cos(2 * np.pi * TIMES / cycle) + noise
    assert Watch(CRITERIA[kind], SAMPLES).update_many(TIMES, readings) == []
    assert not stable_interval_test(readings, CRITERIA[kind], SAMPLES).certified
    assert Watch(CRITERIA[kind], SAMPLES).update_many(TIMES, readings / 50)


@COMMANDS
@pytest.mark.parametrize(
    ("signal", "question", "levels"),
    [
        (THERMOSTAT, "--spread 2 --for 1h", (40, 60)),
        (THERMOSTAT, "--near 50 2 --for 1h", (40, 60)),
        (WAVE, "--slope 0.05/min --for 1h", (40, 60)),
        (PRESSURE, "--preset map", (52, 92)),
    ],
    ids=["spread", "near", "slope", "pressure"],
)
def test_the_commands_refuse_a_cycle_and_give_its_range(
    cli, tmp_path, command, signal, question, levels
):
    rows = zip(*(column.tolist() for column in signal), strict=True)
    (tmp_path / "a.csv").write_text(as_csv(rows, "time [s],MAP"))
    run = cli(*command.split(), "a.csv", *question.split())
    assert run.status == 1
    words = run.stdout.partition("It swings by")[2].partition("between ")[2].split()
    assert (float(words[0]), float(words[2].rstrip("."))) == pytest.approx(levels, abs=2)
