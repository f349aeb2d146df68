"""What `watch` prints, for programs and for people."""

import numpy as np
import pytest

from harness.process import FLAT, as_csv, flat_rows
from tests.monitor.cli.columns import LOSS, RAMP, SPREAD, STEADY, N, commands
from tests.monitor.watch.test_watch import noise


@pytest.mark.versions
def test_json_output_has_the_documented_fields(cli, log):
    [event] = cli("watch", "log.csv", *FLAT, "--once", "--json").events
    assert " ".join(event) == (
        "schema id type watch stream at onset window best_onset deviation upper_bound tolerance "
        "level duration bandwidth alpha p_value calibration discarded safe_onset trend_range"
    )
    assert event["stream"] == "log.csv"
    assert event["onset"] == 10
    assert event["window"] == [10, 60]
    assert cli("watch", "log.csv", *FLAT, "--once", "--json").events == [event]


def test_output_for_people(cli, log):
    run = cli("watch", "log.csv", *FLAT, "--once")
    assert run.status == 0
    assert "STABLE value on log.csv: since 10, decided at 71" in run.stdout
    assert "1 stable period (200 samples)" in run.stdout


def test_a_growing_file_is_followed_and_its_state_shown(start, tmp_path):
    agent, rows = start("watch", "log.csv", *FLAT), flat_rows()
    agent.wait_for("waiting for")
    with (tmp_path / "log.csv").open("w", buffering=1) as file:
        file.write(as_csv(rows[:10]))
        agent.wait_for("warming up, 12% (a certificate in 61 at the earliest; latest 69)")
        file.write(as_csv(rows[10:], header=""))
        agent.wait_for("STABLE")


@commands
def test_a_run_says_what_it_asks(run, command):
    status, text = run({"time": N, "T (K)": RAMP}, command, "--slope", "0.2/s", "--for", "2min")
    assert "T changes by less than 0.2 K/s for 2min" in text
    assert status == 0


def test_it_says_that_the_steps_restarted_and_which_pass_it_certified(run):
    columns = {"step": N % 300, "loss": np.maximum(3 - N / 150, 1) + noise(600, 0.001)}
    text = run(columns, ["watch", "--once"], *LOSS)[1]
    assert "the steps restarted" in text
    assert "in pass 2 of the 2" in text


def test_a_spread_says_that_it_holds_in_every_window_and_how_far_the_level_went(run):
    text = run({"time": N, "value": STEADY - N / 200}, ["watch", "--once"], *SPREAD)[1]
    assert "in every 60s since" in text
    assert "the level fell by 2.9" in text
