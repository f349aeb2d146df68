"""The margins for scatter, held readings, rounding and losses. No part of one can go unnoticed."""

import math

import numpy as np
import pytest
from scipy import stats

from stablewatch.core import Baseline, Drift, Near, Slope
from stablewatch.core.noise.variance import long_run_deviation
from stablewatch.monitor import Watch
from tests import reference
from tests.core.trend.test_smoother import cells_of
from tests.monitor.watch.search.test_bounds import DURATION, PERIOD, H, first_event, white
from tests.reference import SequentialWindow


def test_the_shortest_period_still_pays_for_two_points():
    event = first_event(Watch(Near(0, 6), DURATION, H, period=DURATION), values := white(120))
    literal = SequentialWindow(values, int(event.window[0]), DURATION, H, "level", DURATION)
    literal.k = 2
    assert event.upper_bound == pytest.approx(literal.bound(0.05), rel=1e-5)


def test_an_excursion_in_a_burst_must_clear_the_noise_of_the_burst():
    values = white(400) / 100
    values[300:] += 9 + 3 * (-1) ** np.arange(100)
    watch = Watch(Near(0, 1), 200, H, excursions=True, flatline=0)
    [event] = [e for e in watch.update_many(range(400), values) if e.type == "excursion"]
    point = int(event.moment)
    literal = SequentialWindow(values, point - 200, 200, H, "level", 24 * 200)
    local = math.sqrt(reference.second_differences(values[point - H - 1 : point + H + 2], 1).mean())
    width = reference.band_width(25 * 200, H, False, literal.freedom, 0.05)
    assert local > 1.5 * literal.sigma
    assert event.deviation - event.lower_bound == pytest.approx(width * local * literal.norm, 0.05)


@pytest.mark.parametrize("memory", [[1], [1, 0.9, 0.8, 0.7]])
def test_max_noise_caps_the_scatter_that_the_window_showed(memory):
    values = np.convolve(white(DURATION + 2 * H + len(memory)), memory, "valid")
    scatter = reference.scatter(SequentialWindow(values, H, DURATION, H, "level", PERIOD))
    watches = (Watch(Near(0, 99), DURATION, H, max_noise=k * scatter) for k in (0.999, 1.001))
    found = [bool(each.update_many(range(len(values)), values) + each.flush()) for each in watches]
    assert found == [False, True]


@pytest.mark.parametrize("criterion", [Near(1e6, 1e-9), Slope(1 + 1e-10)], ids=str)
def test_the_error_of_the_arithmetic_is_no_room(criterion):
    values = 1e6 + np.zeros(200) if isinstance(criterion, Near) else np.arange(200.0)
    assert Watch(criterion, DURATION, H, resolution=0).update_many(range(200), values) == []


def test_a_rounded_baseline_may_be_off_by_half_a_step_too():
    event = first_event(Watch(Near(Baseline(0, 80), 6), DURATION, H, resolution=1), np.zeros(250))
    gain = SequentialWindow(np.zeros(250), H, DURATION, H, "level", PERIOD).gain
    assert event.upper_bound == pytest.approx(gain / 2 + 1 / 2, rel=1e-6)


def test_a_drift_may_hide_in_one_step():
    event = first_event(Watch(Drift(9, 20), 20, resolution=1), np.zeros(30))
    weights = np.linalg.pinv(np.vander(np.arange(21) / 20, 2))[0]
    assert event.upper_bound == pytest.approx(np.abs(weights).sum() / 2, rel=1e-6)


@pytest.mark.parametrize(("apart", "is_enough"), [(15, True), (25, False)])
def test_a_drift_needs_six_samples_in_a_duration(apart, is_enough):
    times = np.arange(40) * apart
    events = Watch(Drift(99), 100, max_gap=50).update_many(times, white(40))
    assert any(each.type == "stable" for each in events) == is_enough


def test_a_drift_is_not_certified_among_too_many_artefacts():
    values = np.where(np.arange(300) % 5, white(300), 99)
    watches = (Watch(Drift(1), 100, valid=(-9, 9), max_discarded=each) for each in (0.1, 0.3))
    assert [len(each.update_many(range(300), values)) for each in watches] == [0, 1]


@pytest.mark.parametrize("seed", range(5))
def test_a_training_loss_that_has_risen_does_not_hide_the_rise_in_noise(seed):
    times = np.arange(400)
    values = 1 + times / 2000 + white(400, seed) * np.where(times < 40, 0.0004, 0.008)
    watch = Watch(Drift(0.01, 20, direction="down"), 20, metric="training")
    assert watch.update_many(times, values) == []


def test_a_held_reading_may_be_off_by_a_deadband():
    watch = Watch(Near(0, 9), DURATION, H, hold=999, resolution=1)
    [event] = watch.update_many([0, 1, 200], [0, 0, 1])
    gain = SequentialWindow(np.zeros(250), H, DURATION, H, "level", PERIOD).gain
    assert event.upper_bound == pytest.approx(gain, rel=1e-6)


def test_repeating_a_noisy_report_does_not_average_its_noise():
    watch = Watch(Near(0, 99), 600, 20, hold=999, resolution=0)
    event, *_ = watch.update_many(np.arange(30) * 40, (-1.0) ** np.arange(30))
    scatter = 2 / (math.sqrt(2) * stats.norm.isf(0.25))  # that gives changes with this median
    assert event.upper_bound - event.deviation > 3 * scatter


def test_empty_cells_add_no_degrees_of_freedom():
    """The same samples, in cells that are half as wide."""
    values = white(100)
    _, dense = long_run_deviation(cells_of(values), 5)
    _, sparse = long_run_deviation(cells_of(values.repeat(2), counts=np.arange(200) % 2), 10)
    assert sparse == pytest.approx(dense, rel=0.02)
