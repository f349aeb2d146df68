import contextlib
import math
import random

import pytest

from stablewatch.core import Between, Drift, Near, SettingError, Slope
from stablewatch.monitor import wait_until_stable


class Bench:
    """A simulated oven on a fake clock."""

    def __init__(self, final=4.2, reading_takes=0.0):
        self.now = 1000.0
        self.reads = 0
        self._final = final
        self._takes = reading_takes
        self._rng = random.Random(0)
        self.options = {"clock": lambda: self.now, "sleep": self.sleep}

    def sleep(self, seconds):
        self.now += seconds

    def read(self):
        self.now = self.now + self._takes
        self.reads = self.reads + 1
        return self._final + 6 * math.exp((1000 - self.now) / 80) + self._rng.gauss(0, 0.005)


def test_it_returns_the_certificate_and_shows_its_progress(capsys):
    bench = Bench(reading_takes=0.3)
    event = wait_until_stable(bench.read, Near(4.2, 0.05), "2min", interval=1, **bench.options)
    assert 80 * math.log(6 / 0.05) < event.window[0] < event.at == bench.now - 1000 < 600
    assert bench.reads == round(event.at) + 1
    shown = capsys.readouterr().err
    assert "outside (estimate: a certificate in" in shown
    assert "100% stable" in shown.splitlines()[-1]


def test_a_timeout_gives_the_reason():
    bench = Bench(final=5)
    seen = []
    with pytest.raises(
        TimeoutError, match=r"after 15min: outside \(.*5, 0.8 above 4.2, limit 0.05"
    ):
        wait_until_stable(
            bench.read, Near(4.2, 0.05), 120, timeout="15min", progress=seen.append, **bench.options
        )
    assert bench.now == 1900
    assert seen[300].forecast.wait is None
    assert seen[300].forecast.level == pytest.approx(5, abs=0.05)


@pytest.mark.parametrize("together", [False, True])
def test_a_group_waits_for_every_channel(together, capsys):
    bench = Bench()
    functions = {"oven": bench.read, "room": lambda: random.Random(bench.now).gauss(21, 0.01)}
    read = (lambda: {name: each() for name, each in functions.items()}) if together else functions
    criteria = {"oven": Near(4.2, 0.05), "room": Slope(0.1, "min")}
    event = wait_until_stable(read, criteria, "2min", progress=False, **bench.options)
    assert event.window[0] > 380
    assert round(event.channels["room"].mean) == 21
    assert capsys.readouterr().err == ""


def test_an_interruption_or_a_failing_instrument_gets_through():
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        wait_until_stable(lambda: 1, Near(1, 1), 60, sleep=interrupt)
    with pytest.raises(ZeroDivisionError):
        wait_until_stable(lambda: 1 / 0, Near(1, 1), 60)


def test_a_stuck_instrument_is_not_certified():
    with pytest.raises(TimeoutError, match="do not change"):
        wait_until_stable(lambda: 4.2, Near(4.2, 0.05), 60, timeout=300, **Bench().options)


def test_it_works_on_the_real_clock():
    rng = random.Random(0)
    event = wait_until_stable(rng.random, Near(0.5, 5), "1s", interval="10ms", timeout="60s")
    assert event.at > 1


@pytest.mark.parametrize(
    ("read", "criterion", "interval", "cause"),
    [
        (4.2, Near(1, 1), 1, "must be a function"),
        ({"a": float}, {"b": Near(1, 1)}, 1, "same channels"),
        (float, Near(1, 1), "1min", "a third of the duration"),
    ],
)
def test_bad_arguments_are_refused_at_once(read, criterion, interval, cause):
    with pytest.raises(SettingError, match=cause):
        wait_until_stable(read, criterion, 60, interval=interval)


def test_all_of_several_criteria_must_hold():
    bench = Bench()
    criteria = [Drift("0.05/min"), Between(4, None)]
    event = wait_until_stable(bench.read, criteria, "1min", progress=False, **bench.options)
    assert event.level == pytest.approx(4.2, abs=0.1)
    assert bench.reads == round(event.at) + 1
    bench = Bench(final=3)
    with pytest.raises(TimeoutError, match="held up by between"):
        wait_until_stable(bench.read, criteria, "1min", timeout=900, **bench.options)


def test_a_stop_function_ends_the_wait_also_within_a_long_pause():
    bench = Bench()
    with pytest.raises(InterruptedError, match="stopped before it was stable"):
        wait_until_stable(
            bench.read,
            Near(4.2, 0.05),
            "1h",
            interval=60,
            stop=lambda: bench.now > 1070,
            **bench.options,
        )
    assert bench.now < 1071


@pytest.mark.parametrize(("final", "count"), [(5, 1), (4.2, 0)])
def test_a_signal_that_heads_off_its_target_gets_one_warning(caplog, final, count):
    bench = Bench(final)
    with pytest.raises(TimeoutError) if count else contextlib.nullcontext():
        wait_until_stable(
            bench.read, Near(4.2, 0.05), 120, timeout=600, progress=False, **bench.options
        )
    assert caplog.text.count("heading for a level outside the target") == count


@pytest.mark.parametrize("slow", [400, 800])
def test_a_signal_that_reaches_its_target_by_a_slow_lag_gets_no_warning(caplog, slow):
    bench = Bench()
    rng = random.Random(1)

    def read():
        time = bench.now - 1000
        return rng.gauss(60 - 30 * math.exp(-time / 20) - 10 * math.exp(-time / slow), 0.1)

    wait_until_stable(read, Near(60, 0.5), "2min", timeout="2h", progress=False, **bench.options)
    assert "heading for" not in caplog.text


"""Waiting in a lab script until an instrument is stable. All instruments are simulated."""
