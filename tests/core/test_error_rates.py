"""Quick versions of benchmarks/paper_study.py and benchmarks/boundaries.py."""

import pytest
from scipy.stats import binom

from benchmarks.boundaries import CASES, rejection_rate
from benchmarks.paper_models import minimax_deviation
from benchmarks.paper_study import Row, rejection_rates

pytestmark = pytest.mark.rates

RUNS = 40
# A test that rejects 5% of the time exceeds this in one study of a thousand.
MOST = binom.ppf(0.999, RUNS, 0.05) / RUNS


@pytest.mark.parametrize("case", CASES)
def test_the_level_on_each_boundary(case):
    """The default includes the Gaussian calibration, at a smaller alpha."""
    assert rejection_rate(case, "ls", "default", RUNS) <= MOST


@pytest.mark.parametrize("duration", [0, 0.2])
def test_the_level_of_the_first_slope_row(duration):
    _, rates = rejection_rates(Row("mu1", 200, duration), RUNS)
    assert rates[1.0] <= MOST


def test_the_power_for_mu3():
    _, rates = rejection_rates(Row("mu3", 1000, 0.2), 200)
    assert rates[1.2] >= binom.ppf(0.001, 200, 0.6) / 200


@pytest.mark.parametrize(
    ("mean", "duration", "truth"), [("mu3", 0.2, 0.1), ("mu3", 0, 0), ("mu4", 0.2, 0.25)]
)
def test_the_study_knows_the_truth(mean, duration, truth):
    assert minimax_deviation(mean, duration) == pytest.approx(truth, abs=1e-4)
