"""A watch's margins against tests/reference.py. No part of one can go unnoticed."""

import math

import numpy as np
import pytest
from scipy import stats

from stablewatch.core import Baseline, Near, Slope, Spread, stable_interval_test
from stablewatch.core.noise.estimate import Estimate
from stablewatch.monitor import Watch
from tests import reference
from tests.reference import SequentialWindow

KINDS = {"level": lambda limit: Near(0, limit), "slope": Slope, "spread": Spread}
each_kind = pytest.mark.parametrize("kind", KINDS)
# At this bandwidth, each sample has a cell to itself.
H, DURATION, PERIOD = 20, 60, 24 * 60


@pytest.fixture(autouse=True)
def without_wander(monkeypatch):
    """A spread's margin for a long memory has its own test, with windows that its bins divide."""
    monkeypatch.setattr(Estimate, "with_wander", lambda self, margins, chance: margins)


def white(size, seed=0):
    return np.random.default_rng(seed).normal(size=size)


def first_event(watch, values):
    return watch.update_many(range(len(values)), values)[0]


def certified(values, kind, tolerance, bandwidth=H, **options):
    """The first certificate, and the same window by the formulas."""
    duration = 3 * bandwidth
    event = first_event(Watch(KINDS[kind](tolerance), duration, bandwidth, **options), values)
    start = int(event.window[0])
    return event, SequentialWindow(values, start, duration, bandwidth, kind, 24 * duration)


@each_kind
@pytest.mark.parametrize("seed", range(3))
def test_the_bound_at_one_bandwidth(kind, seed):
    tolerance = 0.3 if kind == "slope" else 6
    event, literal = certified(white(120, seed), kind, tolerance)
    assert event.deviation == pytest.approx(literal.deviation, rel=1e-6)
    assert event.upper_bound == pytest.approx(literal.bound(0.05), rel=1e-5)
    assert event.p_value == pytest.approx(literal.p_value(tolerance), rel=1e-4)


@pytest.mark.parametrize("kind", ["level", "slope"])
def test_averaging_into_cells_does_not_shrink_the_bound(kind):
    tolerance = 25 * 60 ** (-1.5 if kind == "slope" else -0.5)
    pairs = [certified(white(360, seed), kind, tolerance, 60) for seed in range(40)]
    ratios = np.array([event.upper_bound / literal.bound(0.05) for event, literal in pairs])
    assert ratios.mean() == pytest.approx(1, abs=0.02)
    assert ratios.std() < 0.05


@each_kind
def test_later_periods_of_forever_get_less_of_alpha(kind):
    values = white(2 * PERIOD) + 1000 * np.maximum(PERIOD + 100 - np.arange(2 * PERIOD), 0)
    event, literal = certified(values, kind, 0.5 if kind == "slope" else 6, period="forever")
    assert event.upper_bound == pytest.approx(literal.bound(0.05 * 6 / (2 * math.pi) ** 2), 1e-5)


