"""Works out the status of one stream."""

import math

from stablewatch.core.defaults import is_too_slow
from stablewatch.monitor.watch.periods import Position
from stablewatch.monitor.watch.settings import Settings
from stablewatch.monitor.watch.status import NEARLY, State, Status
from stablewatch.monitor.watch.tracker import Tracker


def status_of(
    settings: Settings,
    tracker: Tracker,
    latest: tuple[float, float | None],
    counts: tuple[int, int],
) -> Status:
    """`latest` is a time and its reading. The `counts` are of samples taken and dropped."""
    tracker.catch_up()
    buffer, periods = tracker.buffer, tracker.periods
    deviation = signal = level = onset = bound = scatter = None
    wait = settings.warm_up - (latest[0] - buffer.origin if tracker.unbroken else 0)
    state: State = "warming_up" if tracker.interruption in (None, "reset") else "gap"
    if buffer.baseline and buffer.baseline.mean is None:
        wait += buffer.baseline.remaining(latest[0])
        state = "no_baseline" if buffer.baseline.failed else state
    elif tracker.unbroken and (position := periods.position()):
        wait, state = position.wait, _state(settings, tracker, position)
        if math.isfinite(position.deviation):
            deviation, signal, level = (
                position.deviation,
                position.signal,
                _level(tracker, position),
            )
            onset = None if state in ("outside", "excursion") else position.since
        if state == "too_scattered":
            scatter = periods.scatter
        elif state in ("too_noisy", "too_coarse") and position.verdict:
            bound = position.verdict.bound
    if deviation is None and is_too_slow(buffer.interval, settings.bandwidth):
        state = "too_slow"
    # The shortest wait may be over while the noise still stands in the way.
    most = 0 if state in ("outside", "excursion", "worsening", "too_slow") else NEARLY
    return Status(
        state=state,
        progress=1.0 if state == "stable" else min(max(1 - wait / settings.warm_up, 0.0), most),
        wait=max(wait, 0.0),
        onset=onset,
        deviation=deviation,
        upper_bound=bound,
        scatter=scatter,
        best_bound=periods.best_bound if math.isfinite(periods.best_bound) else None,
        tolerance=settings.signal.tolerance,
        interval=buffer.interval or None,
        interruption=tracker.interruption,
        long_memory=tracker.has_long_memory,
        samples=counts[0],
        dropped=counts[1],
        reading=latest[1],
        level=level,
        signal=signal,
    )


def _level(tracker: Tracker, position: Position) -> float | None:
    """The trend at its newest point, with the reference that has been taken off it."""
    buffer, trend = tracker.buffer, tracker.trends[0]
    signal, recent = trend.smoother.signal, max(buffer.complete - 2 * trend.margin, buffer.first)
    if signal.per is None:
        level = position.signal + signal.centre + buffer.reference(recent, buffer.complete)
    else:
        level = buffer.level(recent + trend.margin, buffer.complete)
    return level if math.isfinite(level) else None


def _state(settings: Settings, tracker: Tracker, position: Position) -> State:
    periods, verdict, deviation = tracker.periods, position.verdict, position.deviation
    if periods.onset is not None:
        return "stable"
    if math.isinf(deviation):
        return "gap"
    if deviation > settings.signal.tolerance:
        return "outside" if tracker.excursions.onset is None else "excursion"
    if position.discarded > settings.rules.max_discarded:
        return "artefacts"
    if periods.worsening and settings.metric == "training":
        return "worsening"
    if position.is_tested and periods.scatter is not None:
        return "too_scattered"
    if position.is_tested and verdict and (math.isfinite(verdict.bound) or verdict.allowance):
        coarse = 2 * verdict.allowance >= verdict.bound - verdict.deviation
        return "too_coarse" if coarse else "too_noisy"
    return "settling"
