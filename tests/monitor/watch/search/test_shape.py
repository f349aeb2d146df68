"""A drift does not certify a signal that plainly moves, and its period ends where one begins to."""

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.drift_delay import needless_ends
from benchmarks.movements import swing_rate
from harness.process import as_csv
from stablewatch import Drift, Watch, stable_interval_test
from tests.monitor.watch.test_watch import feed, noise

SETPOINTS = np.repeat(np.resize([0, 10, 20, 30, 20, 10], 19), 60)
SWEEP = np.arange(1140), 20 + lfilter([0.3], [1, -0.7], SETPOINTS) + noise(1140, 0.2)
SECONDS = np.arange(0, 7200, 3)
HUNTING = SECONDS, 60 + 2 * np.sin(2 * np.pi * SECONDS / 900) + noise(2400, 0.05)


@pytest.mark.parametrize(
    ("signal", "limit", "duration"),
    [(SWEEP, 5, 120), (HUNTING, 0.3, 600), (HUNTING, 0.2, 120)],
    ids=["a hill of setpoints", "whole swings", "a crest"],
)
def test_a_signal_that_plainly_moves_is_not_certified(signal, limit, duration):
    times, values = signal
    assert feed(Watch(Drift(limit, 60), duration), values, times) == []
    assert not stable_interval_test(values, Drift(limit, 60), duration, times=times).certified


def test_the_reason_says_by_how_much_it_swings(cli, tmp_path):
    rows = zip(*(column.tolist() for column in HUNTING), strict=True)
    (tmp_path / "a.csv").write_text(as_csv(rows, "time_s,heat"))
    run = cli("watch", "a.csv", "--drift", "0.3/min", "--for", "10min", "--once")
    assert "It swings by about 4, between" in run.stdout


def test_no_window_averages_a_slow_swing_away():
    assert swing_rate(2.5, 0.1, 10) == 0


def test_the_steps_of_a_coarse_sensor_are_no_movement():
    values = np.round(np.arange(400) / 100)
    assert feed(Watch(Drift(0.8, 20), 20, resolution=1), values)


def test_a_period_ends_when_the_signal_begins_to_hunt():
    times = np.arange(1200)
    values = noise(1200, 0.05) + 1.5 * np.sin(2 * np.pi * np.maximum(times - 600, 0) / 110)
    _, ended = feed(Watch(Drift(1.5, 100), 100), values)
    assert 600 < ended.at < 750


@pytest.mark.rates
@pytest.mark.parametrize("kind", ["white", "AR(0.8)", "time-varying"])
def test_noise_alone_seldom_ends_a_period(kind):
    assert needless_ends(kind, 0.5, 40) <= 0.05


def test_an_end_that_is_found_late_is_dated_back():
    times = np.arange(0, 14_400, 5)
    current = 2 - 0.36 * np.maximum(times - 7200, 0) / 3600
    endings = []
    for seed in range(9):
        events = feed(Watch(Drift(0.2, 3600), 300), current + noise(2880, 0.1, seed), times)
        endings.append(events[-1])
    assert np.median([ending.at for ending in endings]) > 8100
    assert np.median([ending.ended for ending in endings]) == pytest.approx(7200, abs=300)
