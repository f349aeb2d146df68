"""`stablewatch FILE`. All signals here are simulated."""

import re

import numpy as np
import pandas as pd
import pytest

from tests.commands import certifies, invoke, printed
from tests.monitor.display.test_outcomes import HEATER, T
from tests.monitor.watch.test_watch import noise


@pytest.fixture
def answer(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def of(columns, *words):
        pd.DataFrame(columns).to_csv("a.csv", index=False)
        return invoke("a.csv", *words)

    return of


def test_each_signal_is_described_and_the_one_that_came_to_rest_is_kept(answer, tmp_path):
    columns = {"time_s": T, "valve": T // 400, "ramp": T / 30 + noise(1000, 0.1), "T (K)": HEATER}
    run = answer(columns, "--plot", "a.png")
    assert "ramp: did not settle; at the end it was rising by 2" in run.text
    assert re.search(r"T \(K\): settled at 6[45]\S* K from \S+min on", run.text)
    assert "hardly ever change: 'valve'" in run.text
    assert re.search(r"whether T changes by less than (0\.)?[125] K/min", run.text)
    assert "a description and no certificate" in run.text
    assert certifies(*printed(run.text))
    assert (tmp_path / "a.png").stat().st_size


def test_a_slow_movement_is_not_called_settled(answer):
    run = answer({"time_s": T, "x": HEATER + T / 100})
    assert "creeping" in run.text or "did not settle" in run.text


def test_a_loss_gets_a_percentage(answer):
    run = answer({"epoch": T, "loss": 100 - HEATER, "val_loss": 101 - HEATER, "lr": 0.1})
    assert "val_loss: a plateau at 36" in run.text
    assert "--preset loss --drift 1%/50" in run.text


@pytest.mark.parametrize("words", [(), ("--preset", "map"), ("--value", "abp_mean")])
def test_a_pressure_gets_its_preset(answer, words):
    run = answer({"time_s": T, "hr": 80 + noise(1000), "abp_mean_mmHg": 72 + noise(1000)}, *words)
    assert "in range at 72 mmHg" in run.text
    assert certifies(*printed(run.text))


def test_signals_in_long_form_are_a_question_whose_answer_works(answer):
    names = np.array(["inlet", "outlet"])[T % 2]
    columns = {"time": T // 2, "signal": names, "value": 20 + 9 * (T % 2) + noise(1000, 0.1)}
    run = answer(columns)
    assert (run.status, "--select signal with one of 'inlet', 'outlet'" in run.text) == (2, True)
    level = answer(columns, "--select", "signal", "outlet").text.partition("settled at ")[2]
    assert float(level.split()[0]) == pytest.approx(29, abs=0.01)


@pytest.mark.parametrize("duration", [2, 5000])
def test_a_duration_that_does_not_fit_promises_nothing(answer, duration):
    assert "gives no certificate" in answer({"t": T, "x": HEATER}, "--for", duration).text


@pytest.mark.parametrize("words", [("--for", "2min"), ("--for", "2min", "--tolerance", "0.5")])
def test_a_missing_criterion_or_a_guessed_flag_points_here(answer, words):
    answer({"t": T, "x": HEATER})
    run = invoke("watch", "a.csv", *words)
    assert (run.status, "stablewatch FILE" in run.text) == (2, True)
