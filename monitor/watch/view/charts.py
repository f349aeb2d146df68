"""What a watch holds, as series to draw. Nothing here changes the watch."""

import math
from typing import Any

import numpy as np

from stablewatch.core.arrays import Floats
from stablewatch.monitor.watch.intake.buffer import RollingBuffer
from stablewatch.monitor.watch.intake.overview import means_of, thinned
from stablewatch.monitor.watch.search.skipping import SkippingTracker
from stablewatch.monitor.watch.state import floats

_SKETCH_POINTS = 40
_CHART_POINTS = 1000

Listed = list[float | None]


def sketch(tracker: SkippingTracker) -> dict[str, Any]:
    """The trend in a few points, with its limits if they are levels."""
    tracker.catch_up()
    statistic, rolling = tracker.search.statistic, tracker.trends[0]
    trend = rolling.curve(tracker.buffer.first, rolling.points)
    stride = len(trend.level) // _SKETCH_POINTS + 1
    level = np.where(np.isfinite(trend.deviation), trend.level, np.nan)[::-stride][::-1]
    return {"trend": _listed(level), "limits": None if statistic.is_change else statistic.limits}


def chart(tracker: SkippingTracker) -> dict[str, Any]:
    """`fit` is what the criterion judges: the trend, or its slope."""
    tracker.catch_up()
    buffer, search, rolling = tracker.buffer, tracker.search, tracker.trends[0]
    is_floating = search.statistic.ends > 1  # Any level will do.
    times, values, scatter, references = buffer.readings()
    picture = {
        "samples": _thinned(time=times, value=values, scatter=scatter),
        "averaged": bool(scatter.any()),
        "limits": None if is_floating else search.statistic.limits,
        "reference": _thinned(time=times, value=references) if references.any() else None,
        "fit": None,
        "spread": is_floating,
        "history": _earlier(buffer, times[0] if len(times) else math.inf),
    }
    if rolling.points <= buffer.first:
        return picture
    trend = rolling.curve(buffer.first, rolling.points)
    moments = (
        buffer.origin + (np.arange(buffer.first, rolling.points) + rolling.margin) * buffer.step
    )
    level = np.where(np.isfinite(trend.deviation), trend.level, np.nan)
    level += np.interp(moments, times, references) if len(times) else 0
    signal, margin = search.band(tracker.periods.current)
    middle, scale = signal if search.statistic.order else level, 1.0
    if is_floating and search.statistic.relative:
        margin, scale = margin * level, float(values[-1])
    picture["fit"] = _thinned(time=moments, level=level, middle=middle, margin=margin)
    if is_floating:  # so the limits go around the newest window
        recent = level[-search.length - 1 :][np.isfinite(level[-search.length - 1 :])]
        centre = (recent.min() + recent.max()) / 2 if len(recent) else math.nan
        picture["limits"] = _listed(centre + np.array([-0.5, 0.5]) * search.tolerance * scale)
    return picture


def whole_run(buffer: RollingBuffer) -> Floats:
    """Rows of times, mean readings, references, and the lowest and highest. NaN marks a gap."""
    overview, fresh = buffer.overview, buffer.unarchived()
    rows, width = thinned(np.hstack([overview.rows, fresh]), overview.width, overview.size)
    points = means_of(rows)
    gaps = np.flatnonzero(np.diff(points[0]) > 2.5 * max(width, buffer.interval)) + 1
    holes = np.full((len(points), len(gaps)), np.nan)
    holes[0] = (points[0, gaps - 1] + points[0, gaps]) / 2
    return np.insert(points, gaps, holes, axis=1)


def _earlier(buffer: RollingBuffer, until: float) -> dict[str, Listed]:
    points = whole_run(buffer)
    names = "time", "value", "reference", "low", "high"
    return dict(zip(names, map(_listed, points[:, points[0] < until]), strict=True))


def _thinned(**columns: Floats) -> dict[str, Listed]:
    stride = len(columns["time"]) // _CHART_POINTS + 1
    return {name: _listed(column[::-stride][::-1]) for name, column in columns.items()}


def _listed(values: Floats) -> Listed:
    if np.isfinite(values).all():
        return floats(values)
    return [each if math.isfinite(each) else None for each in values.tolist()]
