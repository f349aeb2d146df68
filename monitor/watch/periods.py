"""Finds where certified periods begin and end in the trend of one stream."""

import math

import numpy as np

from stablewatch.core import extremal
from stablewatch.core.arrays import Floats, Mask
from stablewatch.core.minimax import OneLook
from stablewatch.core.noise import Readings, noise_profile
from stablewatch.core.scatter import window_scatter
from stablewatch.core.sequential import Budget, sequential_test
from stablewatch.core.trend import Curve
from stablewatch.core.tuning import DEFAULT_TUNING
from stablewatch.core.verdict import Verdict
from stablewatch.monitor.watch.buffer import RollingBuffer
from stablewatch.monitor.watch.events import ChannelSummary, EndReason, Event, Stable, StableEnded
from stablewatch.monitor.watch.settings import Settings
from stablewatch.monitor.watch.state import State

REMEMBERED = 20


class Periods:
    """Reruns the test at each look, and keeps `stable` and `stable_ended` in pairs."""

    def __init__(self, settings: Settings, buffer: RollingBuffer) -> None:
        self._settings = settings
        self._buffer = buffer
        self._tolerance = settings.signal.tolerance
        self._length = settings.window_steps
        spare = settings.horizon_steps - self._length
        self._lull = min(2 * settings.smoother.margin, spare + 1)  # points between two batches
        self.onset: float | None = None  # of the period in progress
        self._begun_by = ""  # the id of its event
        self.best_bound = math.inf
        self.restart()

    def restart(self) -> None:
        self.verdict: Verdict | None = None  # of the latest look that needed one
        self.scatter: float | None = None  # the bound on it, where that stood in the way
        self.past: tuple[tuple[float, float], ...] = ()  # the onsets and ends of the latest few
        self._earliest = 0  # no window may start before this point
        self._inside_since = 0  # the start of the stretch that reaches into the buffer

    def save(self) -> State:
        periods = {"onset": self.onset, "begun_by": self._begun_by, "past": self.past}
        tests = {"best_bound": self.best_bound, "verdict": self.verdict, "scatter": self.scatter}
        return periods | tests | {"earliest": self._earliest, "inside_since": self._inside_since}

    def load(self, saved: State) -> None:
        self.onset, self._begun_by, self.past = saved["onset"], saved["begun_by"], saved["past"]
        self.best_bound, self.verdict = saved["best_bound"], saved["verdict"]
        self.scatter, self._earliest = saved["scatter"], saved["earliest"]
        self._inside_since = saved["inside_since"]

    def remember(self) -> None:
        """Note the start of the current stretch, before the buffer forgets its oldest points."""
        buffer = self._buffer
        stop = buffer.points - self._settings.horizon_steps
        if stop > buffer.first and self._may_be_outside(buffer.first, stop):
            self._inside_since = self.stretch_start(stop)

    def look(self, first_new: int, at: float) -> list[Event]:
        """Go through the new points."""
        events: list[Event] = []
        cursor = first_new
        while cursor < self._buffer.points:
            if self.onset is None and (found := self._search(cursor)):
                start, verdict = found
                events.append(self._begin(start, verdict, at))
                self._begun_by = events[-1].id
                cursor = start + self._length + 1
            elif self.onset is not None and (ending := self._find_end(cursor)):
                point, reason = ending
                events += self.end(point, at, reason)
                cursor = self._earliest = point + 1
            else:
                break
        if first_new // self._lull != self._buffer.points // self._lull:
            self.note_closest(first_new)
        return events

    def note_closest(self, cursor: int) -> None:
        """Windows outside the tolerance matter only for `best_bound`, and are tested in batches."""
        buffer = self._buffer
        first = max(cursor + 1 - self._lull - self._length, self._earliest, buffer.first)
        if self.best_bound > self._tolerance and buffer.points - first > self._length:
            worst = self._eligible_worst(first, buffer.points, self._length)
            worst[worst < self._tolerance] = np.inf
            if worst.min() < self.best_bound:
                self.best_bound = min(self.best_bound, self._test(first, worst).bound)

    def end(self, point: int, at: float, reason: EndReason) -> list[Event]:
        if self.onset is None:
            return []
        onset, self.onset, self.verdict = self.onset, None, None
        name, stream = self._settings.name, self._settings.stream
        ended = self._buffer.time_of(point)
        self.past = (*self.past[1 - REMEMBERED :], (onset, ended))
        return [StableEnded(name, stream, at, onset, ended, reason, self._begun_by)]

    def withdraw(self, at: float) -> list[Event]:
        """End the period for lack of news. The next one needs a whole new window."""
        if events := self.end(self._buffer.points - 1, at, "signal_lost"):
            self._earliest = self._buffer.points
        return events

    def stretch_start(self, stop: int) -> int:
        """The point after the last one before `stop` at which no stable window can start."""
        buffer, start = self._buffer, self._inside_since
        if stop > buffer.first:
            reach = min(stop + self._length * self._settings.signal.spread, buffer.points)
            ahead = self._ahead(buffer.curve(buffer.first, reach))[: stop - buffer.first]
            spoilt = (ahead > self._tolerance).nonzero()[0]
            start = buffer.first + int(spoilt[-1]) + 1 if len(spoilt) else start
        return max(start, self._earliest)

    def newest_deviation(self) -> float:
        """|d̂| at the newest point; for a spread, that of the window that ends there."""
        buffer = self._buffer
        back = self._length if self._settings.signal.spread else 0
        trend = buffer.curve(max(buffer.points - 1 - back, 0), buffer.points)
        return float(self._ahead(trend)[0])

    def _may_be_outside(self, start: int, stop: int) -> bool:
        spread = self._settings.signal.spread
        return spread or max(self._buffer.deviations(start, stop)) > self._tolerance

    def _ahead(self, trend: Curve) -> Floats:
        """Each point's own deviation, or the spread of as much of its window as is known."""
        if not self._settings.signal.spread:
            return trend.deviation
        extended = Curve(*np.pad(trend, ((0, 0), (0, self._length)), mode="edge"))
        return self._settings.smoother.worst(extended, self._length)

    def _find_end(self, cursor: int) -> tuple[int, EndReason] | None:
        settings, buffer = self._settings, self._buffer
        first = cursor - self._length
        has_discards = settings.rules.can_discard and buffer.has_discards(first)
        if not (self._may_be_outside(cursor, buffer.points) or settings.max_noise or has_discards):
            return None
        back = self._length if settings.signal.spread else 0
        trend = buffer.curve(cursor - back, buffer.points)
        deviation = settings.smoother.worst(trend, back) if back else trend.deviation
        faults: dict[EndReason, Mask] = {"outside": deviation > self._tolerance}
        if settings.max_noise:
            scatter, _ = self._scatter(first, buffer.points, self._length)
            faults["noise"] = scatter > settings.max_noise
        if has_discards:
            _, share = buffer.discarded(first, buffer.points, self._length)
            faults["artefacts"] = share > settings.rules.max_discarded
        found = [(int(each.argmax()), reason) for reason, each in faults.items() if each.any()]
        if not found:
            return None
        offset, reason = min(found, key=lambda fault: fault[0])
        return cursor + offset, reason if math.isfinite(deviation[offset]) else "gap"

    @property
    def _budget(self) -> Budget:
        return self._settings.budget(self._settings.alpha, self._buffer.watched)

    def _scatter(self, start: int, stop: int, length: int) -> tuple[Floats, Floats]:
        return window_scatter(self._buffer.estimate(start, stop), length, self._budget)

    def _eligible_worst(self, start: int, stop: int, length: int) -> Floats:
        """M̂, but infinite for windows with too much scatter or too many artefacts."""
        settings = self._settings
        worst = settings.smoother.worst(self._buffer.curve(start, stop), length)
        if settings.max_noise:
            _, scatter = self._scatter(start, stop, length)
            worst = np.where(scatter < settings.max_noise, worst, np.inf)
            self.scatter = float(scatter[-1]) if scatter[-1] >= settings.max_noise else None
        if settings.rules.can_discard and self._buffer.has_discards(start):
            _, share = self._buffer.discarded(start, stop, length)
            worst = np.where(share <= settings.rules.max_discarded, worst, np.inf)
        return worst

    def certify(self, begin: float, end: float) -> ChannelSummary | None:
        """Judge one given window of the period in progress, for a group."""
        buffer = self._buffer
        start, stop = buffer.points_over(begin, end)
        if start < max(buffer.first, self._earliest) or stop > buffer.points:
            return None
        length, estimate = stop - start - 1, buffer.estimate(start, stop)
        eligible = np.isfinite(self._eligible_worst(start, stop, length))
        verdict = sequential_test(estimate, length, self._budget, eligible, earliest=True)
        if verdict.bound >= self._tolerance:
            return None
        return ChannelSummary(
            mean=buffer.level(start, stop),
            uncertainty=estimate.uncertainty_of_mean(self._settings.alpha),
            deviation=verdict.deviation,
            upper_bound=verdict.bound,
            tolerance=self._tolerance,
            p_value=verdict.p_value,
            discarded=int(buffer.discarded(start, stop, length)[0][0]),
        )

    def _search(self, cursor: int) -> tuple[int, Verdict] | None:
        """Find a certified window, given that all that end before `cursor` have been tried."""
        settings, buffer = self._settings, self._buffer
        oldest = cursor - self._length if settings.calibration == "sequential" else buffer.first
        first = max(oldest, self._earliest)
        if buffer.points - first <= self._length:
            return None
        if not (settings.signal.spread or settings.max_noise):
            common = buffer.curve(buffer.points - 1 - self._length, first + self._length + 1)
            if np.count_nonzero(common.deviation >= self._tolerance):
                return None
        worst = self._eligible_worst(first, buffer.points, self._length)
        if worst.min() >= self._tolerance:
            return None
        self.verdict = self._test(first, worst)
        self.best_bound = min(self.best_bound, self.verdict.bound)
        if self.verdict.bound < self._tolerance:
            return first + self.verdict.start, self.verdict
        return None

    def _test(self, first: int, worst: Floats) -> Verdict:
        settings, buffer = self._settings, self._buffer
        estimate = buffer.estimate(first, buffer.points)
        if settings.calibration == "sequential":
            return sequential_test(
                estimate, self._length, self._budget, np.isfinite(worst), earliest=True
            )
        cells = estimate.cells
        filled = np.flatnonzero(cells.counts)
        means = Readings(cells.counts[filled], filled + cells.offsets[filled], cells.values[filled])
        noise = noise_profile(estimate, means, self._length, DEFAULT_TUNING)
        look = OneLook(
            estimate, noise, settings.alpha, settings.calibration, DEFAULT_TUNING, settings.seed
        )
        return look.best_window(worst)

    def _begin(self, start: int, verdict: Verdict, at: float) -> Stable:
        settings, buffer = self._settings, self._buffer
        stop = start + self._length + 1
        since = self.stretch_start(start)
        self.onset = buffer.time_of(since)
        buffer.forget_errors()

        first = max(since, stop - 1 - settings.horizon_steps, buffer.first)
        worst = settings.smoother.worst(buffer.curve(first, stop), self._length)
        closeness = extremal.default_closeness(
            verdict.noise,
            settings.bandwidth / settings.horizon,
            settings.duration / settings.bandwidth,
        )
        best = first + extremal.first_near_optimal(worst, closeness, self._tolerance)

        return Stable(
            watch=settings.name,
            stream=settings.stream,
            at=at,
            onset=self.onset,
            window=(buffer.time_of(start), buffer.time_of(start) + settings.duration),
            best_onset=buffer.time_of(best),
            deviation=verdict.deviation,
            upper_bound=verdict.bound,
            tolerance=self._tolerance,
            level=buffer.level(start, stop),
            duration=settings.duration,
            bandwidth=settings.bandwidth,
            alpha=settings.alpha,
            p_value=verdict.p_value,
            calibration=settings.calibration,
            discarded=int(buffer.discarded(start, stop, self._length)[0][0]),
        )
