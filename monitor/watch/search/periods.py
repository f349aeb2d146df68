"""Turns what the search finds into `stable` and `stable_ended`."""

import math
from dataclasses import dataclass, field

from stablewatch.core.criteria import Between
from stablewatch.core.grid.cells import DISCARDED
from stablewatch.core.noise.estimate import Verdict
from stablewatch.core.sequential.search import Certified, End, Search, Window
from stablewatch.monitor.watch.events import (
    ChannelSummary,
    DriftSummary,
    EndReason,
    Event,
    Stable,
    StableEnded,
)
from stablewatch.monitor.watch.intake.buffer import RollingBuffer
from stablewatch.monitor.watch.search.newest import Newest
from stablewatch.monitor.watch.search.plateau import PlateauPolicy, Policy
from stablewatch.monitor.watch.settings import Settings

_REMEMBERED = 20  # periods
_EDGE = 10  # The level at either end of a period is that of this part of a duration.


@dataclass(slots=True)
class PeriodsState:
    """The period in progress, and the latest that are over."""

    onset: float | None = None  # None while none is in progress
    safe_onset: float = math.inf  # of the period in progress
    begun_by: str = ""  # the id of its event
    certified: Certified = field(default_factory=lambda: Certified(0, 0.0, 0))
    first_level: float | None = None  # at the start of its window
    past: tuple[tuple[float, float], ...] = ()  # onsets and ends, in this stretch


