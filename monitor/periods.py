"""Finds where certified periods begin and end in the trend of one stream."""

import math

import numpy as np

from stablewatch.core import extremal
from stablewatch.core.minimax import minimax_test, noise_profile
from stablewatch.core.sequential import sequential_test
from stablewatch.core.verdict import Verdict
from stablewatch.core.windows import window_max
from stablewatch.monitor.buffer import RollingBuffer
from stablewatch.monitor.events import EndReason, Event, Stable, StableEnded
from stablewatch.monitor.settings import Settings


class Periods:
    """Reruns the test at each look, and keeps `stable` and `stable_ended` in pairs."""

    def __init__(self, settings: Settings, buffer: RollingBuffer) -> None:
        self._settings = settings
        self._buffer = buffer
        self._tolerance = settings.criterion.tolerance
        self.onset: float | None = None  # of the period in progress
        self.best_bound = math.inf
        self.restart()

    def restart(self) -> None:
        self.verdict: Verdict | None = None  # of the latest look that needed one
        self._earliest = 0  # no window may start before this point
        self._inside_since = 0  # the start of the stretch that reaches into the buffer

    def look(self, cells: int, at: float) -> list[Event]:
        buffer = self._buffer
        cursor = buffer.points
        # The points that are about to be forgotten may hold the start of the current stretch.
        self._inside_since = self.stretch_start(cursor - self._settings.horizon_steps)
        buffer.advance(cells)
        events: list[Event] = []
        while cursor < buffer.points:
            if self.onset is None:
                found = self._search(cursor)
                if found is None:
                    break
                start, verdict = found
                events.append(self._begin(start, verdict, at))
                cursor = start + self._settings.window_steps + 1
            else:
                deviation = buffer.trend(cursor, buffer.points).deviation
                if deviation.max() <= self._tolerance:
                    break
                offset = int((deviation > self._tolerance).argmax())
                reason: EndReason = "outside" if math.isfinite(deviation[offset]) else "gap"
                events += self.end(cursor + offset, at, reason)
                cursor = self._earliest = cursor + offset + 1
        return events

    def end(self, point: int, at: float, reason: EndReason) -> list[Event]:
        if self.onset is None:
            return []
        onset, self.onset, self.verdict = self.onset, None, None
        name, stream = self._settings.name, self._settings.stream
        return [StableEnded(name, stream, at, onset, self._buffer.time_of(point), reason)]

    def stretch_start(self, stop: int) -> int:
        """The point from which the trend is within the tolerance all the way to `stop`."""
        first = self._buffer.first
        if stop <= first:
            return self._inside_since
        outside = (self._buffer.trend(first, stop).deviation > self._tolerance).nonzero()[0]
        return first + int(outside[-1]) + 1 if len(outside) else self._inside_since

    def _search(self, cursor: int) -> tuple[int, Verdict] | None:
        """Find a certified window, given that all that end before `cursor` have been tried."""
        settings, buffer = self._settings, self._buffer
        length = settings.window_steps
        oldest = cursor - length if settings.calibration == "sequential" else buffer.first
        first = max(oldest, self._earliest)
        if buffer.points - first <= length:
            return None
        # A window whose plain estimate is this far out can be neither certified nor the closest.
        worst = window_max(buffer.trend(first, buffer.points).deviation, length + 1)
        if worst.min() >= max(self._tolerance, self.best_bound):
            return None
        self.verdict = self._test(first)
        self.best_bound = min(self.best_bound, self.verdict.upper_bound)
        if self.verdict.upper_bound < self._tolerance:
            return first + self.verdict.start, self.verdict
        return None

    def _test(self, first: int) -> Verdict:
        settings, buffer = self._settings, self._buffer
        smoother = settings.smoother
        cells, trend = buffer.cells(first, buffer.points), buffer.trend(first, buffer.points)
        if settings.calibration == "sequential":
            return sequential_test(
                smoother,
                cells,
                trend,
                length=settings.window_steps,
                alpha=settings.alpha,
                comparisons=settings.comparisons,
                resolution=buffer.resolution,
            )
        filled = np.flatnonzero(cells.counts)
        sigma = noise_profile(
            cells.counts[filled],
            filled + cells.offsets[filled],
            cells.values[filled],
            size=len(cells.counts),
            margin=smoother.margin,
        )
        return minimax_test(
            smoother,
            cells,
            trend,
            sigma,
            length=settings.window_steps,
            alpha=settings.alpha,
            calibration=settings.calibration,
            resolution=buffer.resolution,
            seed=settings.seed,
        )

    def _begin(self, start: int, verdict: Verdict, at: float) -> Stable:
        settings, buffer = self._settings, self._buffer
        stop = start + settings.window_steps + 1
        since = self.stretch_start(start)
        self.onset = buffer.time_of(since)

        first = max(since, stop - 1 - settings.horizon_steps, buffer.first)
        trend = buffer.trend(first, stop)
        closeness = extremal.default_closeness(
            trend, verdict.noise, settings.bandwidth / settings.horizon
        )
        worst = window_max(trend.deviation, settings.window_steps + 1)
        best = first + extremal.first_near_optimal(worst, closeness, self._tolerance)

        return Stable(
            watch=settings.name,
            stream=settings.stream,
            at=at,
            onset=self.onset,
            window=(buffer.time_of(start), buffer.time_of(start) + settings.duration),
            best_onset=buffer.time_of(best),
            deviation=verdict.deviation,
            upper_bound=verdict.upper_bound,
            tolerance=float(self._tolerance),
            level=buffer.level(start, stop),
            duration=settings.duration,
            bandwidth=settings.bandwidth,
            alpha=settings.alpha,
            p_value=verdict.p_value,
            calibration=settings.calibration,
        )
