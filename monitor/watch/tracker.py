"""Everything that a watch concludes from an unbroken stretch of samples."""

import math
from collections import deque

from stablewatch.core import memory
from stablewatch.core.cells import steps_in
from stablewatch.core.defaults import is_too_slow
from stablewatch.monitor.watch import state as stored
from stablewatch.monitor.watch.buffer import RollingBuffer
from stablewatch.monitor.watch.drift_periods import DriftPeriods
from stablewatch.monitor.watch.events import EndReason, Event
from stablewatch.monitor.watch.excursions import Excursions
from stablewatch.monitor.watch.periods import Periods, Position
from stablewatch.monitor.watch.settings import Settings
from stablewatch.monitor.watch.status import State, Status
from stablewatch.monitor.watch.trend import RollingTrend
from stablewatch.monitor.watch.trend_periods import TrendPeriods

# The memory of the noise is judged by this many windows, from the third on.
_RECENT_WINDOWS = 15


class Tracker:
    """Schedules the looks, and has each one search for periods and excursions."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.buffer = RollingBuffer(settings)
        self.trends = [RollingTrend(settings, each, self.buffer) for each in settings.smoothers]
        self.periods: Periods = (
            DriftPeriods(settings, self.buffer)
            if settings.is_drift
            else TrendPeriods(settings, self.buffer, self.trends)
        )
        self._excursions = Excursions(settings, self.buffer, self.trends[0])
        self._growths: deque[memory.Growth] = deque(maxlen=_RECENT_WINDOWS)
        self._measured = 0
        self.unbroken = False  # whether the next sample may continue the buffer's stretch
        self.interruption: EndReason | None = None
        self.next_look = math.inf
        self.began = math.inf  # the earliest time of any sample, from which `after` counts
        self.looks = 0  # since the agent last took them

    def parts(self) -> stored.Parts:
        buffer = self.buffer
        samples: stored.Parts = {"buffer": buffer, "waiting": buffer.binner}
        trends: stored.Parts = {f"trend{rung}": each for rung, each in enumerate(self.trends)}
        events: stored.Parts = {"periods": self.periods, "excursions": self._excursions}
        return {
            "tracker": self,
            "baseline": buffer.baseline,
            "hold": buffer.hold,
            **samples,
            **trends,
            **events,
        }

    def save(self) -> stored.State:
        stretch = {"unbroken": self.unbroken, "interruption": self.interruption}
        noise = {"growths": self._growths, "measured": self._measured}
        return stretch | noise | {"next_look": self.next_look, "began": self.began}

    def load(self, saved: stored.State) -> None:
        self.unbroken, self.interruption = saved["unbroken"], saved["interruption"]
        self._growths, self._measured = deque(saved["growths"], _RECENT_WINDOWS), saved["measured"]
        self.next_look, self.began = saved["next_look"], saved["began"]

    def succeed(self, old: "Tracker") -> None:
        """Keep what one with another bandwidth has learned of the sensor, and spent of alpha."""
        self.buffer.binner, self.buffer.watched = old.buffer.binner, old.buffer.watched
        self.buffer.hold, self.began = old.buffer.hold, old.began
        if self.buffer.baseline and old.buffer.baseline:
            self.buffer.baseline = old.buffer.baseline
        self.periods.best_bound, self.periods.best = old.periods.best_bound, old.periods.best
        old.buffer.restart(0)  # which empties the binner

    def start(self, time: float) -> None:
        self.buffer.restart(time)
        for each in self.trends:
            each.restart()
        self.began = min(self.began, time)
        warm_up = self.began + self._settings.after - time
        self.periods.restart(max(steps_in(warm_up, self._settings.smoother.step), 0))
        self._excursions.restart()
        self._measured = 0
        self.unbroken = True
        self._schedule(0)

    def look(self, at: float) -> list[Event]:
        cells = self.buffer.cells_before(at)
        self.looks += 1
        events = self._judge(cells, at)
        self._schedule(cells)
        return events

    def flush(self, latest: float, at: float) -> list[Event]:
        """Judge what the stretch holds up to its `latest` sample."""
        if not self.unbroken:
            return []
        events = self._judge(self.buffer.cells_through(latest), at)
        self.periods.conclude()
        return events

    def interrupt(self, latest: float, at: float, reason: EndReason) -> list[Event]:
        self.interruption = reason
        if not self.unbroken:
            return []
        events = self.flush(latest, at)
        self.unbroken = False
        ended = self._excursions.end(self.trends[0].points - 1, at, reason)
        return events + self._end_period(at, reason) + ended

    def withdraw(self, at: float) -> list[Event]:
        """The stretch stays whole, since the missing samples may only be late."""
        return self._end_period(at, "signal_lost") + self._excursions.withdraw(at)

    def _end_period(self, at: float, reason: EndReason) -> list[Event]:
        periods = self.periods
        return [] if periods.onset is None else periods.end(periods.newest, at, reason)

    def _judge(self, cells: int, at: float) -> list[Event]:
        buffer, settings, trend = self.buffer, self._settings, self.trends[0]
        judged, cursor = buffer.complete, trend.points
        for each in self.trends:
            each.remember()
        buffer.advance(cells)
        for each in self.trends:
            each.advance()
        if buffer.complete == judged:
            return []
        if trend.points - self._measured >= settings.window_steps:
            self._measured = trend.points
            window = buffer.cells(trend.points - settings.window_steps, buffer.complete)
            if growth := memory.variance_growth(window, trend.margin):
                self._growths.append(growth)
        events = self.periods.look(judged, at) + self.periods.check_course(at)
        if (
            settings.excursions
            and trend.points > cursor
            and (others := self._excursions.look(cursor, at))
        ):
            return sorted(events + others, key=lambda event: event._order)
        return events

    def _schedule(self, cells: int) -> None:
        """Space the looks so that one falls where each rung's first window is whole."""
        settings = self._settings
        waits = [settings.window_steps + 2 * each.margin + 1 - cells for each in self.trends]
        ahead = min([(waits[0] - 1) % settings.look_steps + 1, *(n for n in waits if n > 0)])
        if settings.hurries and self.periods.is_close():
            ahead = 1
        self.next_look = self.buffer.completion_time(cells + ahead)

    def status(self, latest: float, samples: int, dropped: int) -> Status:
        buffer, periods, settings = self.buffer, self.periods, self._settings
        deviation = onset = bound = scatter = None
        wait = settings.warm_up - (latest - buffer.origin if self.unbroken else 0)
        state: State = "warming_up" if self.interruption in (None, "reset") else "gap"
        if buffer.baseline and buffer.baseline.mean is None:
            wait += buffer.baseline.remaining(latest)
            state = "no_baseline" if buffer.baseline.failed else state
        elif self.unbroken and (position := periods.position()):
            wait, deviation, state = position.wait, position.deviation, self._state(position)
            if math.isinf(deviation):
                deviation = None
            elif state not in ("outside", "excursion"):
                onset = position.since
            if state == "too_scattered":
                scatter = periods.scatter
            elif state in ("too_noisy", "too_coarse") and periods.verdict:
                bound = periods.verdict.bound
        sparse = is_too_slow(buffer.interval, settings.bandwidth)
        return Status(
            state="too_slow" if sparse and deviation is None else state,
            progress=min(max(1 - wait / settings.warm_up, 0.0), 1.0),
            wait=max(wait, 0.0),
            onset=onset,
            deviation=deviation,
            upper_bound=bound,
            scatter=scatter,
            best_bound=periods.best_bound if math.isfinite(periods.best_bound) else None,
            tolerance=settings.signal.tolerance,
            interval=buffer.interval or None,
            interruption=self.interruption,
            long_memory=memory.remembers_too_long(self._growths),
            samples=samples,
            dropped=dropped,
        )

    def _state(self, position: Position) -> State:
        periods, verdict, deviation = self.periods, self.periods.verdict, position.deviation
        if periods.onset is not None:
            return "stable"
        if math.isinf(deviation):
            return "gap"
        if deviation > self._settings.signal.tolerance:
            return "outside" if self._excursions.onset is None else "excursion"
        if position.discarded > self._settings.rules.max_discarded:
            return "artefacts"
        if periods.worsening and self._settings.metric == "training":
            return "worsening"
        if position.is_tested and periods.scatter is not None:
            return "too_scattered"
        if position.is_tested and verdict and (math.isfinite(verdict.bound) or verdict.allowance):
            coarse = 2 * verdict.allowance >= verdict.bound - verdict.deviation
            return "too_coarse" if coarse else "too_noisy"
        return "settling"
