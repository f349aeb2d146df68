"""The one-off test for a stable interval in a finished recording."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stablewatch.core.arrays import Floats, as_samples, one_column
from stablewatch.core.criteria import Criterion
from stablewatch.core.defaults import Calibration, NanRule
from stablewatch.core.errors import DataError, adding, refuse_keys
from stablewatch.core.grid.windows import window_max
from stablewatch.core.noise.estimate import Verdict
from stablewatch.core.noise.wander import wanders
from stablewatch.core.paper import extremal
from stablewatch.core.present.call import Call
from stablewatch.core.present.results import Result
from stablewatch.core.present.wording import Wording, p_value
from stablewatch.core.recording.analysis import Analysis, Question, analyse
from stablewatch.core.recording.searching import (
    Finding,
    look_once,
    search_recording,
    without_spoilt,
)
from stablewatch.core.recording.vetting import vetted
from stablewatch.core.sensor.standstill import StuckRule, standstill_note, without_standstills
from stablewatch.core.sequential.boundary import Band, Budget
from stablewatch.core.sequential.scatter import window_scatter
from stablewatch.core.timing import Length, Time, write_time
from stablewatch.core.tuning import DEFAULT_TUNING, Tuning

# The shares of alpha, where no calibration is named. The Gaussian one has more power, and the
# sequential one copes with noise that changes.
_SHARES: dict[Calibration, float] = {"gaussian": 0.85, "sequential": 0.15}


@dataclass(frozen=True)
class StableIntervalResult(Result):
    """The outcome of `stable_interval_test`, in the units of the recording.

    `print` gives it in words, and `plot` draws it. Only `window` is certified. The onsets are
    estimates.

    Attributes:
        certified: Whether some window is certified to meet the criterion.
        p_value: The p-value of the hypothesis that no window meets it.
        deviation: The estimated trend's largest deviation in the best window (d̂∞).
        upper_bound: An upper confidence bound on the true deviation of the best window. Any
            tolerance above it is certified.
        onset: The start of the first window whose estimate is within the tolerance (τ̂_Δ), or
            None if there is none. A drift has the onset and the safe onset of a watch.
        best_onset: The start of the first window that is about as good as the best (τ̂*).
        safe_onset: The start of the first window whose confidence band is within the tolerance,
            or None if there is none or nothing is certified.
        bandwidth: The bandwidth at which the trend was estimated (h).
        long_memory: Whether the readings wander slowly in the best window.
            What is slower than the bandwidth counts as part of the trend.
        window: The start and the end of a certified window, or None.

    Example:
        >>> from stablewatch import Near
        >>> readings = np.random.default_rng(0).normal(20, 0.2, 1000)
        >>> result = stable_interval_test(readings, Near(20, 0.5), duration=300)
        >>> result.deviation < result.upper_bound < 0.5
        True
        >>> start, end = result.window
        >>> round(end - start)
        300
    """

    _TIMES = "onset", "best_onset", "safe_onset", "window"

    certified: bool
    p_value: float
    deviation: float
    upper_bound: float
    onset: Time | None
    best_onset: Time
    safe_onset: Time | None
    bandwidth: float
    long_memory: bool
    window: tuple[Time, Time] | None = None

    @property
    def _shown(self) -> tuple[tuple[float, float] | None, Verdict]:
        """Return the certified window, or else the closest, with the verdict on that window."""
        best = Verdict(0, self.deviation, 0, self.upper_bound, self.p_value, 0)
        shown: tuple[tuple[float, float] | None, Verdict] = self._context.get("shown", (None, best))
        return shown

    def _summary(self, wording: Wording, duration: float) -> tuple[str, dict[str, str]]:
        rows = {}
        if self.window:
            rows["window"] = "{} to {}".format(*map(write_time, self.window))
        _, figures = self._shown
        rows["trend"] = wording.trend_of(figures, with_margin=True) + wording.smoothing(
            self.bandwidth
        )
        rows["p-value"] = p_value(figures.p_value)
        if self.onset is not None:
            rows["onset"] = f"{write_time(self.onset)} (an estimate)"
        rows["bandwidth"] = wording.span(self.bandwidth)
        verdict = "Certified" if self.certified else "Not certified"
        return f"{verdict}: {wording.name} {wording.goal()} for {wording.span(duration)}", rows


def stable_interval_test(
    values: ArrayLike,
    criterion: Criterion,
    duration: Length,
    *,
    times: Any = None,
    bandwidth: Length | None = None,
    alpha: float = 0.05,
    calibration: Calibration | None = None,
    seed: int = 0,
    resolution: float | None = None,
    max_gap: Length | None = None,
    nan: NanRule | None = None,
    valid: tuple[float, float] | None = None,
    max_noise: float | None = None,
    tuning: Tuning = DEFAULT_TUNING,
    **others: object,
) -> StableIntervalResult:
    """Test whether the trend of a recording meets a criterion somewhere for a whole duration.

    Args:
        values: The readings: a list, an array, a pandas Series or a DataFrame of one column.
        criterion: What stable means: a `Between`, `Near`, `Slope`, `Drift` or `Spread`.
        duration: How long the criterion must hold (δ), in the unit of the times.
        times: The time of each reading, as numbers or dates. The default is the index of a
            Series, or else 0, 1, 2 … With dates, or `times` in seconds, lengths may be timedeltas
            or texts such as "10min".
        bandwidth: How far to either side the trend is averaged (h). By default the test chooses
            it. A drift takes none.
        alpha: The largest chance of a certificate if no window meets the criterion (α).
        calibration: How the critical value is found: "gaussian", "gumbel" or "sequential". By
            default the paper's Gaussian test is followed by the sequential one, which judges each
            window by its own noise, and the two share `alpha`. A drift has only the sequential.
        seed: The seed of all random draws.
        resolution: The step between the sensor's readings. By default it is learnt from them.
        max_gap: The longest gap between samples that a window may span, at most the bandwidth.
        nan: Whether NaN is a missing reading ("skip"), an artefact of which a window may have a
            tenth ("discard"), or a fault that no window may span ("block"). The default is
            "block" for a slope or a drift, and "discard" otherwise.
        valid: The lowest and highest possible reading. Others are artefacts. Without it, no window
            may span what looks like an instrument's error value, such as -127.
        max_noise: A cap on the standard deviation around the trend that a window's readings
            showed. It has no error rate.
        tuning: Values that replace the method's defaults.
        **others: None are taken. The error says if `stable_periods` takes one.

    Returns:
        The decision and its figures, with times of the same kind as `times`.

    Raises:
        SettingError: An argument has a value that cannot work.
        DataError: The samples are not numbers, are of several sensors, or have no room for a
            window between their gaps.
        TypeError: A keyword is unknown.

    Example:
        >>> from stablewatch import Near
        >>> t = np.arange(1000.0)
        >>> readings = 20 + 5 * np.exp(-t / 100) + np.random.default_rng(0).normal(0, 0.2, 1000)
        >>> result = stable_interval_test(readings, Near(20, 0.5), duration=300)
        >>> result.certified
        True
        >>> round(result.onset, -2)
        200.0

    Reference: F. Heinrichs, Testing for Stable Intervals in Non-Stationary Time Series (2026).
    """
    refuse_keys("stable_interval_test", others)
    values = one_column(values)
    lengths = {"duration": duration, "bandwidth": bandwidth, "max_gap": max_gap}
    call = Call.of(values, criterion, times, **lengths)
    length = call.lengths["duration"]
    question = Question(
        criterion=call.criterion,
        duration=length,
        bandwidth=call.lengths["bandwidth"],
        alpha=alpha,
        calibration=calibration,
        seed=seed,
        resolution=resolution,
        max_gap=call.lengths["max_gap"],
        nan=nan,
        max_noise=max_noise,
        tuning=tuning,
    )
    question, moments, readings, notes = vetted(question, *as_samples(call.times, values), valid)
    readings, since = without_standstills(moments, readings, StuckRule(length, resolution))
    if since is not None:
        notes.append(standstill_note(call.write_time(since)))
    note = "; ".join(notes)
    with adding(note):
        result, analysis = judge_recording(question, moments, readings)
    return result._answering(call, analysis, length, note)  # noqa: SLF001


def judge_recording(
    question: Question, times: Floats, readings: Floats
) -> tuple[StableIntervalResult, Analysis]:
    """Test a recording, and return the result with the analysis that it rests on.

    By default two calibrations share alpha, and the one with the lesser bound is returned.
    """
    is_single = question.calibration or question.first_calibration == "sequential"
    if is_single or not (question.duration and question.tuning.screen):
        analysis = analyse(question, times, readings)
        return _judge(question, analysis), analysis
    outcomes = []
    failures = []
    for calibration, share in _SHARES.items():
        part = replace(question, alpha=question.alpha * share, calibration=calibration)
        try:
            analysis = analyse(part, times, readings, longest=1)
        except DataError as error:  # the other's bandwidth may fit between the gaps
            failures.append(error)
            continue
        result = with_share(_judge(part, analysis), share)
        outcomes.append((result, analysis))
        if result.certified:
            break
    if not outcomes:
        raise failures[0]
    return min(outcomes, key=lambda outcome: outcome[0].upper_bound)


def with_share(result: StableIntervalResult, share: float) -> StableIntervalResult:
    """Return a result that had this share of alpha, with p-values to hold against all of it."""
    window, figures = result._shown  # noqa: SLF001
    shown = window, replace(figures, p_value=min(figures.p_value / share, 1))
    return result._changed(p_value=min(result.p_value / share, 1))._with(shown=shown)  # noqa: SLF001


def _judge(question: Question, analysis: Analysis) -> StableIntervalResult:
    """Run the analysis's one calibration, and gather the result."""
    smoother = analysis.estimate.smoother
    budget = Budget(analysis.look.alpha, analysis.recording.span, question.duration)
    worst = _eligible_worst(question, analysis)
    if smoother.statistic.is_smoothed and not np.isfinite(worst).any():
        best = first = None  # Every window is too noisy or spoilt, so the result only describes.
    elif analysis.look.calibration == "sequential":
        best, first = search_recording(analysis, budget, question)
    else:
        best, first = look_once(analysis, worst, question)

    if smoother.statistic.is_smoothed:
        deviation, onset, best_onset, safe_onset = _estimates(analysis, worst, best)
        bandwidth = smoother.bandwidth
    elif best:
        deviation = best.verdict.deviation
        best_onset = best.window[0]
        bandwidth = best.bandwidth
        onset, safe_onset = first.onsets if first and first.onsets else (None, None)
    else:
        raise DataError(
            f"a drift over {question.duration:g} needs a longer stretch than that, free of gaps "
            "and of values that are not finite, with at least six samples in each duration"
        )
    closest = int(analysis.worst.argmin()) + smoother.margin
    result = StableIntervalResult(
        certified=bool(first),
        p_value=best.verdict.p_value if best else 1.0,
        deviation=deviation,
        upper_bound=best.verdict.bound if best else math.inf,
        onset=onset,
        best_onset=best_onset,
        safe_onset=safe_onset if first else None,
        bandwidth=first.bandwidth if first else bandwidth,
        long_memory=wanders(analysis.estimate.cells.part(closest, closest + analysis.length + 1)),
        window=first.window if first else None,
    )
    shown = first or best
    return result._with(shown=(shown.window, shown.verdict)) if shown else result  # noqa: SLF001


