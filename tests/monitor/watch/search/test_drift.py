import json

import numpy as np
import pytest

from benchmarks.drift_delay import CHANGES, certificate_delay, end_delay, needless_ends
from benchmarks.live_drift import SPIKES, drift_rates
from stablewatch.core import Drift, Near, SettingError, stable_interval_test
from stablewatch.monitor import Group, StabilityDetector, Watch
from stablewatch.monitor.callbacks.plateau import PlateauCallback
from stablewatch.monitor.watch.interface import engine_of
from tests.monitor.watch.test_watch import feed, noise

T = np.arange(2000)
HEAT = 65 - 40 * np.exp(-T / 150) + noise(2000, 0.1)


def test_the_deviation_is_the_least_squares_slope_over_the_window():
    values = 0.002 * T + noise(2000, 0.005)
    [event] = feed(Watch(Drift(0.5, per=100), 20), values)
    start, end = map(int, event.window)
    slope = np.polyfit(T[start : end + 1], values[start : end + 1], 1)[0]
    assert event.deviation == pytest.approx(abs(100 * slope))
    assert event.deviation < event.upper_bound < 0.5


@pytest.mark.parametrize(("size", "length"), [(0.01, 100), (2, 400), (3, 560), (6, 800)])
def test_the_noise_sets_the_length_of_the_window(size, length):
    found = [feed(Watch(Drift(0.008), 100), noise(2000, size, seed))[0] for seed in range(9)]
    assert np.median([np.diff(each.window) for each in found]) == length


def test_a_period_begins_when_the_drift_is_within_the_tolerance_and_ends_when_it_is_not():
    stable, ended = feed(Watch(Drift(0.01), 200), HEAT + np.maximum(T - 1500, 0) / 20)
    assert stable.onset == pytest.approx(400, abs=20)  # where the true average is at the limit
    assert stable.window[0] >= 400
    assert ended.reason == "outside"
    assert ended.ends == stable.id
    assert 1500 < ended.ended < 1600


def test_a_long_window_does_not_date_the_onset_back_into_the_approach():
    values = np.minimum(T, 200) * 0.05 + noise(2000, 1)
    [event] = feed(Watch(Drift(0.005), 100), values)
    assert np.diff(event.window) >= 400
    assert 160 < event.onset < 240


@pytest.mark.rates
@pytest.mark.parametrize("kind", ["white", "AR(0.9)", "t3", *list(SPIKES)[1::2]])
def test_at_most_5_percent_of_periods_have_a_false_certificate(kind):
    assert drift_rates(kind, 300, 60) <= 0.05


@pytest.mark.rates
@pytest.mark.parametrize(
    ("kind", "duration"),
    [("AR(0.9)", 20), ("spikes of 4σ, decay 0.9", 20), ("white and a slow wander", 60)],
)
def test_the_stated_rate_holds_for_noise_that_remembers(kind, duration):
    assert all(drift_rates(kind, duration, 400, (0.2, 0.05)) <= (0.2, 0.05))


@pytest.mark.rates
@pytest.mark.parametrize(("size", "durations"), [(0.02, 0.85), (0.5, 2.76), (4, 6.9)])
def test_white_noise_is_decided_soon(size, durations):
    assert certificate_delay(size, 100) <= durations


@pytest.mark.parametrize(
    ("change", "most"), [("a ramp of 1.4 tolerances", 0.9), ("a step of 20", 0.3)]
)
def test_a_period_ends_soon_after_the_trend_has_left(change, most):
    assert 0 < end_delay(0.1, CHANGES[change], 9) <= most


def test_noise_alone_ends_no_period():
    assert needless_ends("t3", 0.5, 10) == 0


def test_a_small_daily_dip_is_no_obstacle():
    values = 100 + noise(2000, 0.01) - 0.5 * (T % 96 > 92)
    assert feed(Watch(Drift(5, 96), 96), values)[0].at < 110


def test_an_oscillation_is_averaged_out():
    values = 66_000 - 900 * np.exp(-T / 15) + 100 * np.sin(T * 2.1) + noise(2000, 5)
    assert feed(Watch(Drift(0.001, 125, relative=True), 125), values)[0].at < 420


