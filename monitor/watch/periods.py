"""What the searches for certified periods share, whatever the criterion."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from stablewatch.core.arrays import Floats, Mask
from stablewatch.core.errors import LARGEST
from stablewatch.core.sequential import Budget
from stablewatch.core.verdict import Verdict
from stablewatch.core.worsening import NEGLIGIBLE, worsening
from stablewatch.monitor.watch.buffer import RollingBuffer
from stablewatch.monitor.watch.events import (
    ChannelSummary,
    EndReason,
    Event,
    PlateauStable,
    Stable,
    StableEnded,
)
from stablewatch.monitor.watch.newest import Newest
from stablewatch.monitor.watch.settings import Settings
from stablewatch.monitor.watch.state import State
from stablewatch.monitor.watch.trend import RollingTrend

REMEMBERED = 20
# A bound that is worked out for many windows at once may differ in its last digits.
SLACK = 1e-7


class Position(NamedTuple):
    """Where the search stands, as of the latest look."""

    deviation: float
    signal: float  # the estimate itself, with its sign
    since: float  # when it came within the tolerance
    wait: float  # the least until a certificate
    is_tested: bool  # whether a whole window is within the tolerance
    discarded: float  # the share of the newest window's samples
    verdict: Verdict | None  # on the newest window, if that is within the tolerance


class Periods(ABC):
    """Keeps `stable` and `stable_ended` in pairs. Places are cells of the buffer."""

    def __init__(self, settings: Settings, buffer: RollingBuffer, coarsest: RollingTrend) -> None:
        self._settings, self._buffer = settings, buffer
        self._newest = Newest(settings, buffer, coarsest)
        self._tolerance, self._length = settings.signal.tolerance, settings.window_steps
        self.onset: float | None = None  # of the period in progress
        self._begun_by = ""  # the id of its event
        self._rung = 0  # which of the bandwidths, or of a drift's lengths, certified it
        self._margin = 0.0  # the margin of error with which it did
        self._through = 0  # the last cell of its window
        self._first_level: float | None = None  # at the start of that window
        self._moves: dict[float, float] = {}  # of the level over the latest few, by their onsets
        self.worsening = False  # whether a metric was, in its last certified window
        self.best_bound = math.inf
        self.best: Verdict | None = None  # the one with that bound
        self.restart()

    def restart(self, earliest: int = 0) -> None:
        self.verdict: Verdict | None = None  # of the latest look that needed one
        self.scatter: float | None = None  # the bound on it, where that stood in the way
        self.past: tuple[tuple[float, float], ...] = ()  # the onsets and ends of the latest few
        self._earliest = earliest  # no window may start before this
        # The cells up to which windows have been screened, and those that may bring a certificate.
        self._screened: tuple[int, list[int]] = 0, []

    def save(self) -> State:
        periods: State = {"onset": self.onset, "begun_by": self._begun_by, "past": self.past}
        tests = {"best_bound": self.best_bound, "verdict": self.verdict, "scatter": self.scatter}
        window = {"rung": self._rung, "margin": self._margin, "through": self._through}
        periods |= {"first_level": self._first_level, "worsening": self.worsening}
        return periods | tests | window | {"earliest": self._earliest, "best": self.best}

    def load(self, saved: State) -> None:
        self.onset, self._begun_by, self.past = saved["onset"], saved["begun_by"], saved["past"]
        self.best_bound, self.verdict = saved["best_bound"], saved["verdict"]
        self.scatter, self._earliest, self.best = saved["scatter"], saved["earliest"], saved["best"]
        self._rung, self._margin, self._through = saved["rung"], saved["margin"], saved["through"]
        self._first_level, self.worsening = saved["first_level"], saved["worsening"]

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

    @abstractmethod
    def quiet_until(self) -> int:
        """No look at fewer cells than this can decide anything, whatever samples are to come."""

    @abstractmethod
    def next_decision(self, known: int) -> int:
        """The same, where the cells up to `known` are in the buffer ahead of their looks."""

    @abstractmethod
    def review(self, judged: int, for_status: bool) -> None:
        """In place of looks that were left out: note what only the status needs of them."""

    def forget_screening(self) -> None:
        self._screened = 0, []

    def conclude(self) -> None:  # noqa: B027
        """Bring `best_bound` up to date."""

    def end(self, cell: int, at: float, reason: EndReason) -> list[Event]:
        if self.onset is None:
            return []
        if (moved := self._moved(cell)) is not None:
            self._moves = dict([*self._moves.items()][1 - REMEMBERED :]) | {self.onset: moved}
        onset, self.onset, self.verdict = self.onset, None, None
        name, stream = self._settings.name, self._settings.stream
        ended = self._buffer.time_of(cell)
        self.past = (*self.past[1 - REMEMBERED :], (onset, ended))
        self._buffer.history.add_period(onset, ended)
        self._earliest = cell + 1  # the next period needs a whole new window
        return [StableEnded(name, stream, at, onset, ended, reason, self._begun_by)]

    def check_new(self, at: float) -> list[Event]:
        """End a period that has just been found, if it is over already."""
        left = None if self.onset is None else self._newest.left_by_now(self._budget)
        return [] if left is None else self.end(max(left, self._through + 1), at, "outside")

    def moved(self, onset: float) -> float | None:
        """How far the level has gone over the period with this onset, from its window on."""
        return self._moved(self.newest) if onset == self.onset else self._moves.get(onset)

    def check_course(self, at: float) -> list[Event]:
        """End a plateau of a training metric that has begun to get worse, and fast."""
        if self.onset is None or self._settings.metric != "training":
            return []
        rate, margin = self._worsening(range(self.newest - self._length, self.newest + 1))
        self.worsening = rate - margin > self._tolerance
        return self.end(self.newest, at, "outside") if self.worsening else []

    def _moved(self, cell: int) -> float | None:
        start = max(cell - self._length // 10, self._buffer.first)
        if self._first_level is None or math.isnan(level := self._buffer.level(start, cell + 1)):
            return None
        return level - self._first_level

    def _worsening(self, window: range) -> tuple[float, float]:
        cells, smoother = self._buffer.cells(window.start, window.stop), self._settings.smoother
        return worsening(smoother.signal, cells, smoother.step)

    def _is_refused(self, window: range) -> bool:
        """Whether a certified window is one in which a training metric gets worse."""
        if not (metric := self._settings.metric):
            return False
        rate, margin = self._worsening(window)
        # Otherwise one window of the many in a rise would be uncertain by chance.
        doubt = 0 if self.worsening and metric == "training" else margin
        self.worsening = rate - doubt > NEGLIGIBLE * self._tolerance
        if is_refused := self.worsening and metric == "training":
            self._earliest = max(self._earliest, window.start + 1)
        return is_refused

    def _may_pass(self, bounds: Floats) -> Mask:
        return bounds - SLACK * np.minimum(np.abs(bounds), LARGEST) < self._tolerance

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
            window=(begin, begin + settings.duration * ((len(window) - 1) / self._length)),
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
        if settings.metric:
            course = "rising" if settings.signal.side < 0 else "falling"
            event = PlateauStable(**vars(event), course=course if self.worsening else "flat")  # type: ignore[arg-type]
        first = buffer.level(window.start, window.start + self._length // 10 + 1)
        self._first_level = None if math.isnan(first) else first
        self._begun_by = event.id
        return event
