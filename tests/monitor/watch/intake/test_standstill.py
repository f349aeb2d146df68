"""A sensor that has stuck or clipped is never certified, and one at rest is."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.live_stuck import AT_REST, certified_rate, refused_rate
from harness.process import as_csv
from stablewatch.connectors.saving import encode
from stablewatch.core import Between, DataError, Drift, Near, Slope, Spread, stable_interval_test
from stablewatch.core.sensor.standstill import Standstill, StuckRule
from stablewatch.monitor import Group, Watch
from stablewatch.monitor.callbacks.plateau import PlateauCallback
from tests.monitor.watch.test_watch import feed, noise

T = np.arange(1500)
RISING = (20 + 0.05 * T + noise(1500, 0.03)).round(2)
STUCK = {
    "frozen": np.where(T < 200, RISING, 30),
    "clipped": np.minimum(RISING, 30),
    "clipped without noise": np.minimum(20 + 0.0505 * T, 30).round(3),
    "polled too often": np.minimum(np.repeat(RISING[::4], 4), 30),
}
CRITERIA = [Between(28, 32), Near(30, 1), Slope(0.5, 60), Drift(0.5, 60), Spread(1)]


@pytest.mark.parametrize("criterion", CRITERIA, ids=lambda each: type(each).__name__)
@pytest.mark.parametrize("kind", STUCK)
def test_no_criterion_certifies_a_stuck_sensor(kind, criterion):
    watch = Watch(criterion, 120)
    assert feed(watch, STUCK[kind]) + watch.flush() == []
    assert watch.status.still_since == pytest.approx(200, abs=4)
    assert f"stand still since {watch.status.still_since:g}" in watch.status.describe()
    result = stable_interval_test(STUCK[kind], criterion, 120)
    assert not result.certified
    assert "stand still since" in str(result)


def test_a_period_ends_where_the_readings_stop_and_a_new_one_follows_their_return():
    values = 20 + noise(1500)
    values[500:800] = values[500]
    _, end, again = feed(watch := Watch(Near(20, 1), 120), values)
    assert end.reason == "flatline"
    assert end.ended == pytest.approx(497, abs=4)
    assert end.at < 520
    assert again.onset >= 800
    assert watch.status.still_since is None


def test_a_period_within_a_standstill_does_not_end_before_its_onset():
    values = np.where(T < 100, 50, 20.0)
    stable, end = feed(Watch(Near(20, 5), 100, 20, resolution=1, flatline=150), values)
    assert end.reason == "flatline"
    assert end.ended == stable.onset


def test_the_time_is_given_in_the_callers_kind():
    series = pd.Series(STUCK["frozen"], pd.date_range("2026-03-01", periods=1500, freq="s"))
    (watch := Watch(Spread(1), "2min")).update_many(series.index, series)
    assert watch.status.still_since == series.index[200]
    assert "since 2026-03-01 00:03:20" in watch.status.describe()
    with pytest.raises(DataError, match="stand still since 2026-03-01 00:03:20"):
        stable_interval_test(series, Spread(1), "10min")


def test_a_stuck_channel_holds_up_its_group():
    group, flow = Group({"heat": Watch(Spread(1), 120), "flow": Watch(Near(0, 1), 120)}), noise(600)
    rows = ({"heat": STUCK["frozen"][t], "flow": flow[t]} for t in range(600))
    assert [event for t, row in enumerate(rows) for event in group.update(t, row)] == []
    assert group.status.channel == "heat"
    assert group.status.still_since == 200


@pytest.mark.parametrize("option", [{"flatline": 0}, {"resolution": 0}])
def test_the_guard_can_be_overruled(option):
    assert feed(Watch(Drift(0.5, 60), 120, **option), STUCK["frozen"])


@pytest.mark.parametrize("pace", [1, 3, 10, 60])
@pytest.mark.parametrize("size", [0, 0.15])
@pytest.mark.parametrize("step", [0.0625, 0.18, 0.5])
def test_a_coarse_sensor_at_rest_is_certified(step, size, pace):
    values = (step * np.round(100 + 200 * np.exp(-T / pace) + noise(1500, size))).round(2)
    events = feed(watch := Watch(Near(100 * step, 20 * step), 120), values)
    assert [event.type for event in events] == ["stable"]
    assert watch.status.dropped == 0


def test_a_coarse_sensor_with_a_little_noise_is_found_out_once_it_freezes():
    found = []
    for seed in range(100):
        values = np.round(np.minimum(T, 600) / 50 + noise(1500, 0.5, seed) * (T < 600))
        found.append(Standstill(StuckRule(300)).judge_many(T * 1.0, values)[760])
    assert np.mean(found) >= 0.95


@pytest.mark.parametrize("size", [0.05, 0.3])
def test_a_quiet_sensor_that_jumps_to_its_power_on_value_is_not_certified(size):
    values = np.where(T < 600, 55 + np.round(T / 400 + noise(1500, size)) / 16, 85)
    assert feed(Watch(Between(80, None), 150), values) == []
    assert not stable_interval_test(values, Between(80, None), 150).certified


def test_a_ramp_of_equal_steps_may_come_to_rest():
    assert feed(Watch(Near(30, 1), 120), np.minimum(20.01 + 0.05 * T, 30))


def test_jitter_in_the_last_digits_is_no_noise():
    values = 3.3 + 2e-4 * np.round(noise(1500, 0.3) * (T < 700)) + noise(1500, 1e-8) * (T < 700)
    feed(watch := Watch(Spread(0.01), 120), values)
    assert watch.status.state == "stable"
    assert watch.status.dropped == 0


def trained(name, values):
    plateau = PlateauCallback(name, 1, 20, drift=True)
    stops = [t for t, value in enumerate(values.tolist()) if plateau._observe(t, {name: value})]
    return stops, plateau.watch.status.dropped


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("val_acc", np.minimum(0.3 + 0.07 * T[:150], 0.995)),
        ("val_acc", np.minimum(50 + 1.2 * T[:150] + noise(150, 2), 100)),
        ("val_loss", (3.1 + 0.8 * np.exp(-T[:150] / 8) + noise(150, 0.002)).round(2)),
    ],
    ids=["a ceiling", "a percentage", "two decimals"],
)
def test_a_score_at_its_ceiling_and_a_rounded_loss_are_plateaus(name, values):
    stops, dropped = trained(name, values)
    assert len(stops) == 1
    assert dropped == 0


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("val_loss", np.maximum(np.exp(-T[:150] / 60 + noise(150, 0.01)), 0.5)),
        ("val_acc", np.where(T[:150] < 30, 0.3 + 0.015 * T[:150] + noise(150, 0.01), 0.1)),
    ],
    ids=["a loss", "a score that has collapsed"],
)
def test_a_frozen_run_is_no_plateau(name, values, caplog):
    assert trained(name, values)[0] == []
    assert "stand still since" in caplog.text


@pytest.mark.parametrize("command", [("watch", "--once", "--until-stable"), ("check",)])
def test_the_commands_say_since_when_and_their_advice_works(cli, tmp_path, command):
    (tmp_path / "a.csv").write_text(as_csv(enumerate(STUCK["frozen"])))
    question = (*command, "a.csv", "--slope", "0.5/min", "--for", "1min")
    run = cli(*question)
    assert run.status == 1
    assert "--drift" not in run.stdout
    assert "stand still since 200" in run.stdout + run.stderr
    assert "--flatline 0" in run.stdout + run.stderr
    assert cli(*question, "--flatline", 0).status == 0


def test_a_restored_watch_is_still_stuck():
    first, second = Watch(Spread(1), 120), Watch(Spread(1), 120)
    for part in np.split(T, [195, 205, 400]):
        second.restore(json.loads(json.dumps(first.state(), allow_nan=False)))
        assert [each.update_many(part, STUCK["frozen"][part]) for each in (first, second)] == [
            [],
            [],
        ]
        assert first.status.still_since == second.status.still_since


@given(st.integers(0, 10**6), st.sampled_from([None, 7.0]))
def test_a_batch_is_judged_as_its_readings_are_one_by_one(seed, flatline):
    rng, rule = np.random.default_rng(seed), StuckRule(30, flatline=flatline)
    lengths = rng.choice([1, 2, 5, 40], 150, p=[0.85, 0.1, 0.03, 0.02])
    values = np.repeat(rng.normal(0, rng.choice([0.4, 1, 30]), 150).round(), lengths)
    times, single, batched = np.arange(len(values)) * 1.0, Standstill(rule), Standstill(rule)
    parts = np.split(np.arange(len(times)), np.sort(rng.integers(len(times), size=3)))
    found = np.concatenate([batched.judge_many(times[each], values[each]) for each in parts])
    assert found.tolist() == [*map(single.judge, times.tolist(), values.tolist())]
    assert encode(batched.state) == encode(single.state)


@pytest.mark.rates
@pytest.mark.parametrize(
    "name", ["frozen, noise of 1 step", "frozen, noise of 0.5 steps", "clipped, by 30"]
)
def test_stuck_sensors_are_seldom_certified(name):
    assert certified_rate(name, 300, 40) <= 0.05


@pytest.mark.rates
@pytest.mark.parametrize("name", AT_REST)
def test_sensors_at_rest_are_seldom_refused(name):
    assert refused_rate(name, 300, 40) <= 0.05
