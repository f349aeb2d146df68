"""The one-off test for a stable interval in a finished recording."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from stablewatch.core import bands, extremal
from stablewatch.core.analysis import Analysis, analyse
from stablewatch.core.arrays import Floats
from stablewatch.core.criteria import Criterion, Spread
from stablewatch.core.defaults import Calibration, NanRule
from stablewatch.core.errors import SettingError, positive
from stablewatch.core.scatter import window_scatter
from stablewatch.core.sequential import Budget, sequential_test
from stablewatch.core.tuning import DEFAULT_TUNING, Tuning
from stablewatch.core.windows import window_max


@dataclass(frozen=True)
class StableIntervalResult:
    """The outcome of `stable_interval_test`, in the units of the recording."""

    certified: bool
    p_value: float
    deviation: float  # d̂∞: the largest deviation in the best window
    upper_bound: float  # on d∞; any tolerance above it is certified
    onset: float | None  # τ̂_Δ: the start of the first window within the tolerance
    best_onset: float  # τ̂*: the start of the first window about as good as the best
    safe_onset: float | None  # the start of the first window whose confidence band is within it
    bandwidth: float  # h
    long_memory: bool  # the noise remembers too long for this bandwidth, so alpha may not hold


def stable_interval_test(
    values: ArrayLike,
    criterion: Criterion,
    duration: float,
    *,
    times: ArrayLike | None = None,
    bandwidth: float | None = None,
    alpha: float = 0.05,
    calibration: Calibration = "gaussian",
    seed: int = 0,
    resolution: float | None = None,
    max_gap: float | None = None,
    nan: NanRule | None = None,
    max_noise: float | None = None,
    tuning: Tuning = DEFAULT_TUNING,
) -> StableIntervalResult:
    """Test whether the trend meets `criterion` somewhere for a whole `duration` (δ).

    If no window does, the result is certified with a chance of at most `alpha`. Without a
    `bandwidth`, cross-validation chooses one.

    >>> from stablewatch.core import Near
    >>> t = np.arange(1000.0)
    >>> readings = 20 + 5 * np.exp(-t / 100) + np.random.default_rng(0).normal(0, 0.2, 1000)
    >>> result = stable_interval_test(readings, Near(20, 0.5), duration=300)
    >>> result.certified, round(result.onset, -2)
    (True, 200.0)

    Reference: F. Heinrichs, Testing for Stable Intervals in Non-Stationary Time Series (2026).
    """
    check_window(criterion, duration, calibration, max_noise)
    analysis = analyse(
        values,
        criterion,
        duration,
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
    return judge_windows(analysis, duration, max_noise)


def check_window(
    criterion: Criterion, duration: float, calibration: Calibration, max_noise: float | None
) -> None:
    if max_noise is not None:
        positive("max_noise", max_noise)
    if duration == 0 and (
        isinstance(criterion, Spread) or max_noise or calibration == "sequential"
    ):
        raise SettingError(
            "duration must be greater than 0 for a spread, max_noise or the sequential calibration"
        )


def judge_windows(
    analysis: Analysis, duration: float, max_noise: float | None
) -> StableIntervalResult:
    look, estimate, length = analysis.look, analysis.estimate, analysis.length
    tolerance = estimate.smoother.signal.tolerance
    budget = Budget(look.alpha, analysis.recording.span, duration)
    quiet = np.isfinite(analysis.worst)
    if max_noise is not None:
        quiet &= window_scatter(estimate, length, budget)[1] < max_noise if length > 2 else False
    worst = np.where(quiet, analysis.worst, np.inf)
    # Where every window is too noisy, the result still describes the best of them.
    described = worst if quiet.any() else analysis.worst

    if look.calibration == "sequential":
        verdict = sequential_test(estimate, length, budget, np.isfinite(described), earliest=False)
    else:
        verdict = look.best_window(described)
    bound = verdict.bound if quiet.any() else math.inf

    def start(window: int | None) -> float | None:
        return None if window is None else float(analysis.times[window])

    closeness = look.closeness(verdict.noise, length)
    best = extremal.first_near_optimal(described, closeness, tolerance)
    safe = extremal.first_within(worst + safety_margin(analysis), tolerance)
    return StableIntervalResult(
        certified=bound < tolerance,
        p_value=verdict.p_value if quiet.any() else 1.0,
        deviation=float(described.min()),
        upper_bound=bound,
        onset=start(extremal.first_within(worst, tolerance)),
        best_onset=float(analysis.times[best]),
        safe_onset=start(safe) if bound < tolerance else None,
        bandwidth=estimate.smoother.bandwidth,
        long_memory=analysis.long_memory,
    )


def band_margin(analysis: Analysis) -> Floats:
    """At each point, the half-width of a band that covers the whole trend with chance 1 − α."""
    look = analysis.look
    chances = bands.chances(look.estimate.smoother, analysis.recording.span)
    freedom = np.array([min(look.noise.freedom, 1e9)])
    return bands.band_width(chances, look.alpha, freedom) * look.errors


def safety_margin(analysis: Analysis) -> Floats:
    """η for each window."""
    ends = 2 if analysis.estimate.smoother.signal.spread else 1
    margin = ends * band_margin(analysis) + analysis.estimate.allowance()
    return window_max(margin, analysis.length + 1)