@each_kind
@pytest.mark.parametrize("divisor", reference.LADDER_SHARES)
def test_the_bound_of_each_rung(kind, divisor):
    """Each is made the first to certify, by a tolerance just above its own bound."""
    duration = 40 if kind == "slope" else 100
    compared = 0
    for seed in range(12):
        # Noise that remembers, so that σ̂ grows with its blocks.
        values = np.convolve(white(duration + 2 * H + 4, seed), [1, 0.6, 0.3], "valid")
        literal = (duration, H, divisor, kind, 0.05, 24 * duration)
        tolerance = 1.0001 * reference.ladder_bound(values, H // divisor, *literal)
        event = first_event(Watch(KINDS[kind](tolerance), duration), values)
        if event.bandwidth == H / divisor:
            bound = reference.ladder_bound(values, int(event.window[0]), *literal)
            assert event.upper_bound == pytest.approx(bound, rel=1e-5)
            compared += 1
    assert compared >= 4


@pytest.mark.parametrize("kind", ["level", "spread"])
def test_a_window_is_bounded_by_what_a_finer_rung_is_sure_of(kind):
    distances = (np.arange(142) - 70) / 2
    values = white(142) / 100 + distances * np.exp(-(distances**2))
    literal = reference.ladder_bound(values, H, 100, H, 1, kind, 0.05, 2400)
    assert literal > SequentialWindow(values, H, 100, H, kind, 2400).bound(0.05 * 0.75)
    watch = Watch(KINDS[kind](1.001 * literal), 100)
    assert first_event(watch, values).upper_bound == pytest.approx(literal, rel=1e-4)


@pytest.mark.parametrize("kind", ["level", "spread"])
def test_a_burst_of_noise_counts_where_it_is(kind):
    values = white(242) / 100
    values[110:130] += white(20, 1) * (-1) ** np.arange(20)
    event = first_event(Watch(KINDS[kind](9), 200, H), values)
    literal = SequentialWindow(values, H, 200, H, kind, 24 * 200)
    assert literal.bound_in_a_burst(0.05) > literal.bound(0.05)
    assert event.upper_bound == pytest.approx(literal.bound_in_a_burst(0.05), rel=1e-5)


@each_kind
def test_readings_that_rest_on_one_step_may_be_off_by_half_of_it(kind):
    event, literal = certified(np.zeros(120), kind, 9, resolution=1)
    ends = 2 if kind == "spread" else 1
    assert event.upper_bound == pytest.approx(ends * literal.gain / 2, rel=1e-6)


def around_each_point(literal, figure):
    return [figure(slice(i, i + 2 * H + 1)) for i in range(len(literal.d))]


@pytest.mark.parametrize("kind", ["level", "spread"])
def test_noise_shrinks_what_the_steps_can_hide(kind):
    values = np.round(0.75 * white(120, 2))
    event, literal = certified(values, kind, 9, resolution=1)
    repeats = np.diff(literal.values, prepend=literal.values[0]) == 0
    biases = around_each_point(
        literal, lambda i: reference.rounding_bias(1, repeats[i].mean(), literal.values[i].std())
    )
    hidden = literal.gain * max(biases) * (2 if kind == "spread" else 1)
    assert hidden > 1e-4 * literal.bound(0.05)
    assert event.upper_bound - literal.bound(0.05) == pytest.approx(hidden, rel=1e-2)


@pytest.mark.parametrize("kind", ["slope", "spread"])
def test_a_change_in_flickering_readings_is_bounded_by_the_share_that_shows(kind):
    values = (np.arange(120) // 2 % 2).astype(float)
    event, literal = certified(values, kind, 9, resolution=1, alpha=0.4)
    repeats = np.diff(literal.values, prepend=literal.values[0]) == 0
    repeated = max(around_each_point(literal, lambda i: repeats[i].mean())) + 2 / (2 * H + 1)
    assert event.upper_bound == pytest.approx(literal.bound(0.4) / (1 - repeated**2.5), rel=1e-5)


def test_the_error_of_a_baseline_adds_to_that_of_the_trend():
    values = white(250)
    event = first_event(Watch(Near(Baseline(0, 80), 6), DURATION, H), values)
    start = int(event.window[0])
    literal = SequentialWindow(values - values[:81].mean(), start, DURATION, H, "level", PERIOD)
    sigma, freedom = reference.long_run_deviation(values[:81], H // 2)
    error = math.hypot(literal.sigma * literal.norm, sigma / 9)
    margin = stats.t.isf(0.05 / literal.k, min(freedom, literal.freedom)) * error
    assert event.upper_bound - event.deviation == pytest.approx(margin, rel=0.02)


def test_an_excursion_must_clear_the_band():
    values = 9 + white(120)
    event = first_event(Watch(Near(0, 1), DURATION, H, excursions=True), values)
    literal = SequentialWindow(values, int(event.moment) - DURATION, DURATION, H, "level", PERIOD)
    width = reference.band_width(PERIOD + DURATION, H, False, literal.freedom, 0.05)
    assert event.lower_bound == pytest.approx(literal.d[-1] - width * literal.sigma * literal.norm)


@each_kind
def test_a_recording_pays_for_every_point_of_its_span(kind):
    values = white(DURATION + 2 * H + 3)
    result = stable_interval_test(
        values, KINDS[kind](1e-3), DURATION, bandwidth=H, calibration="sequential"
    )
    windows = [
        SequentialWindow(values, H + i, DURATION, H, kind, len(values) - 1) for i in range(3)
    ]
    for each in windows:
        each.k = each.points
    assert result.upper_bound == pytest.approx(min(each.bound(0.05) for each in windows), rel=1e-5)
