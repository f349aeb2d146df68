"""The plain rule of a watch: whenever a look is due, judge what the new cells have made final."""

import math
from dataclasses import dataclass

from stablewatch.core.errors import SettingError
from stablewatch.core.grid.cells import steps_in
from stablewatch.core.noise.estimate import Verdict
from stablewatch.core.sequential.drift_search import search_for
from stablewatch.monitor.watch.events import EndReason, Event, Withdrawal
from stablewatch.monitor.watch.intake.buffer import RollingBuffer
from stablewatch.monitor.watch.search.excursions import Excursions
from stablewatch.monitor.watch.search.horizon import HorizonSearch
from stablewatch.monitor.watch.search.periods import Periods
from stablewatch.monitor.watch.search.plateau import PolicyState
from stablewatch.monitor.watch.settings import Settings
from stablewatch.monitor.watch.state import Attributes, Parts


@dataclass(slots=True)
class TrackerState:
    """Where a stream stands in its stretch and its schedule of looks."""

    unbroken: bool = False  # whether the next sample may continue the buffer's stretch
    interruption: EndReason | None = None  # what last broke a stretch
    next_look: float = math.inf
    began: float = math.inf  # the earliest time of any sample, from which `after` counts


@dataclass(slots=True)
class SearchState:
    """The attributes of a `Search` that are stored. That class describes them."""

    earliest: int
    best_bound: float
    best: Verdict | None
    latest: Verdict | None
    scatter: float | None


class Tracker:
    """Schedules the looks, and has each one search for periods and excursions.

    In its methods, `at` is the time of the sample that brings the decision.
    """

    def __init__(self, settings: Settings) -> None:
        self.state = TrackerState()
        self._settings = settings
        self.buffer = RollingBuffer(settings)
        if settings.calibration == "sequential":
            self.search = search_for(settings.plan, self.buffer)
        else:
            self.search = HorizonSearch(settings, self.buffer)
        self.trends = self.search.trends
        self.periods = Periods(settings, self.buffer, self.search)
        self.excursions = Excursions(settings, self.buffer, self.trends[0])
        self.looks = 0  # since the agent last took them
        # The cells at which each rung's first window is whole. Regular looks follow the first.
        self._wholes = [settings.window_steps + 2 * trend.margin + 1 for trend in self.trends]

    def parts(self) -> Parts:
        """Return all that remembers something, by the names under which it is stored."""
        buffer = self.buffer
        return {
            "tracker": self,
            "baseline": buffer.baseline,
            "hold": buffer.hold,
            "history": buffer.overview,
            "buffer": buffer,
            "waiting": buffer.binner,
            **{f"trend{rung}": trend for rung, trend in enumerate(self.trends)},
            "search": Attributes(self.search, SearchState),
            "policy": Attributes(self.periods.policy, PolicyState),
            "periods": self.periods,
            "excursions": self.excursions,
        }

    def resume(self) -> None:
        """Go on after the parts have been given their stored states."""
        for trend in self.trends:
            trend.resume()
        if self.periods.state.certified.scale >= len(self.search.bandwidths):
            raise SettingError("the state is of a watch that chose its own bandwidth")

    def succeed(self, old: "Tracker") -> None:
        """Take over what a tracker with another bandwidth has learned, and spent of alpha."""
        old.buffer.archive()  # which empties the binner
        self.buffer.binner = old.buffer.binner
        self.buffer.watched = old.buffer.watched
        self.buffer.overview = old.buffer.overview
        self.buffer.baseline = old.buffer.baseline
        self.buffer.hold = old.buffer.hold
        self.state.began = old.state.began
        self.periods.policy.first_reading = old.periods.policy.first_reading
        self.periods.policy.is_rate_high = old.periods.policy.is_rate_high
        self.search.best_bound = old.search.best_bound
        self.search.best = old.search.best

    def start(self, time: float) -> None:
        """Begin a new stretch at this time."""
        state = self.state
        self.buffer.restart(time)
        state.began = min(state.began, time)
        warm_up = state.began + self._settings.after - time
        self.search.restart(max(steps_in(warm_up, self.buffer.step), 0))
        self.periods.state.past = ()
        self.excursions.state.outside_since = 0
        state.unbroken = True
        self._schedule(0)

    def look(self, at: float) -> list[Event]:
        """Judge the cells that are complete by now, and schedule the next look."""
        cells = self.buffer.cells_before(at)
        self.looks += 1
        events = self._judge(cells, at)
        self._schedule(cells)
        return events

    def flush(self, latest: float, at: float) -> list[Event]:
        """Judge what the stretch holds up to its `latest` sample."""
        return self._judge(self.buffer.cells_through(latest), at) if self.state.unbroken else []

    def interrupt(self, latest: float, at: float, reason: EndReason) -> list[Event]:
        """End the stretch at its `latest` sample, and with it any period or excursion."""
        self.state.interruption = reason
        if not self.state.unbroken:
            return []
        if reason == "flatline":  # what came after the last change is no signal
            latest = min(latest, self.buffer.time_of(self.buffer.last_change(latest)))
        events = self.flush(latest, at)
        self.state.unbroken = False
        last_cell = min(self.periods.newest, self.buffer.cells_through(latest) - 1)
        events += self.periods.end(last_cell, at, reason)
        return events + self.excursions.end(self.trends[0].points - 1, at, reason)

    def withdraw(self, at: float, reason: Withdrawal) -> list[Event]:
        """End any period or excursion. The stretch stays whole, since samples may only be late."""
        ended = self.periods.end(self.periods.newest, at, reason)
        return ended + self.excursions.withdraw(at, reason)

    def _judge(self, cells: int, at: float) -> list[Event]:
        """Take so many cells as complete, and return the events that the new ones decide."""
        judged_cells = self.buffer.complete
        judged_points = self.trends[0].points
        self._advance(cells)
        if self.buffer.complete == judged_cells:
            return []
        events = self.periods.look(judged_cells, at)
        is_due = self._settings.excursions and self.trends[0].points > judged_points
        if is_due and (excursions := self.excursions.look(judged_points, at)):
            return sorted(events + excursions, key=lambda event: event._order)
        return events

    def _advance(self, cells: int) -> None:
        """Bring the buffer and the trends up to so many complete cells."""
        needed = self.buffer.first_needed
        for trend in self.trends:
            trend.remember(needed)
        self.buffer.advance(cells)
        for trend in self.trends:
            trend.advance()

    @property
    def _spacing(self) -> int:
        """The cells between two regular looks."""
        settings = self._settings
        return 1 if settings.hurries and self.periods.state.onset is None else settings.look_steps

    def _schedule(self, cells: int) -> None:
        """Set the time of the first look that is due after so many cells."""
        due = cells + (self._wholes[0] - cells - 1) % self._spacing + 1
        if cells < self._wholes[0]:
            due = min(due, *(whole for whole in self._wholes if whole > cells))
        self.state.next_look = self.buffer.completion_time(due)
