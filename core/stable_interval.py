"""The one-off test for a stable interval in a finished recording."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from stablewatch.core import extremal, settings
from stablewatch.core.cells import steps_in
from stablewatch.core.criteria import Criterion
from stablewatch.core.errors import DataError, not_negative, positive
from stablewatch.core.minimax import minimax_test, noise_profile
from stablewatch.core.recording import Grid, Recording
from stablewatch.core.sequential import comparisons, sequential_test
from stablewatch.core.settings import Calibration, NanRule
from stablewatch.core.trend import Smoother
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
    bandwidth: float  # h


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
) -> StableIntervalResult:
    """Test whether the trend meets `criterion` somewhere for a whole `duration` (δ).

    If no window does, the result is certified with a chance of at most `alpha`.

    >>> from stablewatch.core import Near
    >>> t = np.arange(1000.0)
    >>> readings = 20 + 5 * np.exp(-t / 100) + np.random.default_rng(0).normal(0, 0.2, 1000)
    >>> result = stable_interval_test(readings, Near(20, 0.5), duration=300)
    >>> result.certified, round(result.onset, -2)
    (True, 200.0)

    Reference: F. Heinrichs, Testing for Stable Intervals in Non-Stationary Time Series (2026).
    """
    settings.check_test(criterion, alpha, calibration)
    duration = positive("duration", duration)
    if bandwidth is None:
        bandwidth = settings.default_bandwidth(criterion, duration)
    bandwidth = positive("bandwidth", bandwidth)
    settings.check_max_gap(max_gap, bandwidth)
    if resolution is not None:
        not_negative("resolution", resolution)

    recording = Recording.of(times, values, settings.nan_rule(criterion, nan))
    if duration + 2 * bandwidth > recording.span * (1 + settings.TIME_FUZZ):
        raise DataError(
            f"the recording spans {recording.span:g}, but a duration of {duration:g} "
            f"with a bandwidth of {bandwidth:g} on either side needs {duration + 2 * bandwidth:g}"
        )
    grid = Grid.of(recording, bandwidth, max_gap, resolution)
    smoother = Smoother(criterion, bandwidth, grid.step)
    inner = slice(smoother.margin, -smoother.margin)
    trend = smoother.trend(grid.cells)
    trend.deviation[~grid.clear[inner]] = np.inf
    length = steps_in(duration, grid.step)
    worst = window_max(trend.deviation, length + 1)
    if not np.isfinite(worst).any():
        raise DataError(
            f"no stretch of {duration + 2 * bandwidth:g} (the duration and two bandwidths) "
            "is free of gaps and of values that are not finite"
        )

    size = len(grid.times)
    if calibration == "sequential":
        verdict = sequential_test(
            smoother,
            grid.cells,
            trend,
            length=length,
            alpha=alpha,
            comparisons=comparisons(recording.span, duration),
            resolution=grid.resolution,
        )
    else:
        ones = np.ones(len(grid.positions))
        sigma = noise_profile(
            ones, grid.positions, recording.values, size=size, margin=smoother.margin
        )
        verdict = minimax_test(
            smoother,
            grid.cells,
            trend,
            sigma,
            length=length,
            alpha=alpha,
            calibration=calibration,
            resolution=grid.resolution,
            seed=seed,
        )

    starts = grid.times[inner]
    first = extremal.first_within(worst, criterion.tolerance)
    closeness = extremal.default_closeness(trend, verdict.noise, smoother.margin / size)
    best = extremal.first_near_optimal(worst, closeness, criterion.tolerance)
    return StableIntervalResult(
        certified=verdict.upper_bound < criterion.tolerance,
        p_value=verdict.p_value,
        deviation=verdict.deviation,
        upper_bound=verdict.upper_bound,
        onset=None if first is None else float(starts[first]),
        best_onset=float(starts[best]),
        bandwidth=bandwidth,
    )
