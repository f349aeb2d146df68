"""The onset is close to the truth, and the safe onset is seldom before it."""

import numpy as np
import pytest

from benchmarks.onsets import SHAPES, onset_errors
from stablewatch import Drift, Group, Near, Watch, stable_interval_test, stable_periods


def test_heavy_noise_does_not_date_a_drifts_onset_back():
    rows = np.arange(1500)
    trend = 100 + 40 * np.exp(-rows / 100)  # within 2% per 100 rows from row 250 on
    periods = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        timings = trend + rng.normal(0, 1, len(rows)) + 30 * (rng.random(len(rows)) < 0.06)
        periods.append(stable_periods(timings, Drift("2%/100"))[0])
    assert np.median([period.onset for period in periods]) == pytest.approx(250, abs=25)
    assert np.mean([period.safe_onset < 250 for period in periods]) <= 0.05


def test_a_recordings_drift_has_the_onsets_of_a_watch():
    times = np.arange(400)
    readings = 30 * np.exp(-times / 20) + np.random.default_rng(0).normal(size=400)
    event, *_ = Watch(Drift(1, 20), 20).update_many(times, readings)
    result = stable_interval_test(readings, Drift(1, 20), 20)
    # The two may certify different windows, since their error spans differ.
    assert result.onset == pytest.approx(event.onset, abs=3)
    assert result.safe_onset > max(result.onset, 59)  # which is the true onset


def test_the_onset_of_an_array_without_times_can_slice_it():
    values = np.random.default_rng(0).normal(size=300)
    [period] = stable_periods(values, Near(0, 5), 100)
    assert len(values[period.onset :]) == 300 - period.onset
    [timed] = stable_periods(values, Near(0, 5), 50, times=np.arange(300) / 2 + 0.25)
    assert timed.onset % 1


@pytest.mark.rates
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("question", ["drift, 20", "level, 400"])
def test_the_onsets_keep_their_promise(question, shape):
    onsets, safe_onsets = onset_errors(question, shape, "white", 0.5, 40).T
    assert np.median(np.abs(onsets)) <= 0.5
    assert np.mean(safe_onsets < -0.05) <= 0.05


def test_a_trends_safe_onset_waits_for_the_margin():
    onsets, safe_onsets = onset_errors("level, 400", "slow first order", "white", 0.5, 5).T
    assert (safe_onsets > np.maximum(onsets, 0) + 0.3).all()


def test_a_group_has_the_latest_safe_onset_of_its_channels():
    times = np.arange(900)
    noise = np.random.default_rng(0).normal(0, 0.2, (2, 900))
    readings = {"quick": noise[0], "slow": 9 * np.exp(-times / 100) + noise[1]}
    [alone] = Watch(Near(0, 1), 100).update_many(times, readings["slow"])
    group = Group({name: Watch(Near(0, 1), 100) for name in readings})
    [event] = group.update_many(times, readings)
    assert event.safe_onset == alone.safe_onset > alone.onset