def test_a_noisy_loss_that_doubles_is_getting_worse():
    loss = (1.85 - np.exp(-T[:130] / 35)) * np.exp(noise(130, 0.05))
    event, *_ = feed(Watch(Drift(0.01, 20, True, "down"), 20, metric="validation"), loss)
    assert event.course == "rising"
    assert event.at <= 65


def test_the_crest_of_an_overshoot_is_not_certified_by_a_long_window():
    values = -((T[:800] - 400) ** 2) / 4000 + noise(800, 1)
    assert feed(Watch(Drift(0.005), 100), values) == []


@pytest.mark.parametrize("seed", range(3))
def test_uneven_times_and_gaps_leave_the_slope_as_it_is(seed):
    times = np.cumsum(np.random.default_rng(seed).uniform(0.1, 4, 300))
    values = 0.01 * times + noise(300, 1e-4, seed)
    event, *_ = feed(Watch(Drift(0.011), 20), values, times)
    assert event.deviation == pytest.approx(0.01, rel=0.01)
    assert feed(Watch(Drift(0.0099), 20), values, times) == []
    assert stable_interval_test(values, Drift(0.011), 20, times=times).certified
    assert not stable_interval_test(values, Drift(0.0099), 20, times=times).certified


def test_no_window_of_a_short_recording_juts_out_of_it():
    values = np.minimum(T[:115], 50) * 0.1 + noise(115, 0.01)
    assert not stable_interval_test(values, Drift(0.01), 100).certified
    assert stable_interval_test(noise(115, 0.01), Drift(0.01), 100).window == (0, 100)


def test_the_best_bound_is_the_least_tolerance_that_is_certified():
    feed(watch := Watch(Drift(1e-9), 200), HEAT)
    bound = watch.status.best_bound
    assert [bool(feed(Watch(Drift(k * bound), 200), HEAT)) for k in (0.999, 1.001)] == [False, True]


@pytest.mark.parametrize("decay", [0, 0.7, 0.95])
def test_a_spike_does_not_pass_for_the_end_of_a_fall(decay):
    steps = np.arange(300)
    spike = np.where(steps >= 150, 0.3 * decay ** np.abs(steps - 150), 0)
    values = np.exp(-steps / 500 + spike + noise(300, 0.002))
    assert feed(Watch(Drift(0.01, 20, relative=True, direction="down"), 20), values) == []


def test_a_saved_state_goes_on_and_can_be_drawn():
    first, second = Watch(Drift(0.01), 200), Watch(Drift(0.01), 200)
    for part in np.split(T, [1, 100, 300, 650, 900]):
        second.restore(json.loads(json.dumps(first.state())))
        assert second.update_many(part, HEAT[part]) == first.update_many(part, HEAT[part])
        assert json.dumps(engine_of(second).chart(), allow_nan=False)
    assert second.status.state == "stable"
    assert abs(engine_of(second).chart()["fit"]["middle"][-1]) < 0.01


def test_in_a_group_it_says_how_long_it_averaged():
    group = Group({"heat": Watch(Drift(0.01), 200), "flow": Watch(Near(0, 1), 200)})
    flow = noise(2000, seed=1)
    [event] = [e for t in T for e in group.update(t, {"heat": HEAT[t], "flow": flow[t]})]
    start, end = map(int, event.window)
    assert event.channels["heat"].averaged_over == 200
    assert event.channels["heat"].mean == pytest.approx(HEAT[start : end + 1].mean(), abs=0.05)


def test_a_recording_the_detector_and_the_callbacks_agree_with_the_watch():
    loss, criterion = 70 - HEAT, Drift(0.01, 100, relative=True, direction="down")
    [event] = feed(Watch(criterion, 100), loss)
    assert stable_interval_test(loss, criterion, 100).window == pytest.approx(event.window, abs=100)
    detector, plateau = (
        StabilityDetector(criterion, 100),
        PlateauCallback("loss", 1, 100, drift=True),
    )
    assert [t for t in T if detector.update(loss[t]) or detector.drift_detected] == [event.at]
    assert [t for t in T if plateau._observe(t, {"loss": loss[t]})] == [event.at]


@pytest.mark.parametrize("setting", [{"bandwidth": 10}, {"excursions": True}, {"max_noise": 1}])
def test_settings_of_a_smoothed_trend_are_refused(setting):
    with pytest.raises(SettingError, match=next(iter(setting))):
        Watch(Drift(1), 100, **setting)
