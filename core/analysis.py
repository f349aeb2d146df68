"""From a user's arrays to an estimated trend: the part that both one-off tests share."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from stablewatch.core import defaults, memory, references
from stablewatch.core.arrays import Floats, as_samples
from stablewatch.core.bandwidth import cross_validated
from stablewatch.core.cells import CELLS_PER_BANDWIDTH, steps_in
from stablewatch.core.criteria import Criterion, Drift, Signal
from stablewatch.core.defaults import Calibration, NanRule
from stablewatch.core.drift_lines import CELLS_PER_DURATION
from stablewatch.core.errors import DataError, not_negative, positive
from stablewatch.core.estimate import Estimate, ReferenceNoise
from stablewatch.core.minimax import OneLook
from stablewatch.core.noise import Readings, noise_profile
from stablewatch.core.recording import Grid, Recording
from stablewatch.core.trend import Smoother
from stablewatch.core.tuning import DEFAULT_TUNING, Tuning


@dataclass(frozen=True)
class Analysis:
    """A recording with its estimated trend, ready for either test."""

    recording: Recording
    grid: Grid
    look: OneLook
    times: Floats  # of the trend's points
    length: int  # of a window, in steps
    worst: Floats  # M̂
    has_ladder: bool  # whether finer bandwidths are to be tried too

    @property
    def estimate(self) -> Estimate:
        return self.look.estimate

    @property
    def long_memory(self) -> bool:
        estimate = self.estimate
        return memory.remembers_too_long(
            memory.growths_of(estimate.cells, estimate.smoother.margin)
        )


def analyse(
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
    tuning: Tuning = DEFAULT_TUNING,
    longest: float = 2,
    can_climb: bool = True,
) -> Analysis:
    """Cross-validation chooses no bandwidth over `longest` durations, where the rate allows.

    If it `can_climb`, the sequential calibration takes a ladder around a preset's bandwidth.
    """
    defaults.check_test(criterion, alpha, calibration, seed)
    defaults.check_drift(criterion, bandwidth=bandwidth)
    not_negative("duration", duration)
    if resolution is not None:
        not_negative("resolution", resolution)
    signal, reference = Signal.of(criterion), references.moving_reference(criterion)

    moments, readings = as_samples(times, values)
    curve = references.known_curve(reference, moments)
    recording = Recording.of(moments, readings, curve, defaults.nan_rule(criterion, nan))
    _check_recording(recording, signal, duration)
    averaged = references.averaged_samples(reference, recording.times)
    if averaged is not None:
        mean = np.full(len(averaged), recording.readings[averaged].mean())
        recording = dataclasses.replace(recording, reference=mean)

    is_drift = isinstance(criterion, Drift)
    bandwidth = None if is_drift else bandwidth
    chosen = bandwidth is None and tuning.folds == "blocks"
    as_a_watch = bandwidth is None and calibration == "sequential"
    preferred = bandwidth if isinstance(bandwidth, defaults.Preferred) else None
    if preferred and calibration == "sequential" and can_climb:
        as_a_watch, bandwidth = True, defaults.widest_rung(preferred, criterion, duration)
    if as_a_watch or preferred:
        bandwidth = bandwidth or defaults.default_bandwidth(criterion, duration)
        if not is_drift:
            interval = recording.interval(positive("bandwidth", bandwidth))
            bandwidth = defaults.fitting_bandwidth(bandwidth, duration or math.inf, interval)
    elif bandwidth is None:
        is_slope = signal.per is not None
        bandwidth = cross_validated(recording, duration, is_slope, tuning, seed, longest)
    bandwidth = positive("bandwidth", bandwidth)
    if bandwidth > recording.span:
        raise DataError(f"bandwidth must be at most the recording's span of {recording.span:g}")
    defaults.check_max_gap(max_gap, bandwidth)
    if preferred and not max_gap:
        max_gap = defaults.default_max_gap(bandwidth, recording.interval(bandwidth), preferred)

    trim = recording.can_trim(duration, bandwidth)
    cells = CELLS_PER_DURATION // 2 if is_drift else CELLS_PER_BANDWIDTH if as_a_watch else None
    grid = Grid.of(recording, bandwidth, max_gap, resolution, trim, cells)
    smoother = Smoother(signal, bandwidth, grid.step)
    estimate = estimate_on(grid, smoother, ReferenceNoise())
    length = min(steps_in(duration, grid.step), len(estimate.trend.deviation) - 1)
    worst = smoother.worst(estimate.trend, length)
    if not (is_drift or np.isfinite(worst).any()):
        raise DataError(
            f"no window of {duration:g}, with a bandwidth of {bandwidth:g} on either side, "
            "has enough samples and is free of gaps and of values that are not finite"
        )

    samples = Readings(np.ones(len(grid.positions)), grid.positions, recording.values)
    noise = noise_profile(estimate, samples, length, tuning)
    if averaged is not None:
        uncertainty = references.noise_of_mean(
            grid.positions[averaged], recording.readings[averaged], noise, grid.resolution.step
        )
        estimate = dataclasses.replace(estimate, reference=uncertainty)
    look = OneLook(estimate, noise, alpha, calibration, tuning, seed, chosen)
    moments = estimate.at_points(grid.times)
    return Analysis(recording, grid, look, moments, length, worst, as_a_watch and trim)


def estimate_on(grid: Grid, smoother: Smoother, reference: ReferenceNoise) -> Estimate:
    estimate = Estimate(
        smoother, grid.cells, smoother.trend(grid.cells), grid.resolution, reference
    )
    estimate.trend.deviation[~estimate.at_points(grid.clear(smoother.bandwidth))] = np.inf
    return estimate


def _check_recording(recording: Recording, signal: Signal, duration: float) -> None:
    # n samples may be said to last for n intervals.
    longest = recording.span * len(recording.times) / (len(recording.times) - 1)
    if duration > longest * (1 + 1e-9):
        raise DataError(
            f"the duration of {duration:g} is longer than the recording, "
            f"which spans {recording.span:g}"
        )
    if signal.relative and recording.readings.min() <= 0:
        first = int((recording.readings <= 0).argmax())
        raise DataError(
            f"a relative slope needs readings above 0, but the one at {recording.times[first]:g} "
            f"is {recording.readings[first]:g}; give an absolute slope"
        )
