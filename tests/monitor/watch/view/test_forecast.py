import dataclasses
import json
import re

import numpy as np
import pytest

from benchmarks.forecast import CRITERIA, DURATION, print_heat_runs, real_outcomes, scores, settling
from stablewatch.core import Between, Drift, Near, Slope
from stablewatch.monitor import Group, Watch
from tests.monitor.watch.test_batching import CRITERIA as ALL
from tests.monitor.watch.test_batching import wandering


@pytest.mark.rates
@pytest.mark.parametrize("shape", ["first order", "two lags"])
def test_from_halfway_on_it_is_close_and_its_range_holds(shape):
    means = np.mean([scores(shape, each, 12) for each in CRITERIA.values()], 0)
    given, error, wait, level_given, level = means
    assert min(given, level_given) > 0.7
    assert error < 0.2
    assert min(wait, level) > 0.8


MINUTES = np.arange(900)
# Simulated parts that warm up from 20 to 90.
RISES = {
    "a lag and a ramp that ends": 40 * (1 - np.exp(-MINUTES / 35))
    + np.interp(MINUTES, [0, 170, 230, 600], [0, 25, 29, 30]),
    "two lags": 25 * (1 - np.exp(-MINUTES / 15)) + 45 * (1 - np.exp(-MINUTES / 130)),
}


def statuses_on_the_way(rise):
    """Return the status every five minutes, until the certificate."""
    readings = 20 + rise + np.random.default_rng(0).normal(0, 0.05, len(rise))
    watch = Watch(Drift("2/h"), "1h")
    statuses = []
    for minutes in MINUTES.reshape(-1, 5):
        if watch.update_many(60.0 * minutes, readings[minutes]):
            break
        statuses.append(watch.status)
    return statuses


@pytest.mark.parametrize("shape", RISES)
def test_the_range_of_a_heat_run_holds_its_final_level_or_is_not_shown(shape):
    forecasts = [status.forecast for status in statuses_on_the_way(RISES[shape])]
    ranges = [forecast.level_range for forecast in forecasts if forecast and forecast.level_range]
    assert [(low, high) for low, high in ranges if not low <= 90 <= high] == []


def test_the_wait_is_shown_early_in_the_approach_and_the_level_only_late():
    statuses = statuses_on_the_way(RISES["two lags"])
    early = statuses[24]
    late = statuses[60]
    assert late.forecast.level == pytest.approx(90, abs=1)
    assert "heading for" in late.describe()
    assert early.forecast.level is None
    assert early.forecast.level_range is None
    assert re.match(r"estimate: a certificate in \S+ to \S+; latest", early.describe())


def forecast_of(criterion, values):
    watch = Watch(criterion, DURATION)
    noise = np.random.default_rng(0).normal(0, 0.01, len(values))
    watch.update_many(np.arange(len(values)), values + noise)
    return watch.status.forecast


@pytest.mark.parametrize("sign", [1, -1])
def test_the_range_allows_for_a_slower_lag_that_has_not_shown(sign):
    seconds = np.arange(400)
    left = 36 * np.exp(-seconds / 80) + 3 * np.exp(-seconds / 1500)
    low, high = forecast_of(Drift(0.05, 60), 60 + sign * left).level_range
    assert low < 60 < high


def test_the_range_closes_in_on_a_signal_that_has_come_to_rest():
    low, high = forecast_of(Near(4, 0.1), 5 + 295 * np.exp(-np.arange(1500) / 80)).level_range
    assert 4.8 < low < 5 < high < 5.2


@pytest.mark.parametrize("target", [30, 90], ids=["passed", "out of reach"])
def test_a_signal_that_rests_outside_is_off_target(target):
    values = 60 - 40 * np.exp(-np.arange(700) / 80)
    assert forecast_of(Near(target, 0.5), values).is_off_target


def test_the_level_includes_the_setpoint():
    seconds = np.arange(400)
    values = 60 - 40 * np.exp(-seconds / 80) + np.random.default_rng(0).normal(0, 0.01, 400)
    watch = Watch(Near("setpoint", 0.1), DURATION)
    watch.update_many(seconds, values, np.full(400, 60.0))
    low, high = watch.status.forecast.level_range
    assert low < 60 < high


