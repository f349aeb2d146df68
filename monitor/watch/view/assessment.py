"""Works out the status of one stream, and of a group from those of its channels."""

import math
from dataclasses import replace

from stablewatch.core.defaults import is_too_slow
from stablewatch.core.errors import SMALLEST
from stablewatch.core.grid.cells import COUNTS, REFERENCES
from stablewatch.core.noise.estimate import Verdict
from stablewatch.core.noise.wander import wanders
from stablewatch.core.sequential.search import Position
from stablewatch.monitor.watch.search.skipping import SkippingTracker
from stablewatch.monitor.watch.settings import Settings
from stablewatch.monitor.watch.view.status import NEARLY, Stage, Status


def status_of(
    settings: Settings,
    tracker: SkippingTracker,
    *,
    latest: float,
    reading: float | None,
    samples: int,
    dropped: int,
) -> Status:
    """Return the status of a stream whose newest sample has this time and reading."""
    tracker.catch_up()
    buffer = tracker.buffer
    search = tracker.search
    stage, wait, position = _standing(settings, tracker, latest)

    deviation = signal = level = onset = None
    if position and math.isfinite(position.deviation):
        deviation = position.deviation
        signal = position.signal
        level = _level(tracker, position)
        if stage not in ("outside", "excursion"):
            onset = buffer.time_of(position.since)
    verdict = position.verdict if position and stage in ("too_noisy", "too_coarse") else None
    scatter = search.scatter if stage == "too_scattered" else None
    if deviation is None and is_too_slow(buffer.interval, settings.bandwidth):
        stage = "too_slow"
    latest_window = max(buffer.complete - search.length - 1, buffer.first)
    return Status(
        state=stage,
        progress=_progress(settings, stage, wait, verdict),
        wait=max(wait, 0.0),
        onset=onset,
        deviation=deviation,
        upper_bound=verdict.bound if verdict else None,
        scatter=scatter,
        best_bound=search.best_bound if math.isfinite(search.best_bound) else None,
        tolerance=settings.statistic.tolerance,
        interval=buffer.interval or None,
        interruption=tracker.state.interruption,
        long_memory=stage == "too_noisy" and wanders(buffer.cells(latest_window, buffer.complete)),
        samples=samples,
        dropped=dropped,
        reading=reading,
        level=level,
        signal=signal,
    )._with(verdict=verdict)


def _standing(
    settings: Settings, tracker: SkippingTracker, latest: float
) -> tuple[Stage, float, Position | None]:
    """Return the stream's stage, the least wait for a certificate, and its search's position."""
    buffer = tracker.buffer
    is_unbroken = tracker.state.unbroken
    wait = settings.warm_up - (latest - buffer.origin if is_unbroken else 0)
    stage: Stage = "warming_up" if tracker.state.interruption in (None, "reset") else "gap"
    if buffer.baseline and buffer.baseline.mean is None:
        if buffer.baseline.failed:
            stage = "no_baseline"
        return stage, wait + buffer.baseline.remaining(latest), None
    if is_unbroken and (position := tracker.search.position(tracker.periods.current)):
        return _stage_at(settings, tracker, position), position.missing * buffer.step, position
    return stage, wait, None


def _progress(settings: Settings, stage: Stage, wait: float, verdict: Verdict | None) -> float:
    """Return how much of the shortest wait has passed, or else how much of the margin fits."""
    if stage in ("warming_up", "gap", "settling") and wait > 0:
        return min(max(1 - wait / settings.warm_up, 0.0), NEARLY)
    if verdict:
        room = settings.statistic.tolerance - verdict.deviation
        return min(max(room, 0) / max(verdict.bound - verdict.deviation, SMALLEST), NEARLY)
    return 1.0 if stage == "stable" else 0.0


def _level(tracker: SkippingTracker, position: Position) -> float | None:
    """Return the trend at its newest point, with the reference that was taken off it put back."""
    buffer = tracker.buffer
    trend = tracker.trends[0]
    statistic = tracker.search.statistic
    recent = max(buffer.complete - 2 * trend.margin, buffer.first)
    if statistic.order or statistic.relative:
        level = buffer.level(recent + trend.margin, buffer.complete)
    else:
        sums = buffer.sums(recent, buffer.complete).sum(axis=1)
        level = position.signal + statistic.centre + float(sums[REFERENCES] / max(sums[COUNTS], 1))
    return level if math.isfinite(level) else None


def _stage_at(settings: Settings, tracker: SkippingTracker, position: Position) -> Stage:
    """Return "stable", or the first thing that stands in the way of a certificate."""
    periods = tracker.periods
    verdict = position.verdict
    deviation = position.deviation
    if periods.state.onset is not None:
        return "stable"
    if math.isinf(deviation):
        return "gap"
    if deviation > settings.statistic.tolerance:
        return "outside" if tracker.excursions.state.onset is None else "excursion"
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
        is_coarse = 2 * verdict.allowance >= verdict.bound - verdict.deviation
        return "too_coarse" if is_coarse else "too_noisy"
    return "settling"


def group_status(channels: dict[str, Status], onset: float | None, doubtful: str | None) -> Status:
    """Return a group's status, which is that of the channel that holds it up.

    `onset` is that of the group's period. The `doubtful` channel failed in the last common window.
    """
    name = max(channels, key=lambda name: _hindrance(channels[name]))
    status = channels[name]
    if onset is not None:
        status = replace(status, onset=onset)
    elif status.state == "stable":
        name = doubtful or name
        status = replace(channels[name], state="settling")
    statuses = channels.values()
    most_progress = NEARLY if onset is None else 1
    return replace(
        status,
        channel=name,
        progress=min(most_progress, *(channel.progress for channel in statuses)),
        samples=sum(channel.samples for channel in statuses),
        dropped=sum(channel.dropped for channel in statuses),
    )._with(channels=channels)


def _hindrance(status: Status) -> tuple[bool, bool, bool, float]:
    """Return a key that is largest for the channel that is furthest from a certificate."""
    is_stuck = status.still_since is not None
    return status.state != "stable", is_stuck, status.state == "outside", status.wait
