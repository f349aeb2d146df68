"""The one-off test for a relevant change: does the trend leave the tolerance anywhere?"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from stablewatch.core.analysis import Analysis, analyse
from stablewatch.core.criteria import Criterion, Drift, Spread
from stablewatch.core.defaults import Calibration, NanRule
from stablewatch.core.errors import SettingError, one_of
from stablewatch.core.tuning import DEFAULT_TUNING, Tuning


@dataclass(frozen=True)
class RelevantChangeResult:
    """The outcome of `relevant_change_test`, in the units of the recording."""

    certified: bool  # to have left the tolerance
    p_value: float
    deviation: float  # the largest |d̂|
    lower_bound: float  # on the largest |d|; any tolerance below it is certified to be exceeded
    onset: float | None  # when d̂ is first outside the tolerance
    peak: float  # when it is farthest out
    bandwidth: float
    long_memory: bool


def relevant_change_test(
    values: ArrayLike,
    criterion: Criterion,
    *,
    times: ArrayLike | None = None,
    bandwidth: float | None = None,
    alpha: float = 0.05,
    calibration: Calibration = "gaussian",
    seed: int = 0,
    resolution: float | None = None,
    max_gap: float | None = None,
    nan: NanRule | None = None,
    tuning: Tuning = DEFAULT_TUNING,
) -> RelevantChangeResult:
    """Test whether the trend breaks `criterion` at any time.

    If it never does, the result is certified with a chance of at most `alpha`.

    >>> from stablewatch.core import Near
    >>> t = np.arange(1000.0)
    >>> bump = 2 * np.exp(-(((t - 600) / 80) ** 2))
    >>> readings = bump + np.random.default_rng(0).normal(0, 0.3, 1000)
    >>> result = relevant_change_test(readings, Near(0, 1))
    >>> result.certified, round(result.peak, -2)
    (True, 600.0)

    Reference: F. Heinrichs, Testing for Stable Intervals in Non-Stationary Time Series (2026),
    section 4.4.
    """
    check_change(criterion, calibration)
    analysis = analyse(
        values,
        criterion,
        0,
        times=times,
        bandwidth=bandwidth,
        alpha=alpha,
        calibration=calibration,
        seed=seed,
        resolution=resolution,
        max_gap=max_gap,
        nan=nan,
        tuning=tuning,
    )
    return judge_change(analysis)


def check_change(criterion: Criterion, calibration: Calibration) -> None:
    if isinstance(criterion, Spread | Drift):
        name = type(criterion).__name__.lower()
        raise SettingError(f"a change is tested against between, near or slope, not against {name}")
    one_of("calibration", calibration, ("gaussian", "gumbel"))


def judge_change(analysis: Analysis) -> RelevantChangeResult:
    smoother, deviation = analysis.estimate.smoother, analysis.estimate.trend.deviation
    verdict = analysis.look.worst_point()
    outside = np.isfinite(deviation) & (deviation > smoother.signal.tolerance)
    return RelevantChangeResult(
        certified=verdict.bound > smoother.signal.tolerance,
        p_value=verdict.p_value,
        deviation=verdict.deviation,
        lower_bound=verdict.bound,
        onset=float(analysis.times[outside.argmax()]) if outside.any() else None,
        peak=float(analysis.times[verdict.start]),
        bandwidth=smoother.bandwidth,
        long_memory=analysis.long_memory,
    )
