"""The fast code against the literal transcription in tests/reference.py."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from stablewatch.core import Near, Slope, Tuning, relevant_change_test, stable_interval_test
from stablewatch.core.criteria import statistic_of
from stablewatch.core.grid.cells import Cells
from stablewatch.core.grid.rounding import Resolution
from stablewatch.core.grid.windows import window_max, window_sum
from stablewatch.core.noise.mixture import SlopeError
from stablewatch.core.noise.models import Evidence
from stablewatch.core.noise.variance import squared_contrasts
from stablewatch.core.paper import extremal
from stablewatch.core.sequential.boundary import Budget
from stablewatch.core.sequential.drift import Drifts
from stablewatch.core.statistics import DriftStatistic
from stablewatch.core.trend import kernel
from stablewatch.core.trend.lines import Fits
from stablewatch.core.trend.smoother import Smoother
from tests import reference

both_signals = pytest.mark.parametrize("slope", [False, True], ids=["level", "slope"])


def criterion(slope, tolerance):
    return Slope(tolerance) if slope else Near(0, tolerance)


def cells_of(values, offsets=0.0, counts=1.0):
    ones = np.ones(len(values))
    return Cells(ones * counts, ones * offsets * counts, values * counts, 0 * ones, 0 * ones)


@pytest.mark.parametrize(
    ("slope", "norm", "roughness"), [(False, 1.2231, 3.1241), (True, 1.7838, 3.3166)]
)
def test_kernel_constants(slope, norm, roughness):
    assert reference.kernel_constants(slope) == pytest.approx((norm, roughness), abs=1e-4)
    smoother = Smoother(statistic_of(criterion(slope, 1)), 500, 1)
    rate = math.sqrt(500 ** (3 if slope else 1))
    assert smoother.trend(cells_of(np.zeros(1001))).norm * rate == pytest.approx(norm, abs=1e-4)
    assert smoother.roughness == pytest.approx(roughness, abs=1e-4)


@both_signals
@given(seed=st.integers(0, 10**6), kept=st.floats(0.5, 1))
def test_estimates_with_uneven_times_and_gaps(slope, seed, kept):
    rng = np.random.default_rng(seed)
    present = rng.random(70) < kept
    present[30:38] = False
    offsets, values = rng.uniform(-0.4, 0.4, 70), rng.normal(size=70)
    trend = Smoother(statistic_of(criterion(slope, 1)), 20, 1).trend(
        cells_of(values, offsets, present)
    )
    times = (np.arange(70) + offsets)[present]
    for point in np.flatnonzero(np.isfinite(trend.deviation)):
        weights = reference.weights(times, point + 20, 20, slope)
        assert trend.signal[point] == pytest.approx(weights @ values[present], abs=1e-10)
        assert trend.norm[point] == pytest.approx(np.linalg.norm(weights))
    assert np.isfinite(trend.deviation).sum() > 15


def test_the_jackknife_has_no_bias_on_a_parabola():
    distances = np.linspace(-1, 1, 2001)
    weights, _ = kernel.jackknife_weights(distances, np.ones(2001))
    assert weights @ (3 + distances + distances**2) == pytest.approx(3, abs=1e-6)


@given(
    st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=60),
    st.integers(1, 70),
    st.sampled_from([1, 40]),
)
def test_window_maxima_and_sums(values, width, repeats):
    values = values * repeats  # many are cut into blocks, and few are not
    windows = [values[i : i + width] for i in range(len(values) - width + 1)]
    assert window_max(np.array(values), width).tolist() == [max(each) for each in windows]
    assert window_sum(np.array(values), width) == pytest.approx(list(map(sum, windows)), abs=1e-6)


def test_an_overflow_code_spoils_only_the_sums_that_hold_it():
    assert window_sum(np.array([9.9e37, 1, 2, 3, 4]), 3)[1:].tolist() == [6, 9]


@pytest.mark.parametrize("block", [1, 2, 7])
def test_contrasts_are_second_differences_of_block_sums(block):
    values = np.random.default_rng(block).normal(size=100)
    squares, _ = squared_contrasts(np.ones(100), np.arange(100.0), values, block)
    assert squares == pytest.approx(reference.second_differences(values, block))


def test_a_steep_line_is_not_noise_at_uneven_times():
    times = np.sort(np.random.default_rng(0).uniform(0, 100, 200))
    squares, _ = squared_contrasts(np.ones(200), times, 1000 * times, 5)
    assert squares.max() < 1e-15


class TestTheOneOffTests:
    N, DURATION, BANDWIDTH = 600, 60, 24
    TIMES = np.arange(1, N + 1) / N
    TUNING = Tuning("random", "first", 8, "paper", closeness="paper", draws=10_000, screen=False)

    @pytest.fixture(params=range(3))
    def values(self, request):
        size = 0.5 - np.cos(2 * np.pi * self.TIMES) / 4
        noise = size * np.random.default_rng(request.param).normal(size=self.N)
        return 0.3 + 2 * np.exp(-20 * self.TIMES) + noise

    def literal(self, values, slope):
        paper = reference.PaperTest(values, self.DURATION, self.BANDWIDTH, slope, 8, self.N**-0.25)
        return paper, paper.sigma.max() * paper.norm / paper.rate

    def fast(self, test, *arguments):
        options = {"times": self.TIMES, "bandwidth": self.BANDWIDTH / self.N, "tuning": self.TUNING}
        return (test(*arguments, calibration=each, **options) for each in ("gumbel", "gaussian"))

    @both_signals
    def test_for_a_stable_interval(self, values, slope):
        paper, error = self.literal(values, slope)
        tolerance = paper.minimax + 3 * error
        gumbel, gaussian = self.fast(
            stable_interval_test, values, criterion(slope, tolerance), self.DURATION / self.N
        )
        assert gumbel.deviation == gaussian.deviation == pytest.approx(paper.minimax)
        first = min(i for i, worst in paper.worst.items() if worst <= tolerance)
        assert gumbel.onset == pytest.approx(self.TIMES[first])
        near_optimal = paper.near_optimal(min(paper.phi, 3 * error))
        assert gumbel.best_onset == pytest.approx(self.TIMES[near_optimal[0]])
        points = paper.near_extremal()
        expected = paper.gumbel_p_value(points, tolerance - paper.minimax)
        assert gumbel.p_value == pytest.approx(expected, rel=0.05)
        # The 95% quantile of 10,000 draws has a standard error of about 1%.
        critical = paper.gaussian_critical_value(points, 0.05, 10_000, np.random.default_rng(1))
        assert gaussian.upper_bound - gaussian.deviation == pytest.approx(critical, rel=0.04)

    @both_signals
    def test_for_a_relevant_change(self, values, slope):
        paper, error = self.literal(values + 3 + 30 * self.TIMES * slope, slope)
        largest = max(map(abs, paper.d.values()))
        tolerance = largest - min(1.5 * error, 0.9 * largest)
        gumbel, gaussian = self.fast(
            relevant_change_test, values + 3 + 30 * self.TIMES * slope, criterion(slope, tolerance)
        )
        assert gumbel.deviation == pytest.approx(largest)
        points = [i for i, d in paper.d.items() if largest - abs(d) <= paper.phi]
        expected = paper.gumbel_p_value(points, largest - tolerance)
        assert gumbel.p_value == pytest.approx(expected, rel=0.05)
        critical = paper.gaussian_critical_value(points, 0.05, 10_000, np.random.default_rng(1))
        assert gaussian.deviation - gaussian.lower_bound == pytest.approx(critical, rel=0.04)


@both_signals
def test_the_ends_of_a_whole_recording_get_their_true_weights(slope):
    times, values = np.arange(200.0), np.random.default_rng(0).normal(size=200)
    values[-10:] += np.arange(10)
    result = stable_interval_test(values, criterion(slope, 1), 199, bandwidth=40)
    assert result.deviation == pytest.approx(reference.weights(times, 199, 40, slope) @ values)


def test_the_error_of_an_estimated_reference_is_simulated_with_that_of_the_trend():
    values = np.random.default_rng(0).normal(size=400) + np.linspace(-20, 20, 400)
    tuning = Tuning(variance="first", block=1, variance_bandwidth=1e4, closeness=1e-9, draws=50_000)
    result = relevant_change_test(values, Near("mean", 1), bandwidth=60, tuning=tuning)
    weights = reference.weights(np.arange(400), result.peak, 60, False) - 1 / 400
    error = math.sqrt(np.mean(np.diff(values) ** 2) / 2) * np.linalg.norm(weights)
    assert result.deviation - result.lower_bound == pytest.approx(1.645 * error, rel=0.02)


def test_the_default_noise_allows_for_its_memory_and_its_own_error():
    values = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=400))
    values += np.linspace(-20, 60, 400)
    tuning = Tuning(variance_bandwidth=1e4, closeness=1e-9, draws=100_000)
    result = relevant_change_test(values, Near(0, 1), bandwidth=100, tuning=tuning)
    sigma, freedom = reference.default_deviation(values, 100)
    norm = np.linalg.norm(reference.weights(np.arange(400), result.peak, 100, False))
    margin = stats.t.isf(0.05, freedom) * sigma * norm
    assert result.deviation - result.lower_bound == pytest.approx(margin, rel=0.02)


def test_a_point_at_a_cross_validated_bandwidth_counts_as_two_tries():
    values = np.random.default_rng(0).normal(size=400)
    chosen = relevant_change_test(values, Near(0, 1), calibration="gumbel")
    options = {"bandwidth": chosen.bandwidth, "alpha": 0.025, "calibration": "gumbel"}
    given = relevant_change_test(values, Near(0, 1), **options)
    assert chosen.lower_bound == pytest.approx(given.lower_bound)


def test_the_two_calibrations_of_the_default_share_alpha():
    def bound(**options):
        values = np.random.default_rng(0).normal(size=400)
        return stable_interval_test(values, Near(0, 1e-3), 100, bandwidth=20, **options).upper_bound

    first = bound(calibration="gaussian", alpha=0.85 * 0.05)
    assert bound() == pytest.approx(min(first, bound(calibration="sequential", alpha=0.15 * 0.05)))


@pytest.mark.parametrize(("bandwidths", "errors"), [(0, 4), (10, 2)])
def test_the_points_that_matter_lie_within_the_largest_error(bandwidths, errors):
    closeness = extremal.default_closeness(1, 0.01, bandwidths)
    assert closeness == pytest.approx(errors * math.sqrt(math.log(100)))


def test_no_model_of_a_drifts_noise_has_a_smaller_error_than_white_noise():
    fits = Fits(*np.ones((6, 1)))
    noise = SlopeError.of(fits, Evidence(np.zeros((1, 7)), np.full((1, 7), 0.8), np.ones((1, 7))))
    assert (noise.errors == fits.error).all()


@pytest.mark.parametrize("missing", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_the_bound_of_a_drift(seed, missing):
    rng, t = np.random.default_rng(seed), np.arange(161) / 20
    values = rng.standard_t(4, 161) + seed / 4 * rng.normal(size=161).cumsum()
    values += 30 * np.maximum(t - 7.5, 0) * (seed == 1)  # which the shortest window vetoes
    # Whole bins go, since one that has only some of its cells counts as evenly spaced.
    values[1:][np.repeat((np.arange(40) % 7 == 3) & missing, 4)] = np.nan
    zeros = np.zeros(161)
    cells = Cells(np.isfinite(values) * 1.0, zeros, np.nan_to_num(values), zeros, zeros)

    def drifts(tolerance, alpha=0.05):
        budget = Budget(alpha, 24, 1)
        return Drifts(
            DriftStatistic(tolerance, per=1), cells, np.array([160]), Resolution(0), budget
        )

    for length, steps in list(enumerate(reference.DRIFT_WINDOWS))[1:]:
        bound = reference.drift_bound(values, steps, 0.05, 24)
        assert drifts(1).verdict(0, length).bound == pytest.approx(bound, rel=1e-6)
        assert [drifts(1).below(k * bound)[0, length] for k in (0.999, 1.001)] == [False, True]
        lenient = reference.drift_bound(values, steps, 0.3, 24)
        assert drifts(1, 0.3).verdict(0, length).bound == pytest.approx(lenient, rel=1e-6)
        assert drifts(1.000001 * lenient).verdict(0, length).p_value <= 0.3
        p_value = drifts(1.001 * bound).verdict(0, length).p_value
        assert p_value < 0.05
        assert drifts(1, p_value).verdict(0, length).bound == pytest.approx(1.001 * bound, rel=1e-6)
