"""The words of a certificate are what was tested."""

import json
import re

import numpy as np
import pytest

from harness.process import as_csv

COMMANDS = pytest.mark.parametrize("command", ["watch --once", "check"])


@pytest.fixture
def level(tmp_path):
    values = np.random.default_rng(0).normal(68, 0.5, 3000)
    (tmp_path / "a.csv").write_text(as_csv(enumerate(values.tolist()), "time_s,value"))


@COMMANDS
def test_a_slope_names_the_time_over_which_it_is_smoothed(cli, level, command):
    question = "--slope 5/min --for 10min --bandwidth 2min"
    assert "when smoothed over 4min" in cli(*command.split(), "a.csv", *question.split()).stdout


def test_a_watch_says_so_before_it_has_a_certificate(cli, level):
    run = cli("watch", "a.csv", "--slope", "5/min", "--for", "10min", "--once")
    assert "with the slope smoothed over up to 10min" in run.stderr


@COMMANDS
def test_a_drift_names_the_length_of_its_window(cli, level, command):
    question = "a.csv", "--drift", "0.1/min", "--for", "1min"
    start, end = json.loads(cli(*command.split(), *question, "--json").stdout)["window"]
    minutes = (end - start) / 60
    assert minutes > 1
    assert f"on average over {minutes:g}min" in cli(*command.split(), *question).stdout


@COMMANDS
def test_a_range_is_the_trends_own(cli, level, command):
    run = cli(*command.split(), "a.csv", "--between", 65, 80, "--for", "10min")
    low, high = map(float, re.findall(r"within ([\d.]+) to ([\d.]+)", run.stdout)[-1])
    assert 66 < low < 68 < high < 70
