"""References, further criteria and excursions on a live stream."""

import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.live_criteria import CASES, false_rate
from stablewatch.core import Baseline, Between, Near, SettingError, Slope, Spread
from stablewatch.monitor import Watch
from tests.monitor.watch.test_watch import calibrations, feed, hard_stream, noise, two_visits

T = np.arange(2600.0)


@calibrations
def test_a_spread_holds_at_any_level_and_ends_when_a_window_exceeds_it(calibration):
    values = 1000 + np.interp(T, [1000, 1200], [0, 4]) + noise(2600, 0.05)
    first, end, second = feed(Watch(Spread(1), 200, 40, calibration=calibration), values)
    assert (first.onset, end.ended, second.onset) == pytest.approx((40, 1050, 1150), abs=8)
    assert (first.level, second.level) == pytest.approx((1000, 1004), abs=0.2)


def test_a_spread_may_drift_as_long_as_each_window_holds():
    watch = Watch(Spread(1), 200, 40)
    [event] = feed(watch, T / 1000 + noise(2600, 0.05))
    assert watch.status.onset == event.onset == 40
    assert watch.status.deviation == pytest.approx(0.2, abs=0.05)


def test_one_end_only():
    watch = Watch(Between(1, None), 200)
    first, end, _ = feed(watch, 2 - two_visits())
    assert (first.onset, end.ended) == pytest.approx((450, 1250), abs=10)
    assert first.deviation < first.upper_bound < first.tolerance == 0
    assert ", above 1" in watch.status.describe()


def test_a_rising_loss_is_no_longer_falling():
    loss = np.interp(T, [0, 1000, 2600], [3, 1, 2]) + noise(2600, 0.01)
    [event] = feed(Watch(Slope(0.01, 100, relative=True, direction="down"), 200), loss)
    assert event.onset == pytest.approx(1000, abs=50)
    assert feed(Watch(Slope(0.01, 100, relative=True), 200), loss) == []


def test_a_relative_slope_does_not_depend_on_the_unit_and_is_blocked_by_zero():
    def run(values):
        return feed(Watch(Slope(0.01, 100, relative=True), 200), values)

    loss = 1 + np.exp(-T / 200) + noise(2600, 0.005)
    assert [e.at for e in run(loss)] == [e.at for e in run(loss * 1e-9)] != []
    assert run(np.append(loss, 0))[-1].reason == "invalid"
    assert run(-loss) == []


class TestReferences:
    def test_a_setpoint_and_a_function_of_time_are_subtracted(self):
        curve = 50 + T / 10
        [plain, *_] = feed(Watch(Near(0, 1), 200), two_visits())
        given = Watch(Near("setpoint", 1), 200).update_many(T, curve + two_visits(), curve)
        assert given == feed(Watch(Near(lambda t: 50 + t / 10, 1), 200), curve + two_visits())
        assert given[0].at == plain.at
        assert given[0].onset == plain.onset
        assert given[0].level == pytest.approx(plain.level + 50 + sum(plain.window) / 20, abs=0.1)

    def test_a_baseline_is_measured_first(self):
        watch, values = Watch(Near(Baseline(700, 1000), 1), 200, 40), 70 + two_visits()
        assert feed(watch, values[:800]) == []
        assert watch.status.state == "warming_up"
        assert watch.status.wait == 201 + 280
        [event] = feed(watch, values[800:], T[800:])
        assert event.onset == pytest.approx(1750, abs=10)
        assert event.level == pytest.approx(70, abs=0.5)

    def test_a_baseline_without_enough_samples_is_not_taken_later(self):
        watch, kept = Watch(Near(Baseline(0, 300), 2), 600, 60), (T < 60) | (T > 400)
        assert feed(watch, (noise(2600) + 20 * (T > 300))[kept], T[kept]) == []
        assert watch.status.state == "no_baseline"

    def test_the_error_of_a_baseline_widens_the_bound(self):
        values = noise(600)
        [live] = feed(Watch(Near(Baseline(0, 120), 1), 200), values)
        [known] = feed(Watch(Near(values[:121].mean(), 1), 200), values[121:], T[121:600])
        assert live.deviation == pytest.approx(known.deviation)
        assert live.upper_bound > known.upper_bound

    @pytest.mark.parametrize("reference", ["mean", [1, 2], Baseline(0, 10)])
    def test_what_cannot_be_known_live_is_refused(self, reference):
        with pytest.raises(SettingError, match="baseline"):
            Watch(Near(reference, 1), 200)

    def test_a_setpoint_is_needed_exactly_where_it_was_announced(self):
        with pytest.raises(SettingError, match="setpoint"):
            Watch(Near("setpoint", 1), 200).update(0, 1)
        with pytest.raises(SettingError, match="setpoint"):
            Watch(Near(0, 1), 200).update(0, 1, 1)