def test_the_study_scores_a_folder_of_runs(tmp_path, capsys):
    times, values = settling("first order", np.random.default_rng(0))
    rows = np.column_stack([times, values])[:2000:4]
    np.savetxt(tmp_path / "run.csv", rows, delimiter=",", header="time,value")
    (tmp_path / "index.csv").write_text("file,repository\nrun.csv,simulated\n")
    print_heat_runs(tmp_path)
    assert re.search(r"\| simulated \| \d+ of 90 ", capsys.readouterr().out)


def test_a_ramp_or_a_wave_has_none():
    assert [scores("ramp", each, 6) for each in CRITERIA.values()] == [(0,)] * 4
    t, watch = np.arange(3000.0), Watch(Slope(0.1, 60), DURATION)
    watch.update_many(t, 5 * np.sin(t / 40) + np.random.default_rng(0).normal(0, 0.1, len(t)))
    assert watch.status.forecast is None


def test_asking_for_it_changes_no_event():
    times, values = settling("two lags", np.random.default_rng(0))
    asked, events = Watch(Near(60, 0.5), DURATION), []
    for start in range(0, len(times), 200):
        events += asked.update_many(times[start : start + 200], values[start : start + 200])
        asked.status.describe()
    assert events == Watch(Near(60, 0.5), DURATION).update_many(times, values) != []


@pytest.mark.parametrize("seed", range(8))
def test_any_moment_of_a_hard_stream_has_a_sound_one_or_none(seed):
    watch, (times, values) = Watch(ALL[seed], 60), wandering(seed)
    for start in range(0, len(times), 100):
        watch.update_many(times[start : start + 100], values[start : start + 100])
        forecast = watch.status.forecast
        json.dumps(forecast and dataclasses.asdict(forecast), allow_nan=False)
        if forecast and forecast.level_range:
            assert forecast.level_range[0] <= forecast.level <= forecast.level_range[1]


def test_a_group_names_every_channel_and_waits_for_the_slowest():
    group = Group(
        {"flow": Watch(Between(120, 130), "2min"), "temp": Watch(Slope(0.2, "min"), "2min")}
    )
    rng = np.random.default_rng(0)
    for t in range(400):
        group.update(
            t, {"flow": rng.normal(125), "temp": rng.normal(65 - 40 * np.exp(-t / 120), 0.05)}
        )
    status = group.status
    said = r"held up by temp: flow stable \(12\d, within 120 to 130\); temp outside \(est.*63.*/min"
    assert re.match(said, status.describe())
    assert status.forecast == status.channels["temp"].forecast is not None
    assert status.progress == 0
    assert json.dumps(dataclasses.asdict(status))


@pytest.mark.recordings
def test_on_real_rigs_most_ranges_hold_and_few_promise_in_vain(data):
    outcomes = real_outcomes()
    judged = outcomes["held"] + outcomes["missed"] + outcomes["never came"]
    assert outcomes["held"] >= 0.8 * judged > 200
    assert outcomes["never came"] < 0.05 * judged


def test_progress_does_not_rest_near_its_end_while_noise_stands_in_the_way():
    watch, rng, shown = Watch(Drift(0.5, 60)), np.random.default_rng(0), []
    for t in range(400):
        assert watch.update(t, rng.normal(0, 5)) == []
        shown.append(watch.status)
    assert max(each.progress for each in shown[150:]) < 0.9
    assert not any("in 0" in each.describe() for each in shown)


def test_a_training_metric_has_none():
    t = np.arange(400.0)
    loss = 1 + 5 * np.exp(-t / 120) + np.random.default_rng(0).normal(0, 0.005, 400)
    plain, metric = (Watch(Drift("1%/60", direction="down"), metric=e) for e in (None, "training"))
    assert plain.update_many(t, loss) == metric.update_many(t, loss) == []
    assert plain.status.forecast
    assert metric.status.forecast is None