class Periods:
    """Begins and ends the certified periods of one stream. Places are cells of the buffer."""

    def __init__(self, settings: Settings, buffer: RollingBuffer, search: Search) -> None:
        self.state = PeriodsState()
        self.policy = PlateauPolicy(settings, buffer) if settings.metric else Policy()
        self._settings = settings
        self._buffer = buffer
        self._search = search
        self._newest = Newest(search, buffer)
        self._moves: dict[float, float] = {}  # of the level over the latest few, by their onsets

    @property
    def current(self) -> Certified | None:
        """The window that began the period in progress, if there is one."""
        return None if self.state.onset is None else self.state.certified

    @property
    def newest(self) -> int:
        """The last cell that is known to be in the period in progress."""
        return self._buffer.complete - 1 - self._search.reaches[self.state.certified.scale]

    def look(self, judged: int, at: float) -> list[Event]:
        """Begin and end the periods that the cells after the first `judged` have decided."""
        events: list[Event] = []
        state = self.state
        search = self._search
        while judged < self._buffer.complete:
            if state.onset is None and (window := search.first(judged)):
                judged = window.decided
                if self.policy.accepts(window.cells):
                    events.append(self._begin(window, at))
                else:
                    search.earliest = max(search.earliest, window.cells.start + 1)
            elif state.onset is not None and (end := self.find_end(judged)):
                judged = end.decided
                events += self.end(search.dated(state.certified, end).cell, at, end.reason)
            else:
                break
        if events and state.onset is not None:
            # A period that has just been found may be over already.
            left = self._newest.left_by_now()
            if left is not None:
                events += self.end(max(left, state.certified.through + 1), at, "outside")
        if state.onset is not None and self.policy.refuses:
            latest = range(self.newest - search.length, self.newest + 1)
            if self.policy.ends(latest):
                events += self.end(self.newest, at, "outside")
        return events

    def find_end(self, judged: int) -> End | None:
        """Return where the period ends: by the search, or sooner by the newest readings."""
        certified = self.state.certified
        end = self._search.end(certified, judged)
        if not self._settings.is_free:
            return end  # A bandwidth that the user gave says that what is faster is noise.
        departure = self._newest.departure(judged, end.decided if end else self._buffer.complete)
        if not departure:
            return end
        sooner = End(departure.certain + 1, max(departure.left, certified.through + 1), "outside")
        return min(end or sooner, sooner)

    def end(self, cell: int, at: float, reason: EndReason) -> list[Event]:
        """End the period in progress at this cell, if there is one."""
        state = self.state
        onset = state.onset
        if onset is None:
            return []
        if (moved := self._moved(cell)) is not None:
            self._moves = dict([*self._moves.items()][1 - _REMEMBERED :]) | {onset: moved}
        ended = max(self._buffer.time_of(cell), onset)  # a standstill may have begun before it
        state.onset = None
        state.past = (*state.past[1 - _REMEMBERED :], (onset, ended))
        self._buffer.overview.add_period(onset, ended)
        self._search.latest = None
        self._search.earliest = cell + 1  # the next period needs a whole new window
        labels = self._settings.name, self._settings.stream
        return [StableEnded(*labels, at, onset, ended, reason, state.begun_by)]

    def summary(self, begin: float, end: float) -> ChannelSummary | None:
        """Sum up a group's window between these times, or return None if it is not certified."""
        search = self._search
        start, stop = self._buffer.cells_over(begin, end)
        window = search.given(start, stop)
        if not window:
            return None
        uncertainty = self._buffer.uncertainty(start, stop, self._settings.alpha)
        verdict = window.verdict
        level = self._buffer.level(start, stop)
        discarded = self._discarded(start, stop, window.scale)
        bounds = verdict.deviation, verdict.bound, search.tolerance, verdict.p_value
        if search.statistic.is_smoothed:
            baseline = self._buffer.baseline_level
            return ChannelSummary(level, uncertainty, *bounds, discarded, baseline=baseline)
        averaged_over = 2 * search.bandwidths[window.scale]
        return DriftSummary(level, uncertainty, *bounds, discarded, averaged_over)

    def moved(self, onset: float) -> float | None:
        """Return how far the level has gone over the period with this onset, from its window on."""
        return self._moved(self.newest) if onset == self.state.onset else self._moves.get(onset)

    def _moved(self, cell: int) -> float | None:
        """Return how far the level has gone in the period in progress, up to this cell."""
        if self.state.first_level is None:
            return None
        start = max(cell - self._search.length // _EDGE, self._buffer.first)
        level = self._buffer.level(start, cell + 1)
        return None if math.isnan(level) else level - self.state.first_level

    def _discarded(self, start: int, stop: int, scale: int) -> int:
        """Count the artefacts in all the cells that a window rests on."""
        reach = self._search.reaches[scale]
        return int(self._buffer.sums(start - reach, stop + reach)[DISCARDED].sum())

    def _begin(self, window: Window, at: float) -> Stable:
        """Begin a period with this certified window, and return its event."""
        _, scale, cells, verdict = window
        event = self.policy.described(self._certificate(window, at))
        level = self._buffer.level(cells.start, cells.start + self._search.length // _EDGE + 1)
        state = self.state
        state.onset = event.onset
        state.safe_onset = event.safe_onset
        state.begun_by = event.id
        state.certified = Certified(scale, verdict.bound - verdict.deviation, cells[-1])
        state.first_level = None if math.isnan(level) else level
        return event

    def _certificate(self, window: Window, at: float) -> Stable:
        settings = self._settings
        buffer = self._buffer
        search = self._search
        _, scale, cells, verdict = window
        onsets = search.onsets(window, settings.horizon, settings.horizon_steps)
        begin = buffer.time_of(cells.start)
        return Stable(
            watch=settings.name,
            stream=settings.stream,
            at=at,
            onset=buffer.time_of(onsets.likely),
            window=(begin, begin + search.span(window)),
            best_onset=buffer.time_of(onsets.best),
            safe_onset=buffer.time_of(onsets.safe),
            deviation=verdict.deviation,
            upper_bound=verdict.bound,
            tolerance=search.tolerance,
            level=buffer.level(cells.start, cells.stop),
            duration=settings.duration,
            bandwidth=search.bandwidths[scale],
            alpha=settings.alpha,
            p_value=verdict.p_value,
            calibration=settings.calibration,
            discarded=self._discarded(cells.start, cells.stop, scale),
            trend_range=self._trend_range(verdict),
            baseline=buffer.baseline_level,
        )

    def _trend_range(self, verdict: Verdict) -> tuple[float, float] | None:
        """Return the levels that a window's trend may have reached, if the criterion is a range."""
        signals = verdict.trend_range()
        if not (signals and isinstance(self._settings.criterion, Between)):
            return None
        centre = self._search.statistic.centre
        return centre + signals[0], centre + signals[1]
