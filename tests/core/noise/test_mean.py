"""The uncertainty of a mean."""

import json

import numpy as np
import pytest

from benchmarks.uncertainty import NOISES, coverage
from harness.process import as_csv
from stablewatch import Group, Near, Watch

TIMES = np.arange(200)
TAIL = 60 - np.exp(-TIMES / 300) + np.random.default_rng(0).normal(0, 0.005, 200)


def test_it_covers_the_truth_under_a_memory_of_a_quarter_of_the_window():
    covered, _, _ = coverage("AR(1)", 0.25, 200)
    assert covered >= 0.9


def test_white_noise_gets_a_narrow_one():
    covered, unknown, width = coverage("AR(1)", 0.005, 200)
    assert covered >= 0.95
    assert unknown == 0
    assert width < 2


@pytest.mark.rates
@pytest.mark.parametrize("noise", list(NOISES)[2:])
def test_it_covers_the_truth_in_noises_that_it_has_no_model_of(noise):
    covered, _, _ = coverage(noise, 0.1, 200)
    assert covered >= 0.9


def test_it_is_null_where_the_window_is_one_trend():
    group = Group({"heat": Watch(Near(60, 2), 120)})
    [event] = group.update_many(TIMES, {"heat": TAIL})
    assert json.loads(json.dumps(event.to_dict()))["channels"]["heat"]["uncertainty"] is None


def test_the_sentence_says_that_it_is_unknown(cli, tmp_path):
    (tmp_path / "a.csv").write_text(as_csv(enumerate(TAIL.tolist())))
    run = cli("watch", "a.csv", "--near", 60, 2, "--spread", 5, "--for", 120, "--once")
    assert "(uncertainty unknown)" in run.stdout
