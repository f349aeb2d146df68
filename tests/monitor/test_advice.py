"""What is said where there is no certificate. All signals here are simulated."""

import re

import numpy as np
import pytest

from stablewatch.monitor.advice import remedies
from tests.commands import certifies, invoke, printed
from tests.harness import as_csv, flat_rows
from tests.monitor.watch.test_watch import noise

T = np.arange(1000)
HEATER = 65 - 43 * np.exp(-T / 150) + noise(1000, 0.1)
commands = pytest.mark.parametrize("command", [("watch", "--once"), ("check",)], ids=lambda e: e[0])


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def written(values, header="time,value", times=None):
        times = np.arange(len(values)) if times is None else times
        (tmp_path / "a.csv").write_text(as_csv(zip(times, values, strict=True), header))
        return "a.csv"

    return written


def advised(*words):
    run = invoke(*words)
    [advice] = printed(run.text)
    assert certifies(advice)
    return " ".join(advice)


@pytest.mark.parametrize(
    "criterion",
    [
        "--between 69.9 70.1",
        "--between none 70",
        "--near 75 1",
        "--slope 0.01%/min",
        "--spread 0.1",
    ],
)
def test_each_criterion_gets_a_command_that_certifies(write, criterion):
    name = write([value for _, value in flat_rows()])
    assert advised("watch", name, *criterion.split(), "--for", "50s", "--once").startswith("watch")


@commands
def test_a_shorter_duration_is_tried_too(write, command):
    words = "--spread", 1, "--for", "10min"
    assert advised(*command, write(HEATER), *words).endswith("--for 5min")


def test_samples_that_are_too_far_apart_get_a_longer_duration(write):
    name = write(70 + noise(200, 0.5))
    assert "--near 70 5 --once --for" in advised(
        "watch", name, "--near", 70, 5, "--for", 2, "--once"
    )


@commands
def test_a_signal_that_still_moves_is_told_its_rate_and_no_wider_limit(write, command):
    run = invoke(*command, write(20 + T / 30 + noise(1000, 0.1)), "--drift", "0.5/min")
    assert "still rising by 2/min" in run.text
    assert printed(run.text) == []


@commands
def test_a_loss_that_still_falls_is_improving(write, command):
    name = write(np.exp(-T / 1000 + noise(1000, 0.005)), "step,loss")
    run = invoke(*command, name, "--preset", "loss", "--drift", "1%/100")
    assert "still improving, falling by" in run.text
    assert printed(run.text) == []


def test_a_rate_without_a_length_is_asked_for_one(write):
    run = invoke("watch", write(HEATER), "--drift", 0.5, "--once")
    assert "Per which length of time" in run.text
    assert printed(run.text) == []


def test_a_negative_loss_gets_an_amount_for_its_percentage(write):
    name = write(-21 + noise(600, 0.02), "step,loss")
    words = "--preset", "loss", "--drift", "1%/100", "--once"
    assert "%" not in advised("watch", name, *words)


def test_nothing_is_advised_once_the_time_for_trials_is_over(write, monkeypatch):
    monkeypatch.setattr(remedies, "SECONDS", -1)
    assert printed(invoke("watch", write(HEATER), "--spread", 1, "--for", 600, "--once").text) == []


@commands
def test_a_sparse_loss_is_told_the_duration_that_it_needs(write, command):
    name = write(1 + noise(12, 0.2), "step,loss", 400 * np.arange(12))
    words = *command, name, "--preset", "loss", "--drift", "1%/1000"
    text = invoke(*words).text
    assert "bandwidth" not in text
    longer = invoke(*words, "--for", re.search(r"(?:--for|at least) (\d+)", text)[1])
    assert (longer.status < 2, "apart" in longer.text) == (True, False)
