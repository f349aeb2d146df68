"""The limit on the scatter of the readings around their trend."""

import numpy as np

from stablewatch.core import (
    Near,
    stable_interval_test,
)
from tests.core.simulated import T, calibrations, noise


@calibrations
def test_max_noise_sees_an_oscillation_that_the_trend_averages_away(calibration):
    def run(values, **options):
        options |= {"bandwidth": 40, "calibration": calibration}
        return stable_interval_test(values, Near(0, 1), 200, **options)

    ringing = noise(0.1) + np.sin(2 * T)
    assert run(ringing).certified
    refused = run(ringing, max_noise=0.3)
    assert not refused.certified
    assert refused.p_value == 1
    assert refused.onset is None
    assert run(np.where(T < 500, ringing, noise(0.1)), max_noise=0.3).onset == 470