def _eligible_worst(question: Question, analysis: Analysis) -> Floats:
    """Return each window's largest deviation, or infinity if it is too noisy or spoilt."""
    worst = analysis.worst
    if question.max_noise:
        length = analysis.length
        scatter = window_scatter(analysis.estimate, length) if length > 2 else np.inf
        worst = np.where(scatter < question.max_noise, worst, np.inf)
    return without_spoilt(analysis, worst, question.restrictions)


def _estimates(
    analysis: Analysis, worst: Floats, best: Finding | None
) -> tuple[float, float | None, float, float | None]:
    """Return the best window's deviation, and then the onset, best onset and safe onset."""
    statistic = analysis.estimate.smoother.statistic
    length = analysis.length
    times = analysis.times
    described = worst if np.isfinite(worst).any() else analysis.worst
    start = int(described.argmin())
    noise = best.verdict.noise if best else analysis.look.errors[start : start + length + 1].max()
    closeness = analysis.look.closeness(float(noise), length)
    near_best = extremal.first_near_optimal(described, closeness, statistic.tolerance)
    margin = statistic.ends * band_margin(analysis) + analysis.estimate.allowance()  # η

    def first_within(sizes: Floats) -> float | None:
        within = sizes <= statistic.tolerance
        return float(times[within.argmax()]) if within.any() else None

    deviation = min(float(described[start]), best.verdict.deviation if best else math.inf)
    safe = first_within(worst + window_max(margin, length + 1))
    return deviation, first_within(worst), float(times[near_best]), safe


def band_margin(analysis: Analysis) -> Floats:
    """Return the half-width, at each point, of a confidence band for the whole trend."""
    look = analysis.look
    band = Band(look.estimate.smoother, analysis.recording.span)
    return band.width(look.alpha, np.array([min(look.noise.freedom, 1e9)])) * look.errors
