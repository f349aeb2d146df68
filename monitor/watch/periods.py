"""What the searches for certified periods share, whatever the criterion."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

from stablewatch.core.sequential import Budget
from stablewatch.core.verdict import Verdict
from stablewatch.monitor.watch.buffer import RollingBuffer
from stablewatch.monitor.watch.events import ChannelSummary, EndReason, Event, Stable, StableEnded
from stablewatch.monitor.watch.settings import Settings
from stablewatch.monitor.watch.state import State

REMEMBERED = 20


class Position(NamedTuple):
    """Where the search stands, as of the latest look."""

    deviation: float
    since: float  # when it came within the tolerance
    wait: float  # the least until a certificate
    is_tested: bool  # whether a whole window is within the tolerance
    discarded: float  # the share of the newest window's samples


class Periods(ABC):
    """Keeps `stable` and `stable_ended` in pairs. Places are cells of the buffer."""

    def __init__(self, settings: Settings, buffer: RollingBuffer) -> None:
        self._settings, self._buffer = settings, buffer
        self._tolerance, self._length = settings.signal.tolerance, settings.window_steps
        self.onset: float | None = None  # of the period in progress
        self._begun_by = ""  # the id of its event
        self._rung = 0  # which of the bandwidths, or of a drift's lengths, certified it
        self._margin = 0.0  # the margin of error with which it did
        self._through = 0  # the last cell of its window
        self.best_bound = math.inf
        self.best: Verdict | None = None  # the one with that bound
        self.restart()

    def restart(self) -> None:
        self.verdict: Verdict | None = None  # of the latest look that needed one
        self.scatter: float | None = None  # the bound on it, where that stood in the way
        self.past: tuple[tuple[float, float], ...] = ()  # the onsets and ends of the latest few
        self._earliest = 0  # no window may start before this

    def save(self) -> State:
        periods = {"onset": self.onset, "begun_by": self._begun_by, "past": self.past}
        tests = {"best_bound": self.best_bound, "verdict": self.verdict, "scatter": self.scatter}
        window = {"rung": self._rung, "margin": self._margin, "through": self._through}
        return periods | tests | window | {"earliest": self._earliest, "best": self.best}

    def load(self, saved: State) -> None:
        self.onset, self._begun_by, self.past = saved["onset"], saved["begun_by"], saved["past"]
        self.best_bound, self.verdict = saved["best_bound"], saved["verdict"]
        self.scatter, self._earliest, self.best = saved["scatter"], saved["earliest"], saved["best"]
        self._rung, self._margin, self._through = saved["rung"], saved["margin"], saved["through"]

    @abstractmethod
    def look(self, judged: int, at: float) -> list[Event]:
        """Go through what the cells after the first `judged` have made final."""

    @abstractmethod
    def position(self) -> Position | None:
        """None while there is no estimate."""

    @abstractmethod
    def certify(self, begin: float, end: float) -> ChannelSummary | None:
        """Judge one given window of the period in progress, for a group."""

    @property
    @abstractmethod
    def newest(self) -> int:
        """The last cell that is known to be in the period in progress."""

    def is_close(self) -> bool:
        """Whether a certificate may be due before the next regular look."""
        return False

    def conclude(self) -> None:  # noqa: B027
        """Bring `best_bound` up to date."""

    def end(self, cell: int, at: float, reason: EndReason) -> list[Event]:
        if self.onset is None:
            return []
        onset, self.onset, self.verdict = self.onset, None, None
        name, stream = self._settings.name, self._settings.stream
        ended = self._buffer.time_of(cell)
        self.past = (*self.past[1 - REMEMBERED :], (onset, ended))
        self._earliest = cell + 1  # the next period needs a whole new window
        return [StableEnded(name, stream, at, onset, ended, reason, self._begun_by)]

    def _note(self, verdict: Verdict) -> None:
        if verdict.bound < self.best_bound:
            self.best_bound, self.best = verdict.bound, verdict

    @property
    def _budget(self) -> Budget:
        return self._settings.budget(self._settings.alpha, self._buffer.watched)

    def _begin(
        self, verdict: Verdict, at: float, window: range, onsets: tuple[int, int], bandwidth: float
    ) -> Stable:
        """`onsets` are the first cell within the tolerance, and the first of a near-best window."""
        settings, buffer = self._settings, self._buffer
        self.onset, begin = buffer.time_of(onsets[0]), buffer.time_of(window.start)
        self._margin, self._through = verdict.bound - verdict.deviation, window[-1]
        reach = 0 if settings.is_drift else round(bandwidth / settings.smoother.step)
        cells = window.start - reach, window.stop + reach
        event = Stable(
            watch=settings.name,
            stream=settings.stream,
            at=at,
            onset=self.onset,
            window=(begin, begin + settings.duration * ((len(window) - 1) // self._length)),
            best_onset=buffer.time_of(onsets[1]),
            deviation=verdict.deviation,
            upper_bound=verdict.bound,
            tolerance=self._tolerance,
            level=buffer.level(window.start, window.stop),
            duration=settings.duration,
            bandwidth=bandwidth,
            alpha=settings.alpha,
            p_value=verdict.p_value,
            calibration=settings.calibration,
            discarded=int(buffer.discarded(*cells, cells[1] - cells[0])[0][0]),
        )
        self._begun_by = event.id
        return event
