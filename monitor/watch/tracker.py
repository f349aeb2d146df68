"""Everything that a watch concludes from an unbroken stretch of samples."""

import math
from collections import deque

from stablewatch.core import memory
from stablewatch.core.defaults import TIME_FUZZ
from stablewatch.core.weights import FEWEST_PER_BANDWIDTH
from stablewatch.monitor.watch import state as stored
from stablewatch.monitor.watch.buffer import RollingBuffer
from stablewatch.monitor.watch.events import EndReason, Event
from stablewatch.monitor.watch.excursions import Excursions
from stablewatch.monitor.watch.periods import Periods
from stablewatch.monitor.watch.settings import Settings
from stablewatch.monitor.watch.status import State, Status

# The memory of the noise is judged by this many windows, from the third on.
_RECENT_WINDOWS = 15


class Tracker:
    """Schedules the looks, and has each one search for periods and excursions."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.buffer = RollingBuffer(settings)
        self.periods = Periods(settings, self.buffer)
        self._excursions = Excursions(settings, self.buffer)
        self._growths: deque[memory.Growth] = deque(maxlen=_RECENT_WINDOWS)
        self._measured = 0
        self.unbroken = False  # whether the next sample may continue the buffer's stretch
        self.interruption: EndReason | None = None
        self.next_look = math.inf
        self.looks = 0  # since the agent last took them

    def parts(self) -> stored.Parts:
        buffer = self.buffer
        samples: stored.Parts = {"buffer": buffer, "waiting": buffer.binner}
        events: stored.Parts = {"periods": self.periods, "excursions": self._excursions}
        return {"tracker": self, "baseline": buffer.baseline, **samples, **events}

    def save(self) -> stored.State:
        stretch = {"unbroken": self.unbroken, "interruption": self.interruption}
        noise = {"growths": self._growths, "measured": self._measured}
        return stretch | noise | {"next_look": self.next_look}

    def load(self, saved: stored.State) -> None:
        self.unbroken, self.interruption = saved["unbroken"], saved["interruption"]
        self._growths, self._measured = deque(saved["growths"], _RECENT_WINDOWS), saved["measured"]
        self.next_look = saved["next_look"]

    def start(self, time: float) -> None:
        self.buffer.restart(time)
        self.periods.restart()
        self._excursions.restart()
        self._measured = 0
        self.unbroken = True
        self._schedule(0)

    def look(self, at: float) -> list[Event]:
        cells = self.buffer.cells_before(at)
        self._schedule(cells)
        self.looks += 1
        return self._judge(cells, at)

    def flush(self, latest: float, at: float) -> list[Event]:
        """Judge what the stretch holds up to its `latest` sample."""
        if not self.unbroken:
            return []
        events = self._judge(self.buffer.cells_through(latest), at)
        self.periods.note_closest(self.buffer.points)
        return events

    def interrupt(self, latest: float, at: float, reason: EndReason) -> list[Event]:
        self.interruption = reason
        if not self.unbroken:
            return []
        events = self.flush(latest, at)
        self.unbroken = False
        last = self.buffer.points - 1
        return events + self.periods.end(last, at, reason) + self._excursions.end(last, at, reason)

    def withdraw(self, at: float) -> list[Event]:
        """The stretch stays whole, since the missing samples may only be late."""
        return self.periods.withdraw(at) + self._excursions.withdraw(at)

    def _judge(self, cells: int, at: float) -> list[Event]:
        buffer, settings = self.buffer, self._settings
        cursor = buffer.points
        self.periods.remember()
        buffer.advance(cells)
        if buffer.points == cursor:
            return []
        if buffer.points - self._measured >= settings.window_steps:
            self._measured = buffer.points
            window = buffer.cells(buffer.points - settings.window_steps, buffer.points)
            if growth := memory.variance_growth(window, settings.smoother.margin):
                self._growths.append(growth)
        events = self.periods.look(cursor, at)
        if settings.excursions and (others := self._excursions.look(cursor, at)):
            return sorted(events + others, key=lambda event: event._order)
        return events

    def _schedule(self, cells: int) -> None:
        """Space the looks so that one falls on the first moment at which a window is complete."""
        settings = self._settings
        first_window = settings.window_steps + 2 * settings.smoother.margin + 1
        ahead = (first_window - cells - 1) % settings.look_steps + 1
        self.next_look = self.buffer.completion_time(cells + ahead)

    def status(self, latest: float, samples: int, dropped: int) -> Status:
        buffer, periods, settings = self.buffer, self.periods, self._settings
        deviation = onset = bound = scatter = None
        wait = settings.warm_up - (latest - buffer.origin if self.unbroken else 0)
        state: State = "warming_up" if self.interruption in (None, "reset") else "gap"
        if buffer.baseline and buffer.baseline.mean is None:
            wait += buffer.baseline.remaining(latest)
            state = "no_baseline" if buffer.baseline.failed else state
        elif self.unbroken and buffer.points:
            since = periods.stretch_start(buffer.points)
            missing = settings.window_steps + 1 - (buffer.points - since)
            wait = missing * settings.smoother.step
            deviation = periods.newest_deviation()
            state = self._state(deviation, window_is_inside=missing <= 0)
            if state == "gap":
                deviation = None
            elif state not in ("outside", "excursion"):
                onset = buffer.time_of(since)
            if state == "too_scattered":
                scatter = periods.scatter
            elif state in ("too_noisy", "too_coarse") and periods.verdict:
                bound = periods.verdict.bound
        sparse = buffer.interval * FEWEST_PER_BANDWIDTH > settings.bandwidth * (1 + TIME_FUZZ)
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

    def _has_artefacts(self) -> bool:
        length, stop = self._settings.window_steps, self.buffer.points
        if not self._settings.rules.can_discard or stop <= length:
            return False
        _, [share] = self.buffer.discarded(stop - 1 - length, stop, length)
        return bool(share > self._settings.rules.max_discarded)

    def _state(self, deviation: float, window_is_inside: bool) -> State:
        periods, verdict = self.periods, self.periods.verdict
        if math.isinf(deviation):
            return "gap"
        if deviation > self._settings.signal.tolerance:
            return "outside" if self._excursions.onset is None else "excursion"
        if periods.onset is not None:
            return "stable"
        if self._has_artefacts():
            return "artefacts"
        if window_is_inside and periods.scatter is not None:
            return "too_scattered"
        if window_is_inside and verdict:
            coarse = 2 * verdict.allowance >= verdict.bound - verdict.deviation
            return "too_coarse" if coarse else "too_noisy"
        return "settling"
