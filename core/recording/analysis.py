"""From a user's arrays to an estimated trend: the part that both one-off tests share."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from stablewatch.core import defaults
from stablewatch.core.arrays import Floats, Mask
from stablewatch.core.criteria import BaselineLevel, Criterion, statistic_of
from stablewatch.core.defaults import FEWEST_PER_DRIFT, Calibration, NanRule, is_too_slow
from stablewatch.core.errors import DataError, SettingError, not_negative, positive
from stablewatch.core.grid.cells import steps_in
from stablewatch.core.noise.estimate import Estimate, ReferenceNoise
from stablewatch.core.paper.one_look import OneLook
from stablewatch.core.paper.profile import PlacedReadings, noise_profile
from stablewatch.core.recording import references
from stablewatch.core.recording.cross_validation import cross_validated
from stablewatch.core.recording.grid import Grid
from stablewatch.core.recording.restrictions import Restrictions
from stablewatch.core.recording.samples import SortedSamples
from stablewatch.core.statistics import Statistic
from stablewatch.core.trend.smoother import Smoother
from stablewatch.core.tuning import DEFAULT_TUNING, Tuning


@dataclass(frozen=True)
class Question:
    """The arguments of a one-off test, with their lengths as plain numbers."""

    criterion: Criterion
    duration: float
    bandwidth: float | None = None
    alpha: float = 0.05
    calibration: Calibration | None = None
    seed: int = 0
    resolution: float | None = None
    max_gap: float | None = None
    nan: NanRule | None = None
    max_noise: float | None = None
    tuning: Tuning = DEFAULT_TUNING
    bandwidth_may_adapt: bool = False  # whether it gives way to the sampling rate
    restrictions: Restrictions = field(default_factory=Restrictions)

    def __post_init__(self) -> None:
        defaults.check_test(self.criterion, self.alpha, self.first_calibration, self.seed)
        fixed = None if self.bandwidth_may_adapt else self.bandwidth
        defaults.check_smoothed(self.criterion, bandwidth=fixed, max_noise=self.max_noise)
        not_negative("duration", self.duration)
        if self.resolution is not None:
            not_negative("resolution", self.resolution)
        if self.max_noise is not None:
            positive("max_noise", self.max_noise)
        needs_window = self.max_noise or self.calibration == "sequential"
        if not self.duration and (needs_window or not statistic_of(self.criterion).is_pointwise):
            raise SettingError(
                "duration must be greater than 0 for a spread, a drift, max_noise "
                "or the sequential calibration"
            )

    @property
    def first_calibration(self) -> Calibration:
        """Return the calibration that was asked for, or else the one that is tried first."""
        if self.calibration:
            return self.calibration
        is_known = isinstance(self.criterion, Criterion)
        is_drift = is_known and not statistic_of(self.criterion).is_smoothed
        return "sequential" if is_drift else "gaussian"


@dataclass(frozen=True)
class Analysis:
    """A recording with its estimated trend, ready for either test."""

    recording: SortedSamples
    grid: Grid
    look: OneLook
    times: Floats  # of the trend's points
    length: int  # of a window, in steps
    worst: Floats  # the largest deviation in each window (M̂)
    has_ladder: bool  # whether finer bandwidths are to be tried too
    baseline: BaselineLevel | None = None

    @property
    def estimate(self) -> Estimate:
        return self.look.estimate


def analyse(question: Question, times: Floats, readings: Floats, longest: float = 2) -> Analysis:
    """Check a recording, choose its bandwidth, and estimate its trend and its noise.

    Cross-validation chooses no bandwidth over `longest` durations, where the sampling rate allows.
    """
    duration = question.duration
    tuning = question.tuning
    statistic = statistic_of(question.criterion)
    recording, averaged = _referenced_samples(question, times, readings)

    bandwidth, max_gap, as_a_watch = _lengths(question, recording, longest)
    if not statistic.is_smoothed:
        _check_rate_for_drift(recording, bandwidth)
    trim = recording.can_trim(duration, bandwidth)
    cells = statistic.cells if as_a_watch else None
    grid = Grid.of(recording, bandwidth, max_gap, question.resolution, trim, cells)

    estimate = _estimate_trend(statistic, grid, bandwidth)
    length = min(steps_in(duration, grid.step), len(estimate.trend.deviation) - 1)
    worst = estimate.smoother.worst(estimate.trend, length)
    if statistic.is_smoothed and not np.isfinite(worst).any():
        raise DataError(
            f"no window of {duration:g}, with a bandwidth of {bandwidth:g} on either side, "
            "has enough samples and is free of gaps and of values that are not finite"
        )

    placed = PlacedReadings(np.ones(len(grid.positions)), grid.positions, recording.values)
    noise = noise_profile(estimate, placed, length, tuning)
    measured = question.restrictions.baseline
    if measured:
        estimate = replace(estimate, reference=measured.noise(grid.resolution))
    elif averaged is not None:
        uncertainty = references.noise_of_mean(
            grid.positions[averaged], recording.readings[averaged], noise, grid.resolution.step
        )
        estimate = replace(estimate, reference=uncertainty)

    look = OneLook(
        estimate=estimate,
        noise=noise,
        alpha=question.alpha,
        calibration=question.first_calibration,
        tuning=tuning,
        seed=question.seed,
        cross_validated=question.bandwidth is None and tuning.folds == "blocks",
    )
    return Analysis(
        recording=recording,
        grid=grid,
        look=look,
        times=estimate.at_points(grid.times),
        length=length,
        worst=worst,
        has_ladder=as_a_watch and trim and statistic.is_smoothed and not question.max_noise,
        baseline=_baseline(question, recording),
    )


def _referenced_samples(
    question: Question, times: Floats, readings: Floats
) -> tuple[SortedSamples, Mask | None]:
    """Return the checked samples with their reference, and those that it is the mean of, if any."""
    criterion = question.criterion
    reference = references.moving_reference(criterion)
    curve = references.known_curve(reference, times)
    recording = SortedSamples.of(times, readings, curve, defaults.nan_rule(criterion, question.nan))
    _check_recording(recording, statistic_of(criterion), question.duration)
    if measured := question.restrictions.baseline:
        mean = np.full(len(recording.times), measured.level.level)
        return replace(recording, reference=mean), None
    averaged = references.averaged_samples(reference, recording.times)
    if averaged is None:
        return recording, None
    mean = np.full(len(averaged), recording.readings[averaged].mean())
    return replace(recording, reference=mean), averaged


def _baseline(question: Question, recording: SortedSamples) -> BaselineLevel | None:
    """Return the level and times of the baseline, if the reference is one."""
    if measured := question.restrictions.baseline:
        return measured.level
    reference = references.moving_reference(question.criterion)
    return references.baseline_level(reference, recording.times, recording.reference)


def _estimate_trend(statistic: Statistic, grid: Grid, bandwidth: float) -> Estimate:
    """Estimate the trend. Its deviation is infinite within a bandwidth of any break."""
    smoother = Smoother(statistic, bandwidth, grid.step)
    trend = smoother.trend(grid.cells)
    estimate = Estimate(smoother, grid.cells, trend, grid.resolution, ReferenceNoise())
    trend.deviation[~estimate.at_points(grid.clear(bandwidth))] = np.inf
    return estimate


def _check_rate_for_drift(recording: SortedSamples, bandwidth: float) -> None:
    """Refuse samples that are too far apart for a drift, and name the duration that would do."""
    interval = recording.interval(bandwidth)
    if is_too_slow(interval, bandwidth):
        raise DataError(
            f"samples are {interval:g} apart, and a drift needs {FEWEST_PER_DRIFT} in its "
            f"duration: that must be at least {FEWEST_PER_DRIFT * interval:g}"
        )


def _lengths(
    question: Question, recording: SortedSamples, longest: float
) -> tuple[float, float | None, bool]:
    """Return the bandwidth, the longest gap to bridge, and whether a watch would choose so."""
    criterion = question.criterion
    duration = question.duration
    max_gap = question.max_gap
    statistic = statistic_of(criterion)
    is_sequential = question.first_calibration == "sequential"
    bandwidth = question.bandwidth if statistic.is_smoothed else None
    as_a_watch = bandwidth is None and is_sequential
    preferred = bandwidth if question.bandwidth_may_adapt else None
    if preferred and is_sequential and not question.max_noise:
        as_a_watch = True
        bandwidth = defaults.widest_rung(preferred, criterion, duration)
    if as_a_watch or preferred:
        bandwidth = bandwidth or defaults.default_bandwidth(criterion, duration)
        if statistic.is_smoothed:
            interval = recording.interval(positive("bandwidth", bandwidth))
            bandwidth = defaults.fitting_bandwidth(bandwidth, duration or math.inf, interval)
    elif bandwidth is None:
        is_slope = bool(statistic.order)
        bandwidth = cross_validated(
            recording, duration, is_slope, question.tuning, question.seed, longest
        )
    bandwidth = positive("bandwidth", bandwidth)
    if bandwidth > recording.span:
        raise DataError(f"bandwidth must be at most the recording's span of {recording.span:g}")
    defaults.check_max_gap(max_gap, bandwidth)
    if preferred and not max_gap:
        max_gap = defaults.default_max_gap(bandwidth, recording.interval(bandwidth), preferred)
    return bandwidth, max_gap, as_a_watch


def _check_recording(recording: SortedSamples, statistic: Statistic, duration: float) -> None:
    """Refuse a recording shorter than the duration, or a percentage of readings at or below 0."""
    # n samples may be said to last for n intervals.
    longest = recording.span * len(recording.times) / (len(recording.times) - 1)
    if duration > longest * (1 + 1e-9):
        raise DataError(
            f"the duration of {duration:g} is longer than the recording, "
            f"which spans {recording.span:g}"
        )
    if statistic.relative and recording.readings.min() <= 0:
        first = int((recording.readings <= 0).argmax())
        raise DataError(
            f"a percentage needs readings above 0, but the one at {recording.times[first]:g} "
            f"is {recording.readings[first]:g}; give an amount"
        )
