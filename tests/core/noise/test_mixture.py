"""The error of a drift's slope under several models of the noise."""

import numpy as np
import pytest

from stablewatch.core.noise.mixture import slope_errors
from stablewatch.core.noise.models import Bins
from stablewatch.core.trend.lines import SHORTEST, fit_lines, fit_parabolas
from tests import reference


def test_no_model_of_a_drifts_noise_has_a_smaller_error_than_white_noise():
    values = np.random.default_rng(0).normal(size=(200, 21))
    lines = fit_lines(np.ones_like(values), np.tile(np.arange(21) / 20, (200, 1)), values)
    fits = fit_parabolas(lines)
    noise = slope_errors(lines, fits, np.full(200, SHORTEST), np.full(200, 21.0))
    assert (noise.errors >= fits.error[:, None]).all()


@pytest.mark.parametrize("readings", [1, 2, 7])
@pytest.mark.parametrize("memory", [0.05, 20])
def test_the_means_of_bins_correlate_as_the_means_of_their_readings_do(readings, memory):
    width = readings / 20
    literal = reference.correlation_of_means(np.array([0, width]), readings, memory)[0, 1]
    factor = Bins(np.array([width]), np.array([readings])).smoothing(np.array([memory]))
    assert factor.item() * np.exp(-width / memory) == pytest.approx(literal)
