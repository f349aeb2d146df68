"""Bandwidth, tuning, references and the further criteria of the one-off tests."""

import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.streams import autoregressive
from stablewatch.core import (
    Baseline,
    Between,
    DataError,
    Near,
    SettingError,
    Slope,
    Spread,
    Tuning,
    relevant_change_test,
    stable_interval_test,
)

calibrations = pytest.mark.parametrize("calibration", ["gaussian", "gumbel", "sequential"])
T = np.arange(1000.0)


def noise(scale=0.2, seed=0):
    return np.random.default_rng(seed).normal(0, scale, 1000)


class TestBandwidth:
    def chosen(self, values, **options):
        return stable_interval_test(
            values, Near(0, 1), 200, calibration="gumbel", **options
        ).bandwidth

    def test_it_follows_the_signal(self):
        assert self.chosen(noise() + np.sin(T / 15)) < 40 < 100 < self.chosen(noise() + T / 100)

    def test_correlated_noise_misleads_random_folds_but_not_the_default(self):
        series = [autoregressive(noise(1, seed), 0.6) for seed in range(15)]
        paper = np.median([self.chosen(each, tuning=Tuning.paper()) for each in series])
        assert paper == pytest.approx(0.03 * 999)
        assert np.median([self.chosen(each) for each in series]) > 150

    def test_a_short_duration_is_not_smoothed_away(self):
        assert stable_interval_test(noise(), Near(0, 1), 20).bandwidth <= 40

    def test_it_leaves_room_between_gaps(self):
        times = T + 2000 * (T // 330)
        assert stable_interval_test(noise(), Near(0, 1), 200, times=times).certified


@pytest.mark.parametrize(
    ("calibration", "change"),
    [
        ("gaussian", {"block": 3}),
        ("gaussian", {"variance": "first"}),
        ("gaussian", {"variance_bandwidth": 30}),
        ("gaussian", {"closeness": 1e-6}),
        ("gaussian", {"draws": 99}),
        ("gumbel", {"gumbel_block": 900}),
    ],
    ids=str,
)
def test_each_tuning_value_takes_effect(calibration, change):
    def bound(tuning):
        options = {"bandwidth": 50, "calibration": calibration, "tuning": tuning}
        return stable_interval_test(noise(), Near(0, 1), 200, **options).upper_bound

    assert bound(Tuning(**change)) != bound(Tuning())


@pytest.mark.parametrize(
    "change", [{"block": 0}, {"block": 2.5}, {"block": 900}, {"draws": 5}, {"folds": 5}], ids=str
)
def test_a_bad_tuning_value_is_named(change):
    with pytest.raises(ValueError, match=next(iter(change))):
        stable_interval_test(noise(), Near(0, 1), 200, tuning=Tuning(**change))


def test_an_artefact_next_to_a_good_window_does_not_count_against_the_quiet_ones():
    values = noise()
    values[800:] += 100

    def certified(screen):
        options = {"bandwidth": 40, "tuning": Tuning(screen=screen)}
        return stable_interval_test(values, Near(0, 0.5), 200, **options).certified

    assert (certified(True), certified(False)) == (True, False)


def test_a_duration_of_0_asks_for_a_single_moment():
    result = stable_interval_test(noise() + (T - 400) / 100, Near(0, 0.3), 0)
    assert result.certified
    assert result.onset == pytest.approx(370, abs=10)


@pytest.mark.parametrize("duration", [999, 1000, 950])
@pytest.mark.parametrize("criterion", [Near(0, 0.5), Slope(0.01)])
def test_the_whole_recording_can_be_the_window(duration, criterion):
    result = stable_interval_test(noise(), criterion, duration)
    assert (result.certified, result.onset) == (True, 0)
    late_fault = noise() + np.maximum(T - 900, 0) / 20
    assert not stable_interval_test(late_fault, criterion, duration).certified


class TestReferences:
    CURVE = 5 * np.sin(T / 50)

    @pytest.mark.parametrize("reference", [CURVE, lambda t: 5 * math.sin(t / 50)])
    def test_a_curve_is_subtracted(self, reference):
        result = stable_interval_test(self.CURVE + noise(), Near(reference, 0.3), 200)
        plain = stable_interval_test(noise(), Near(0, 0.3), 200)
        assert result.certified
        assert result.upper_bound == pytest.approx(plain.upper_bound)

    @calibrations
    @pytest.mark.parametrize("reference", ["mean", Baseline(0, 100)])
    def test_a_mean_follows_the_level(self, reference, calibration):
        def run(values):
            return stable_interval_test(values, Near(reference, 0.4), 200, calibration=calibration)

        assert run(noise() + 1e6).certified
        assert run(noise() + 1e6).upper_bound == pytest.approx(run(noise()).upper_bound, rel=1e-4)

    @calibrations
    def test_a_short_baseline_widens_the_bound(self, calibration):
        def margin(reference):
            options = {"bandwidth": 100, "calibration": calibration}
            result = stable_interval_test(noise(), Near(reference, 1), 400, **options)
            return result.upper_bound - result.deviation

        assert margin(Baseline(0, 9)) > 1.5 * margin(noise()[:10].mean())

    def test_a_ramp_in_the_setpoint_does_not_hide_that_readings_come_in_steps(self):
        readings = np.append([3, 2, 1], np.zeros(997))
        assert not stable_interval_test(readings, Near(T / 1e5, 0.3), 200, bandwidth=40).certified

    @pytest.mark.parametrize(
        ("reference", "words"),
        [
            (CURVE[1:], "999 values for 1000"),
            (Baseline(2e3, 3e3), "holds 0"),
            ("setpoint", "give the"),
        ],
    )
    def test_one_that_does_not_fit_is_refused(self, reference, words):
        with pytest.raises(ValueError, match=words):
            stable_interval_test(noise(), Near(reference, 1), 200)


@calibrations
@pytest.mark.parametrize(
    ("trend", "met", "broken"),
    [
        (70 + T / 10, Between(65, None), Between(None, 75)),
        (T / 500, Spread(1.5), Spread(0.35)),
        (T / 100, Slope(0.004, direction="down"), Slope(0.008, direction="up")),
        (100 * np.exp(-T / 1000), Slope(0.12, 100, True), Slope(0.09, 100, True)),
    ],
    ids=["one-sided", "spread", "direction", "relative"],
)
def test_further_criteria(calibration, trend, met, broken):
    def certified(criterion):
        options = {"bandwidth": 100, "calibration": calibration}
        return stable_interval_test(trend + noise(), criterion, 200, **options).certified

    assert (certified(met), certified(broken)) == (True, False)


def test_a_relative_slope_refuses_readings_at_or_below_zero():
    with pytest.raises(DataError, match="above 0, but the one at 500"):
        stable_interval_test(500 - T, Slope(0.01, relative=True), 200)


@calibrations
def test_max_noise_sees_an_oscillation_that_the_trend_averages_away(calibration):
    def run(values, **options):
        options |= {"bandwidth": 40, "calibration": calibration}
        return stable_interval_test(values, Near(0, 1), 200, **options)

    ringing = noise(0.1) + np.sin(2 * T)
    assert run(ringing).certified
    refused = run(ringing, max_noise=0.3)
    assert (refused.certified, refused.p_value, refused.onset) == (False, 1, None)
    assert run(np.where(T < 500, ringing, noise(0.1)), max_noise=0.3).onset > 470


def test_the_safe_onset_is_seldom_before_the_true_one():
    results = [
        stable_interval_test(
            3 - T / 200 * (T < 600) - 3 * (T >= 600) + noise(0.5, seed),
            Near(0, 1),
            200,
            bandwidth=50,
            calibration="gumbel",
        )
        for seed in range(100)
    ]
    assert np.mean([result.onset < 400 for result in results]) > 0.3
    assert np.mean([result.safe_onset < 400 for result in results]) <= 0.05


@pytest.mark.parametrize(("memory", "warned"), [(0, False), (0.7, False), (0.98, True)])
def test_noise_that_remembers_too_long_is_flagged(memory, warned):
    values = autoregressive(np.random.default_rng(0).normal(size=5000), memory)
    options = {"bandwidth": 60, "calibration": "gumbel"}
    assert stable_interval_test(values, Near(0, 1), 300, **options).long_memory == warned


class TestRelevantChange:
    BUMP = 2 * np.exp(-(((T - 600) / 80) ** 2))

    @pytest.mark.parametrize("calibration", ["gaussian", "gumbel"])
    @pytest.mark.parametrize(
        ("broken", "kept"),
        [
            (Near(0, 1), Near(0, 2.1)),
            (Slope(0.01), Slope(0.03)),
            (Between(None, 1), Between(-1, None)),
        ],
    )
    def test_a_bump(self, calibration, broken, kept):
        found, missed = (
            relevant_change_test(self.BUMP + noise(), each, bandwidth=50, calibration=calibration)
            for each in (broken, kept)
        )
        assert (found.certified, missed.certified) == (True, False)
        assert found.p_value <= 0.05 < missed.p_value
        assert 450 < found.onset < found.peak < 700
        assert broken.tolerance < found.lower_bound < found.deviation

    @pytest.mark.parametrize("options", [{"criterion": Spread(1)}, {"calibration": "sequential"}])
    def test_what_it_cannot_test_is_refused(self, options):
        with pytest.raises(SettingError):
            relevant_change_test(noise(), **{"criterion": Near(0, 1), **options})


@settings(max_examples=250)
@given(
    count=st.integers(0, 40) | st.integers(41, 300),
    seed=st.integers(0, 10**6),
    shape=st.sampled_from(["noise", "constant", "zero", "line", "step", "spike", "holes"]),
    spacing=st.sampled_from(["even", "uneven", "bursts", "shuffled"]),
    criterion=st.sampled_from(
        [Near(0, 1), Near("mean", 1), Between(0, None), Slope(1), Slope(1, 1, True), Spread(1)]
    ),
    share=st.sampled_from([0, 0.01, 0.2, 0.6, 1, 2]),
    calibration=st.sampled_from(["gaussian", "gumbel", "sequential"]),
    tuning=st.sampled_from([Tuning(draws=99), dataclasses.replace(Tuning.paper(), draws=99)]),
    max_noise=st.sampled_from([None, None, 1]),
)
def test_any_series_gets_an_answer_or_a_clear_error_and_never_nan(
    count, seed, shape, spacing, criterion, share, calibration, tuning, max_noise
):
    rng, index = np.random.default_rng(seed), np.arange(count, dtype=float)
    values = {
        "noise": rng.normal(5, 1, count),
        "constant": 0 * index + 0.1,
        "zero": 0 * index,
        "line": 1 + index,
        "step": 1.0 + (index > count / 2),
        "spike": np.where(index == count // 3, 9.9e37, 1),
        "holes": np.where(rng.random(count) < 0.3, np.nan, rng.random(count)),
    }[shape]
    times = {
        "even": index,
        "uneven": np.cumsum(rng.exponential(1, count)),
        "bursts": index // 5 * 5 + index % 5 / 1000,
        "shuffled": rng.permutation(index),
    }[spacing]
    options = {"times": times, "calibration": calibration, "tuning": tuning}
    for run in (
        lambda: stable_interval_test(
            values, criterion, share * count, max_noise=max_noise, **options
        ),
        lambda: relevant_change_test(values, criterion, **options),
    ):
        try:
            result = run()
        except (DataError, SettingError):
            continue
        assert not any(value != value for value in dataclasses.astuple(result))
        assert result.certified == (result.p_value <= 0.05)
