"""Everything that a watch concludes from an unbroken stretch of samples."""

import math
from bisect import bisect_left
from collections import deque

from stablewatch.core import memory
from stablewatch.core.arrays import Floats
from stablewatch.core.cells import steps_in
from stablewatch.monitor.watch import state as stored
from stablewatch.monitor.watch.buffer import RollingBuffer
from stablewatch.monitor.watch.drift_periods import DriftPeriods
from stablewatch.monitor.watch.events import EndReason, Event
from stablewatch.monitor.watch.excursions import Excursions
from stablewatch.monitor.watch.periods import Periods
from stablewatch.monitor.watch.settings import Settings
from stablewatch.monitor.watch.trend import RollingTrend
from stablewatch.monitor.watch.trend_periods import TrendPeriods

# The memory of the noise is judged by this many windows, from the third on.
_RECENT_WINDOWS = 15


class Tracker:
    """Schedules the looks, and has each one search for periods and excursions.

    A look that is sure to decide nothing is put off, and all such are made up for in one step.
    That leaves the next look what it would have found anyway, so events do not depend on it.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.buffer = RollingBuffer(settings)
        self.trends = [RollingTrend(settings, each, self.buffer) for each in settings.smoothers]
        self.periods: Periods = (
            DriftPeriods(settings, self.buffer, self.trends[0])
            if settings.is_drift
            else TrendPeriods(settings, self.buffer, self.trends)
        )
        self.excursions = Excursions(settings, self.buffer, self.trends[0])
        self._growths: deque[memory.Growth] = deque(maxlen=_RECENT_WINDOWS)
        self._measured = 0
        self.unbroken = False  # whether the next sample may continue the buffer's stretch
        self.interruption: EndReason | None = None
        self.next_look = math.inf
        self.began = math.inf  # the earliest time of any sample, from which `after` counts
        self.looks = 0  # since the agent last took them
        self._quiet = 0  # looks at fewer cells are put off
        self._put_off = 0  # the cells of the latest such
        # The cells at which each rung's first window is whole. Regular looks follow the first.
        self._wholes = [settings.window_steps + 2 * each.margin + 1 for each in self.trends]

    def parts(self) -> stored.Parts:
        buffer = self.buffer
        samples: stored.Parts = {"buffer": buffer, "waiting": buffer.binner}
        trends: stored.Parts = {f"trend{rung}": each for rung, each in enumerate(self.trends)}
        events: stored.Parts = {"periods": self.periods, "excursions": self.excursions}
        return {
            "tracker": self,
            "baseline": buffer.baseline,
            "hold": buffer.hold,
            "history": buffer.history,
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
        old.buffer.archive()  # which empties the binner
        self.buffer.binner, self.buffer.watched = old.buffer.binner, old.buffer.watched
        self.buffer.history = old.buffer.history
        self.buffer.hold, self.began = old.buffer.hold, old.began
        if self.buffer.baseline and old.buffer.baseline:
            self.buffer.baseline = old.buffer.baseline
        self.periods.best_bound, self.periods.best = old.periods.best_bound, old.periods.best

    def start(self, time: float) -> None:
        self.buffer.restart(time)
        for each in self.trends:
            each.restart()
        self.began = min(self.began, time)
        warm_up = self.began + self._settings.after - time
        self.periods.restart(max(steps_in(warm_up, self._settings.smoother.step), 0))
        self.excursions.restart()
        self._measured = self._quiet = self._put_off = 0
        self.unbroken = True
        self._schedule(0)

    def look(self, at: float) -> list[Event]:
        cells = self.buffer.cells_before(at)
        self.looks += 1
        events: list[Event] = []
        if cells < self._quiet:
            self._put_off = cells
        else:
            events = self._judge(cells, at)
            self._quiet = self.periods.quiet_until() if self._settings.can_skip else 0
        self._schedule(cells)
        return events

    def take(self, times: Floats, values: Floats, references: Floats) -> list[Event]:
        """Add samples that continue the stretch, with all their looks."""
        buffer, events = self.buffer, []
        if times[-1] < self.next_look:
            buffer.extend(times, values, references)
            return []
        self.periods.forget_screening()
        with buffer.ahead(times, values, references) as (opened, cells):
            while (index := int(opened.searchsorted(self.next_look))) < len(cells):
                quiet = self._quiet
                if self._settings.can_skip and quiet <= cells[-1]:
                    quiet = max(quiet, self.periods.next_decision(cells[-1]))
                if cells[index] >= quiet:
                    self.looks += 1
                    events += self._judge(cells[index], float(opened[index]))
                    self._quiet = 0
                else:
                    last = self._last_due(cells[bisect_left(cells, quiet) - 1])
                    first, index = index, max(bisect_left(cells, last), index)
                    self.looks += (cells[index] - cells[first]) // self._spacing + 1
                    self._put_off = cells[index]
                    if quiet <= cells[-1]:
                        self.catch_up(for_status=False)
                self._schedule(cells[index])
            if self._put_off >= self._quiet:
                self.catch_up()
        return events

    def catch_up(self, for_status: bool = True) -> None:
        """Make up for the looks that were put off."""
        if self._put_off > (judged := self.buffer.complete):
            self._advance(self._put_off)
            self.periods.review(judged, for_status)
            if for_status:  # or else a look follows, which does the same
                self._advance(self._put_off)  # forgets what is now beyond the horizon

    def flush(self, latest: float, at: float) -> list[Event]:
        """Judge what the stretch holds up to its `latest` sample."""
        if not self.unbroken:
            return []
        self.catch_up()
        events = self._judge(self.buffer.cells_through(latest), at)
        self.periods.conclude()
        return events

    def interrupt(self, latest: float, at: float, reason: EndReason) -> list[Event]:
        self.interruption = reason
        if not self.unbroken:
            return []
        if reason == "flatline":  # what came after the last change is no signal
            latest = min(latest, self.buffer.time_of(self.buffer.last_change()))
        events = self.flush(latest, at)
        self.unbroken = False
        last = min(self.periods.newest, self.buffer.cells_through(latest) - 1)
        ended = self.excursions.end(self.trends[0].points - 1, at, reason)
        return events + self.periods.end(last, at, reason) + ended

    def withdraw(self, at: float) -> list[Event]:
        """The stretch stays whole, since the missing samples may only be late."""
        self.catch_up()
        ended = self.periods.end(self.periods.newest, at, "signal_lost")
        return ended + self.excursions.withdraw(at)

    @property
    def has_long_memory(self) -> bool:
        return memory.remembers_too_long(self._growths)

    def _advance(self, cells: int) -> None:
        buffer, length, trend = self.buffer, self._settings.window_steps, self.trends[0]
        for each in self.trends:
            each.remember()
        buffer.advance(cells)
        for each in self.trends:
            each.advance()
        if (windows := (trend.points - self._measured) // length) > 0:
            stop = self._measured = self._measured + windows * length
            start = max(stop - min(windows, _RECENT_WINDOWS) * length, buffer.first)
            own = buffer.cells(start, stop + 2 * trend.margin)
            self._growths.extend(
                memory.variance_growths(own, trend.margin, (stop - start) // length)
            )

    def _judge(self, cells: int, at: float) -> list[Event]:
        self.catch_up(for_status=False)
        buffer, settings, trend = self.buffer, self._settings, self.trends[0]
        judged, cursor = buffer.complete, trend.points
        self._advance(cells)
        if buffer.complete == judged:
            return []
        if events := self.periods.look(judged, at):
            events += self.periods.check_new(at)
        events += self.periods.check_course(at)
        if (
            settings.excursions
            and trend.points > cursor
            and (others := self.excursions.look(cursor, at))
        ):
            return sorted(events + others, key=lambda event: event._order)
        return events

    @property
    def _spacing(self) -> int:
        settings = self._settings
        return 1 if settings.hurries and self.periods.onset is None else settings.look_steps

    def _schedule(self, cells: int) -> None:
        due = cells + (self._wholes[0] - cells - 1) % self._spacing + 1
        if cells < self._wholes[0]:
            due = min(due, *(each for each in self._wholes if each > cells))
        self.next_look = self.buffer.completion_time(due)

    def _last_due(self, cells: int) -> int:
        """The latest count of cells, up to this one, at which a look falls due."""
        regular = cells - (cells - self._wholes[0]) % self._spacing
        return max([regular, *(each for each in self._wholes if each <= cells)])
