"""Works out the status of one stream."""

import math
from dataclasses import replace

from stablewatch.core.defaults import is_too_slow
from stablewatch.core.errors import SMALLEST
from stablewatch.core.grid.cells import COUNTS, REFERENCES
from stablewatch.core.sequential.search import Position
from stablewatch.monitor.watch.search.skipping import SkippingTracker
from stablewatch.monitor.watch.settings import Settings
from stablewatch.monitor.watch.view.status import NEARLY, Stage, Status


def status_of(
    settings: Settings,
    tracker: SkippingTracker,
    latest: tuple[float, float | None],
    counts: tuple[int, int],
) -> Status:
    """`latest` is a time and its reading. The `counts` are of samples taken and dropped."""
    tracker.catch_up()
    buffer, search = tracker.buffer, tracker.search
    deviation = signal = level = onset = bound = scatter = position = None
    wait = settings.warm_up - (latest[0] - buffer.origin if tracker.unbroken else 0)
    state: Stage = "warming_up" if tracker.interruption in (None, "reset") else "gap"
    if buffer.baseline and buffer.baseline.mean is None:
        wait += buffer.baseline.remaining(latest[0])
        state = "no_baseline" if buffer.baseline.failed else state
    elif tracker.unbroken and (position := search.position(tracker.periods.current)):
        wait, state = position.missing * buffer.step, _state(settings, tracker, position)
        if math.isfinite(position.deviation):
            deviation, signal = position.deviation, position.signal
            level = _level(tracker, position)
            onset = None if state in ("outside", "excursion") else buffer.time_of(position.since)
        if state == "too_scattered":
            scatter = search.scatter
        elif state in ("too_noisy", "too_coarse") and position.verdict:
            bound = position.verdict.bound
    if deviation is None and is_too_slow(buffer.interval, settings.bandwidth):
        state = "too_slow"
    progress = 1.0 if state == "stable" else 0.0
    if state in ("warming_up", "gap", "settling") and wait > 0:
        progress = min(max(1 - wait / settings.warm_up, 0.0), NEARLY)
    elif bound is not None and position and (verdict := position.verdict):
        room = settings.statistic.tolerance - verdict.deviation
        progress = min(max(room, 0) / max(bound - verdict.deviation, SMALLEST), NEARLY)
    return Status(
        state=state,
        progress=progress,
        wait=max(wait, 0.0),
        onset=onset,
        deviation=deviation,
        upper_bound=bound,
        scatter=scatter,
        best_bound=search.best_bound if math.isfinite(search.best_bound) else None,
        tolerance=settings.statistic.tolerance,
        interval=buffer.interval or None,
        interruption=tracker.interruption,
        long_memory=tracker.has_long_memory,
        samples=counts[0],
        dropped=counts[1],
        reading=latest[1],
        level=level,
        signal=signal,
    )


def _level(tracker: SkippingTracker, position: Position) -> float | None:
    """The trend at its newest point, with the reference that has been taken off it."""
    buffer, trend = tracker.buffer, tracker.trends[0]
    statistic, recent = (
        tracker.search.statistic,
        max(buffer.complete - 2 * trend.margin, buffer.first),
    )
    if statistic.order or statistic.relative:
        level = buffer.level(recent + trend.margin, buffer.complete)
    else:
        sums = buffer.sums(recent, buffer.complete).sum(axis=1)
        level = position.signal + statistic.centre + float(sums[REFERENCES] / max(sums[COUNTS], 1))
    return level if math.isfinite(level) else None


def _state(settings: Settings, tracker: SkippingTracker, position: Position) -> Stage:
    periods, verdict, deviation = tracker.periods, position.verdict, position.deviation
    if periods.onset is not None:
        return "stable"
    if math.isinf(deviation):
        return "gap"
    if deviation > settings.statistic.tolerance:
        return "outside" if tracker.excursions.onset is None else "excursion"
    if position.discarded > settings.rules.max_discarded:
        return "artefacts"
    if periods.policy.is_rate_high:
        return "high_lr"
    if periods.policy.lacks_mode:
        return "mode_unknown"
    if periods.policy.is_worsening and periods.policy.refuses:
        return "worsening"
    if position.is_tested and tracker.search.scatter is not None:
        return "too_scattered"
    if position.is_tested and verdict and (math.isfinite(verdict.bound) or verdict.allowance):
        coarse = 2 * verdict.allowance >= verdict.bound - verdict.deviation
        return "too_coarse" if coarse else "too_noisy"
    return "settling"


def group_status(channels: dict[str, Status], onset: float | None, doubtful: str | None) -> Status:
    """That of the channel that holds it up. The `doubtful` one failed in the last common window."""
    name = max(channels, key=lambda each: _hindrance(channels[each]))
    status, own = channels[name], channels.values()
    if onset is not None:
        status = replace(status, onset=onset)
    elif status.state == "stable":
        name = doubtful or name
        status = replace(channels[name], state="settling")
    return replace(
        status,
        channel=name,
        progress=min(NEARLY if onset is None else 1, *(each.progress for each in own)),
        samples=sum(each.samples for each in own),
        dropped=sum(each.dropped for each in own),
        long_memory=any(each.long_memory for each in own),
    )._with(channels=channels)


def _hindrance(status: Status) -> tuple[bool, bool, bool, float]:
    is_stuck = status.still_since is not None
    return status.state != "stable", is_stuck, status.state == "outside", status.wait
