"""The one-off test for a stable interval in a finished recording."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stablewatch.core import bands, extremal, own_noise
from stablewatch.core.analysis import Analysis, analyse
from stablewatch.core.arrays import Floats, as_samples
from stablewatch.core.criteria import Criterion, Drift, Spread
from stablewatch.core.defaults import Calibration, NanRule, check_drift, check_test
from stablewatch.core.errors import DataError, SettingError, adding, not_negative, positive
from stablewatch.core.given import Given
from stablewatch.core.results import Result
from stablewatch.core.scatter import window_scatter
from stablewatch.core.sequential import Budget
from stablewatch.core.standstill import StuckRule, standstill_note, without_standstills
from stablewatch.core.terms import Terms, p_value
from stablewatch.core.timing import Length, Time, write_time
from stablewatch.core.tuning import DEFAULT_TUNING, Tuning
from stablewatch.core.windows import window_max

# Of alpha, where no calibration is named.
_SHARES: dict[Calibration, float] = {"gaussian": 0.85, "sequential": 0.15}


@dataclass(frozen=True)
class StableIntervalResult(Result):
    """The outcome of `stable_interval_test`, in the units of the recording."""

    _TIMES = "onset", "best_onset", "safe_onset", "window"

    certified: bool
    p_value: float
    deviation: float  # d̂∞: the largest deviation in the best window
    upper_bound: float  # on d∞; any tolerance above it is certified
    onset: Time | None  # τ̂_Δ: the start of the first window within the tolerance
    best_onset: Time  # τ̂*: the start of the first window about as good as the best
    safe_onset: Time | None  # the start of the first window whose confidence band is within it
    bandwidth: float  # h
    long_memory: bool  # the noise remembers too long for this bandwidth, so alpha may not hold
    window: tuple[Time, Time] | None = None  # one that is itself certified; onsets are estimates

    def _summary(self, terms: Terms, duration: float) -> tuple[str, dict[str, str]]:
        rows = {"window": "{} to {}".format(*map(write_time, self.window))} if self.window else {}
        rows["p-value"] = p_value(self.p_value).removeprefix("= ")
        rows["best window"] = f"trend {terms.extent(self.upper_bound)}"
        rows |= {} if self.onset is None else {"onset": f"{write_time(self.onset)} (an estimate)"}
        rows["bandwidth"] = terms.span(self.bandwidth)
        rows |= {"warning": "the noise remembers too long for it"} if self.long_memory else {}
        verdict = "Certified" if self.certified else "Not certified"
        return f"{verdict}: {terms.name} {terms.goal()} for {terms.span(duration)}", rows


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
    max_noise: float | None = None,
    tuning: Tuning = DEFAULT_TUNING,
) -> StableIntervalResult:
    """Test whether the trend meets `criterion` somewhere for a whole `duration` (δ).

    If no window does, the result is certified with a chance of at most `alpha`. Unless a
    `calibration` is named, the paper's Gaussian test is followed by the sequential one, which
    judges each window by its own noise, and the two share `alpha`.

    `times` may be dates, and a pandas Series with dates brings its own. Lengths may then be
    timedeltas or texts such as "10min", and the result's times are of the same kind.

    >>> from stablewatch.core import Near
    >>> t = np.arange(1000.0)
    >>> readings = 20 + 5 * np.exp(-t / 100) + np.random.default_rng(0).normal(0, 0.2, 1000)
    >>> result = stable_interval_test(readings, Near(20, 0.5), duration=300)
    >>> result.certified, round(result.onset, -2)
    (True, 200.0)

    Reference: F. Heinrichs, Testing for Stable Intervals in Non-Stationary Time Series (2026).
    """
    given = Given.of(
        values, criterion, times, duration=duration, bandwidth=bandwidth, max_gap=max_gap
    )
    length, options = given.lengths.pop("duration"), {"resolution": resolution, "nan": nan}
    moments, readings = as_samples(given.times, values)
    rule = StuckRule(not_negative("duration", length), resolution)
    readings, since = without_standstills(moments, readings, rule)
    note = "" if since is None else standstill_note(given.write_time(since))
    data = {"values": readings, "times": moments, "seed": seed, **given.lengths, **options}
    settings = alpha, calibration, max_noise, tuning
    with adding(note):
        result, analysis = judge_recording(given.criterion, length, *settings, data)
    return result._answering(given, analysis, length, note)  # noqa: SLF001


def judge_recording(
    criterion: Criterion,
    duration: float,
    alpha: float,
    calibration: Calibration | None,
    max_noise: float | None,
    tuning: Tuning,
    data: dict[str, Any],
) -> tuple[StableIntervalResult, Analysis]:
    """The result, and the analysis that it rests on. `data` has the other arguments of that."""

    def run(
        name: Calibration, share: float, longest: float
    ) -> tuple[StableIntervalResult, Analysis]:
        own: dict[str, Any] = {"alpha": alpha * share, "calibration": name, "tuning": tuning}
        own["can_climb"] = not max_noise
        analysis = analyse(criterion=criterion, duration=duration, longest=longest, **own, **data)
        result = _judge(analysis, criterion, duration, max_noise)
        return replace(result, p_value=min(result.p_value / share, 1)), analysis

    check_window(criterion, duration, alpha, calibration, max_noise)
    if calibration or isinstance(criterion, Drift) or not (duration and tuning.screen):
        return run(calibration or first_calibration(criterion), 1, 2)
    outcomes, failure = [], None
    for name, share in _SHARES.items():
        try:
            outcomes.append(run(name, share, 1))
        except DataError as error:  # the other's bandwidth may fit between the gaps
            failure = failure or error
        if outcomes and outcomes[-1][0].certified:
            break
    if failure and not outcomes:
        raise failure
    return min(outcomes, key=lambda each: each[0].upper_bound)


def first_calibration(criterion: Criterion) -> Calibration:
    return "sequential" if isinstance(criterion, Drift) else "gaussian"


def check_window(
    criterion: Criterion,
    duration: float,
    alpha: float,
    calibration: Calibration | None,
    max_noise: float | None,
) -> None:
    calibration = calibration or first_calibration(criterion)
    check_test(criterion, alpha, calibration, 0)
    check_drift(criterion, max_noise=max_noise)
    if max_noise is not None:
        positive("max_noise", max_noise)
    if duration == 0 and (
        isinstance(criterion, Spread) or max_noise or calibration == "sequential"
    ):
        raise SettingError(
            "duration must be greater than 0 for a spread, a drift, max_noise "
            "or the sequential calibration"
        )


def _judge(
    analysis: Analysis, criterion: Criterion, duration: float, max_noise: float | None
) -> StableIntervalResult:
    look, estimate, length = analysis.look, analysis.estimate, analysis.length
    tolerance = estimate.smoother.signal.tolerance
    budget = Budget(look.alpha, analysis.recording.span, duration)
    if isinstance(criterion, Drift):
        return _judge_drift(analysis, budget)
    quiet = np.isfinite(analysis.worst)
    if max_noise is not None:
        quiet &= window_scatter(estimate, length, budget)[1] < max_noise if length > 2 else False
    worst = np.where(quiet, analysis.worst, np.inf)
    # Where every window is too noisy, the result still describes the best of them.
    described = worst if quiet.any() else analysis.worst

    if look.calibration == "sequential":
        judged = own_noise.trend_windows(analysis, budget, np.isfinite(described), bool(max_noise))
    else:
        verdict = look.best_window(described)
        begin = float(analysis.times[verdict.start])
        judged = [own_noise.Judged(verdict, (begin, begin + duration), estimate.smoother.bandwidth)]
    (verdict, _, _), first = own_noise.best_and_first(judged, tolerance)
    first = first if quiet.any() else None
    bound = verdict.bound if quiet.any() else math.inf

    def start(window: int | None) -> float | None:
        return None if window is None else float(analysis.times[window])

    closeness = look.closeness(verdict.noise, length)
    best = extremal.first_near_optimal(described, closeness, tolerance)
    safe = extremal.first_within(worst + safety_margin(analysis), tolerance)
    return StableIntervalResult(
        certified=bound < tolerance,
        p_value=verdict.p_value if quiet.any() else 1.0,
        deviation=min(float(described.min()), verdict.deviation),
        upper_bound=bound,
        onset=start(extremal.first_within(worst, tolerance)),
        best_onset=float(analysis.times[best]),
        safe_onset=start(safe) if bound < tolerance else None,
        bandwidth=first.bandwidth if first else estimate.smoother.bandwidth,
        long_memory=analysis.long_memory,
        window=first.window if first else None,
    )


def _judge_drift(analysis: Analysis, budget: Budget) -> StableIntervalResult:
    judged = own_noise.drift_windows(analysis, budget)
    if not judged:
        raise DataError(
            f"a drift over {budget.duration:g} needs a longer stretch than that, free of gaps and "
            "of values that are not finite, with at least six samples in each duration"
        )
    tolerance = analysis.estimate.smoother.signal.tolerance
    best, first = own_noise.best_and_first(judged, tolerance)
    start = first.window[0] if first else None
    return StableIntervalResult(
        certified=bool(first),
        p_value=best.verdict.p_value,
        deviation=best.verdict.deviation,
        upper_bound=best.verdict.bound,
        onset=start,
        best_onset=best.window[0],
        safe_onset=start,
        bandwidth=(first or best).bandwidth,
        long_memory=analysis.long_memory,
        window=first.window if first else None,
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
