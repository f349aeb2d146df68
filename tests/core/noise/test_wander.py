"""Noise that remembers for long: its margins, and that no warning takes their place."""

import numpy as np
import pytest

from benchmarks.live_memory import false_rates, one_off_rate
from benchmarks.streams import remembering
from harness.process import as_csv
from stablewatch import Near, Spread, Watch, stable_interval_test
from tests import reference


def test_the_margin_of_a_spread_matches_the_reference():
    values = remembering(np.random.default_rng(0), 123, 100)
    watch = Watch(Spread(99), 82, 20)
    [event] = watch.update_many(range(123), values) + watch.flush()
    literal = reference.SequentialWindow(values, 20, 82, 20, "spread", 24 * 82)
    margin = reference.wander_margin(values, 82, 0.05 / literal.points)
    assert literal.deviation + margin > literal.bound(0.05)
    assert event.upper_bound == pytest.approx(literal.deviation + margin, rel=1e-5)


@pytest.mark.parametrize("kind", ["spread", "drift"])
def test_a_long_memory_seldom_hides_a_change(kind):
    by_line, _ = false_rates(kind, 1, 20, 40)
    assert by_line <= 0.05


def test_it_seldom_hides_a_spread_from_the_one_off_test():
    assert one_off_rate("spread", 1, 100, 40) <= 0.05


@pytest.mark.rates
@pytest.mark.parametrize("kind", ["level", "slope", "spread", "drift"])
def test_a_certificate_is_true_of_the_signal_that_wandered(kind):
    _, by_signal = false_rates(kind, 4, 60, 60, white=1)
    assert by_signal <= 0.05


@pytest.mark.parametrize(("memory", "wanders"), [(0.1, False), (300, True)])
def test_a_status_and_a_result_tell_whether_the_noise_wanders(memory, wanders):
    values = remembering(np.random.default_rng(0), 500, memory)
    assert stable_interval_test(values, Near(0, 9), 300).long_memory == wanders
    watch = Watch(Spread(99), 300, 60)
    [event] = watch.update_many(range(500), values)
    watch = Watch(Spread((event.deviation + event.upper_bound) / 2), 300, 60)
    watch.update_many(range(int(event.at) + 1), values[: int(event.at) + 1])
    assert watch.status.state == "too_noisy"
    assert watch.status.long_memory == wanders
    assert ("slowly wandering noise" in watch.status.describe()) == wanders


@pytest.mark.parametrize("command", ["watch --once --until-stable", "check"])
def test_no_warning_stands_beside_a_certificate(cli, tmp_path, command):
    values = remembering(np.random.default_rng(0), 5000, 50)
    (tmp_path / "a.csv").write_text(as_csv(enumerate(values.round(4).tolist())))
    run = cli(*command.split(), "a.csv", "--near", 0, 9, "--for", 600, "--bandwidth", 30)
    assert run.status == 0
    assert "warning" not in run.stderr
