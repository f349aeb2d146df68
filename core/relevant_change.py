"""The one-off test for a relevant change: does the trend leave the tolerance anywhere?"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stablewatch.core.arrays import as_samples
from stablewatch.core.criteria import Criterion, statistic_of
from stablewatch.core.defaults import Calibration, NanRule
from stablewatch.core.errors import SettingError, one_of
from stablewatch.core.noise.wander import wanders
from stablewatch.core.present.call import Call
from stablewatch.core.present.results import Result
from stablewatch.core.present.wording import Wording, p_value
from stablewatch.core.recording.analysis import Analysis, Question, analyse
from stablewatch.core.timing import Length, Time, write_time
from stablewatch.core.tuning import DEFAULT_TUNING, Tuning


@dataclass(frozen=True)
class RelevantChangeResult(Result):
    """The outcome of `relevant_change_test`, in the units of the recording.

    `print` gives it in words, and `plot` draws it.

    Attributes:
        certified: Whether the trend is certified to have left the tolerance.
        p_value: The p-value of the hypothesis that the trend never leaves the tolerance.
        deviation: The largest deviation of the estimated trend (|d̂|).
        lower_bound: A lower confidence bound on the largest true deviation. Any tolerance below
            it is certified to be exceeded.
        onset: When the estimated trend is first outside the tolerance, or None if it never is.
        peak: When the estimated trend is farthest out.
        bandwidth: The bandwidth at which the trend was estimated (h).
        long_memory: Whether the readings wander slowly around the peak. What is
            slower than the bandwidth counts as part of the trend.

    Example:
        >>> from stablewatch import Near
        >>> readings = np.random.default_rng(0).normal(0, 0.3, 1000)
        >>> readings[500:] += 2
        >>> result = relevant_change_test(readings, Near(0, 1))
        >>> 1 < result.lower_bound < result.deviation
        True
        >>> round(result.onset, -2)
        500.0
    """

    _TIMES = "onset", "peak"

    certified: bool
    p_value: float
    deviation: float
    lower_bound: float
    onset: Time | None
    peak: Time
    bandwidth: float
    long_memory: bool

    def _summary(self, wording: Wording, duration: float) -> tuple[str, dict[str, str]]:
        rows = {"p-value": p_value(self.p_value)}
        if self.onset is not None:
            rows["first outside"] = write_time(self.onset)
        rows["peak"] = f"{write_time(self.peak)}, trend {wording.extent(self.deviation)}"
        rows["bandwidth"] = wording.span(self.bandwidth)
        verdict = "Certified to be untrue" if self.certified else "Not refuted"
        return f"{verdict}: {wording.name} {wording.goal()} at all times", rows


def relevant_change_test(
    values: ArrayLike,
    criterion: Criterion,
    *,
    times: Any = None,
    bandwidth: Length | None = None,
    alpha: float = 0.05,
    calibration: Calibration = "gaussian",
    seed: int = 0,
    resolution: float | None = None,
    max_gap: Length | None = None,
    nan: NanRule | None = None,
    tuning: Tuning = DEFAULT_TUNING,
) -> RelevantChangeResult:
    """Test whether the trend of a recording breaks a criterion at any time.

    Args:
        values: The readings: a list, an array or a pandas Series.
        criterion: A `Between`, `Near` or `Slope`.
        times: The time of each reading, as numbers or dates. The default is the index of a Series
            with dates, or else 0, 1, 2 … With dates, lengths may be timedeltas or texts such as
            "10min".
        bandwidth: How far to either side the trend is averaged (h). By default cross-validation
            chooses it.
        alpha: The largest chance of a certificate if the trend never breaks the criterion (α).
        calibration: How the critical value is found: "gaussian" or "gumbel".
        seed: The seed of all random draws.
        resolution: The step between the sensor's readings. By default it is learnt from them.
        max_gap: The longest gap between samples that is bridged, at most the bandwidth.
        nan: Whether NaN is a missing reading ("skip") or a fault ("block"). The default is
            "block" for a slope. Otherwise it is "discard", which for a change equals "skip".
        tuning: Values that replace the method's defaults.

    Returns:
        The decision and its figures, with times of the same kind as `times`.

    Raises:
        SettingError: An argument cannot work, such as a `Drift` or `Spread` for the criterion.
        DataError: The samples are not numbers, or are too few for the bandwidth.

    Example:
        >>> from stablewatch import Near
        >>> t = np.arange(1000.0)
        >>> bump = 2 * np.exp(-(((t - 600) / 80) ** 2))
        >>> readings = bump + np.random.default_rng(0).normal(0, 0.3, 1000)
        >>> result = relevant_change_test(readings, Near(0, 1))
        >>> result.certified
        True
        >>> round(result.peak, -2)
        600.0

    Reference: F. Heinrichs, Testing for Stable Intervals in Non-Stationary Time Series (2026),
    section 4.4.
    """
    check_change(criterion, calibration)
    call = Call.of(values, criterion, times, bandwidth=bandwidth, max_gap=max_gap)
    question = Question(
        criterion=call.criterion,
        duration=0,
        bandwidth=call.lengths["bandwidth"],
        alpha=alpha,
        calibration=calibration,
        seed=seed,
        resolution=resolution,
        max_gap=call.lengths["max_gap"],
        nan=nan,
        tuning=tuning,
    )
    analysis = analyse(question, *as_samples(call.times, values))
    return judge_change(analysis)._answering(call, analysis, 0)  # noqa: SLF001


def check_change(criterion: Criterion, calibration: Calibration) -> None:
    """Refuse a criterion or a calibration that the test for a change cannot use."""
    if isinstance(criterion, Criterion) and not statistic_of(criterion).is_pointwise:
        name = type(criterion).__name__.lower()
        raise SettingError(f"a change is tested against between, near or slope, not against {name}")
    one_of("calibration", calibration, ("gaussian", "gumbel"))


def judge_change(analysis: Analysis) -> RelevantChangeResult:
    """Test the worst point of an analysed recording, and return the result in plain numbers."""
    smoother = analysis.estimate.smoother
    deviation = analysis.estimate.trend.deviation
    verdict = analysis.look.worst_point()
    outside = np.isfinite(deviation) & (deviation > smoother.statistic.tolerance)
    return RelevantChangeResult(
        certified=verdict.bound > smoother.statistic.tolerance,
        p_value=verdict.p_value,
        deviation=verdict.deviation,
        lower_bound=verdict.bound,
        onset=float(analysis.times[outside.argmax()]) if outside.any() else None,
        peak=float(analysis.times[verdict.start]),
        bandwidth=smoother.bandwidth,
        long_memory=wanders(analysis.estimate.window(verdict.start, 0).cells),
    )
