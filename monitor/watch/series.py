"""What a watch holds, as series to draw. Nothing here changes the watch."""

import math
from typing import Any

import numpy as np

from stablewatch.core.arrays import Floats
from stablewatch.core.sequential import margins
from stablewatch.monitor.watch.buffer import RollingBuffer
from stablewatch.monitor.watch.drift_periods import DriftPeriods
from stablewatch.monitor.watch.history import means_of, thinned
from stablewatch.monitor.watch.settings import Settings
from stablewatch.monitor.watch.tracker import Tracker

_SKETCH_POINTS = 40
_CHART_POINTS = 1000

Series = list[float | None]


def sketch(tracker: Tracker) -> dict[str, Any]:
    """The trend in a few points, with its limits if they are levels."""
    tracker.catch_up()
    rolling = tracker.trends[0]
    signal, trend = rolling.smoother.signal, rolling.curve(tracker.buffer.first, rolling.points)
    stride = len(trend.level) // _SKETCH_POINTS + 1
    level = np.where(np.isfinite(trend.deviation), trend.level, np.nan)[::-stride][::-1]
    limits = _limits(signal.centre, signal.tolerance, signal.side)
    return {
        "trend": level.tolist() if np.isfinite(level).all() else _series(level),
        "limits": None if signal.per or signal.spread else limits,
    }


def chart(settings: Settings, tracker: Tracker) -> dict[str, Any]:
    """`fit` is what the criterion judges: the trend, or its slope."""
    tracker.catch_up()
    buffer, rolling = tracker.buffer, tracker.trends[0]
    signal, step = settings.signal, settings.smoother.step
    times, values, scatter, references = buffer.readings()
    picture = {
        "samples": _thinned(time=times, value=values, scatter=scatter),
        "averaged": bool(scatter.any()),
        "limits": _limits(signal.centre, signal.tolerance, signal.side),
        "reference": _thinned(time=times, value=references) if references.any() else None,
        "fit": None,
        "spread": signal.spread,
        "history": _earlier(buffer, times[0] if len(times) else math.inf),
    }
    if rolling.points <= buffer.first:
        return picture | ({"limits": None} if signal.spread else {})
    estimate = rolling.estimate(buffer.first, rolling.points)
    trend, points = estimate.trend, np.arange(buffer.first, rolling.points)
    moments = buffer.origin + (points + settings.smoother.margin) * step
    known = np.where(np.isfinite(trend.deviation), 0, np.nan)
    level = trend.level + known + (np.interp(moments, times, references) if len(times) else 0)
    length = min(settings.window_steps, len(points) - 1)
    margin = margins(estimate, length, settings.budget(settings.alpha, buffer.watched))
    middle = trend.signal + known if signal.per else level
    if isinstance(tracker.periods, DriftPeriods):
        middle, margin = tracker.periods.band(points + 2 * rolling.margin)
    picture["fit"] = _thinned(time=moments, level=level, middle=middle, margin=margin)
    if signal.spread:  # any level will do, so the limits go around the newest window
        recent = level[-length - 1 :][np.isfinite(level[-length - 1 :])]
        centre = (recent.min() + recent.max()) / 2 if len(recent) else math.nan
        picture["limits"] = _series(centre + np.array([-0.5, 0.5]) * signal.tolerance)
    return picture


def whole_run(buffer: RollingBuffer) -> Floats:
    """Rows of times, mean readings, references, and the lowest and highest. NaN marks a gap."""
    history = buffer.history
    rows, width = thinned(
        np.hstack([history.rows, buffer.unarchived()]), history.width, history.size
    )
    points = means_of(rows)
    gaps = np.flatnonzero(np.diff(points[0]) > 2.5 * max(width, buffer.interval)) + 1
    holes = np.full((len(points), len(gaps)), np.nan)
    holes[0] = (points[0, gaps - 1] + points[0, gaps]) / 2
    return np.insert(points, gaps, holes, axis=1)


def _earlier(buffer: RollingBuffer, until: float) -> dict[str, Series]:
    points = whole_run(buffer)
    names = "time", "value", "reference", "low", "high"
    return dict(zip(names, map(_series, points[:, points[0] < until]), strict=True))


def _limits(centre: float, tolerance: float, side: int) -> Series:
    return [centre - tolerance if side <= 0 else None, centre + tolerance if side >= 0 else None]


def _thinned(**columns: Floats) -> dict[str, Series]:
    stride = len(columns["time"]) // _CHART_POINTS + 1
    return {name: _series(column[::-stride][::-1]) for name, column in columns.items()}


def _series(values: Floats) -> Series:
    return [each if math.isfinite(each) else None for each in values.tolist()]