class TestMaxNoise:
    @calibrations
    def test_ringing_delays_and_ends_a_period(self, calibration):
        values = noise(2600) + np.sin(2 * T) * ((T < 500) | (T > 2000))
        assert len(feed(Watch(Near(0, 1), 200, calibration=calibration), values)) == 1
        watch = Watch(Near(0, 1), 200, calibration=calibration, max_noise=0.3)
        event, end = feed(watch, values)
        assert event.window[0] >= 470  # with more of the ringing, a window scatters by over 0.3
        assert end.reason == "noise"
        assert watch.status.state == "too_scattered"
        assert 2000 < end.ended < 2060

    @pytest.mark.parametrize("rate", [50, 20_000], ids=["in a cell", "in a cell of many batches"])
    def test_it_sees_an_oscillation_inside_the_cells(self, rate):
        times = np.arange(150 * rate) / rate
        values = 1e9 + noise(len(times), 0.01) + np.sin(2 * np.pi * times)
        for cap, certified in ((0.68, False), (0.9, True)):
            assert bool(feed(Watch(Near(1e9, 1), 100, max_noise=cap), values, times)) == certified


def test_forever_spends_a_smaller_share_of_alpha_on_each_period():
    # The same stable stretch comes in the first period, and in the third.
    visit, away = noise(400), np.full(10_000, 5.0)
    for values, number in ((visit, 1), (np.append(away, visit), 3)):
        times = np.arange(len(values)) + 1000 * (np.arange(len(values)) >= len(away))
        [plain], [endless] = (
            feed(Watch(Near(0, 1), 200, period=period), values, times)
            for period in (None, "forever")
        )
        share = 6 / (math.pi * number) ** 2
        assert endless.p_value == pytest.approx(plain.p_value / share)
        assert endless.upper_bound > plain.upper_bound


class TestExcursions:
    def test_they_alternate_with_stable_periods(self):
        watch = Watch(Near(0, 1), 200, excursions=True, every=500)
        events = feed(watch, np.append(two_visits(), noise(500)))
        out, stable = ["excursion", "excursion_ended"], ["stable", "stable_ended"]
        assert [event.type for event in events] == [*out, *stable, *out, "stable"]
        excursion, end = events[4:6]
        assert (excursion.onset, end.ended) == pytest.approx((1250, 1750), abs=10)
        assert end.onset == excursion.onset
        assert end.reason == "inside"
        assert excursion.onset < excursion.moment < excursion.at
        assert 1 < excursion.lower_bound < excursion.deviation
        assert excursion.p_value <= excursion.alpha

    def test_their_budget_is_their_own(self):
        loose, strict = (
            feed(Watch(Near(0, 1), 200, excursions=True, excursion_alpha=alpha), two_visits())
            for alpha in (0.2, 1e-6)
        )
        assert strict[4].moment > loose[4].moment
        assert strict[2] == loose[2] == feed(Watch(Near(0, 1), 200), two_visits())[0]

    def test_a_gap_ends_one(self):
        watch = Watch(Slope(0.1), 200, excursions=True)
        assert feed(watch, T[:600] + noise(600))[0].type == "excursion"
        assert watch.status.state == "excursion"
        [end] = watch.update(1000, 0)
        assert end.type == "excursion_ended"
        assert end.reason == "gap"


@pytest.mark.rates
@pytest.mark.parametrize("case", CASES)
def test_at_most_5_percent_of_periods_have_a_false_event(case):
    assert false_rate(case, "white", 40) <= 0.05


@settings(max_examples=30)
@given(
    seed=st.integers(0, 10**6),
    criterion=st.sampled_from(
        [
            Spread(2),
            Between(None, 3),
            Near(Baseline(0, 40), 1),
            Near(math.sqrt, 9),
            Slope(0.1, 1, True),
        ]
    ),
    max_noise=st.sampled_from([None, 0.5]),
    every=st.sampled_from([None, 60]),
)
def test_any_batching_gives_the_same_events(seed, criterion, max_noise, every):
    rng = np.random.default_rng(seed)
    times, values = hard_stream(rng, 3)
    times, values = times + 100, values + 2.5
    options = {"max_noise": max_noise, "every": every, "period": "forever"}
    options["excursions"] = not isinstance(criterion, Spread)
    single, batched = (Watch(criterion, 20, 10, **options) for _ in "ab")
    expected = [event for pair in zip(times, values, strict=True) for event in single.update(*pair)]
    cuts = [0, *np.sort(rng.integers(len(times), size=20)), len(times)]
    events = [e for a, b in pairwise(cuts) for e in batched.update_many(times[a:b], values[a:b])]
    assert events == expected
    assert batched.status == single.status
    for kind in ("stable", "excursion"):
        types = [event.type for event in events if event.type.startswith(kind)]
        assert types == ([kind, f"{kind}_ended"] * len(types))[: len(types)]
