"""Finds where a sensor has stuck or clipped, by its runs of equal readings."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import Annotated, Any, NamedTuple

import numpy as np

from stablewatch.core.arrays import Floats, Mask
from stablewatch.core.grid import rounding
from stablewatch.core.sensor.liveliness import Runs

RECENT_RUNS = 32
# A preset's flatline also takes this many repeats, since a slow stream has a few by chance, and a
# run so many times as long as the longest recent one, since a calm stream has long ones.
FEWEST_REPEATS = 10
_FAR_LONGER = 3
# A lively sensor is stuck once a run has lasted this share of the duration, and is so many times
# as long as its usual rest. The longer a run lasts, the more of a window it would decide.
_LIMITS = (0.1, 6), (0.5, _FAR_LONGER)


class StuckRule(NamedTuple):
    """What a standstill is judged by."""

    duration: float
    resolution: float | None = None  # where it is given
    flatline: float | None = None  # any run that lasts this long is stuck; with 0, none is
    is_score: bool = False
    flatline_may_adapt: bool = False  # whether it gives way where readings are slow or coarse

    @property
    def applies(self) -> bool:
        """Whether any run can count as stuck.

        Readings with a resolution of 0 are exact, and may rest unless a flatline is given.
        """
        return bool(self.flatline) or (self.flatline is None and self.resolution != 0)


@dataclass(slots=True)
class StandstillState:
    """The run of equal readings that is in progress, and the latest that are over."""

    reading: float = math.nan
    since: float = math.nan
    length: int = 0  # in readings
    stuck: bool = False
    # Of the runs that are over. One that was stuck counts as a single reading.
    readings: Annotated[deque[float], RECENT_RUNS] = field(
        default_factory=lambda: deque(maxlen=RECENT_RUNS)
    )
    lengths: Annotated[deque[int], RECENT_RUNS] = field(
        default_factory=lambda: deque(maxlen=RECENT_RUNS)
    )
    # The length that the run in progress is held against. It is 0 until needed, and not stored.
    usual_length: float = field(default=0.0, init=False)


class Standstill:
    """Follows the runs of one stream, and judges each reading by those before it alone."""

    def __init__(self, rule: StuckRule) -> None:
        self.state = StandstillState()
        self._rule = rule
        self._longest = (rule.flatline or math.inf) * (1 - 1e-6)
        self._shortest = min(_LIMITS[0][0] * rule.duration, self._longest)  # that can be stuck

    def judge(self, time: float, reading: float) -> bool:
        """Take one reading, and tell whether the sensor is stuck at it."""
        state = self.state
        if reading != state.reading:
            if state.length:
                state.readings.append(state.reading)
                state.lengths.append(1 if state.stuck else state.length)
            state.reading = reading
            state.since = time
            state.length = 1
            state.stuck = False
            state.usual_length = 0.0
            return False
        state.length += 1
        if time < state.since:  # the clock has gone back
            state.since = time
        if time - state.since >= self._shortest and not state.stuck:
            state.stuck = self._is_too_long(time - state.since, state.length)
        return state.stuck

    def judge_many(self, times: Floats, readings: Floats) -> Mask:
        """Take readings in the order of their times, and tell at which the sensor is stuck."""
        stuck = np.zeros(len(times), bool)
        if not len(times):
            return stuck
        edges = np.concatenate([[0], np.flatnonzero(np.diff(readings)) + 1, [len(times)]])
        starts = edges[:-1]
        stops = edges[1:]
        is_long = (times[stops - 1] - times[starts] >= self._shortest) & (stops - starts > 1)
        is_long[[0, -1]] = True  # these may go on beyond the batch
        done = 0
        for run in np.flatnonzero(is_long).tolist():
            # Runs that are too brief to be stuck are only noted.
            for brief in range(max(done, run - RECENT_RUNS), run):
                self.judge(float(times[starts[brief]]), float(readings[starts[brief]]))
                self.state.length = int(stops[brief] - starts[brief])
            rows = slice(starts[run], stops[run])
            stuck[rows] = self._judge_run(times[rows], float(readings[rows.start]))
            done = run + 1
        return stuck

    def _judge_run(self, times: Floats, reading: float) -> Mask:
        """Take the same reading at each of these times, and tell at which the sensor is stuck."""
        state = self.state
        stuck = np.full(len(times), self.judge(float(times[0]), reading))
        lengths = state.length + np.arange(len(times))
        lasted = times - state.since
        if lasted[-1] >= self._shortest:
            stuck |= self._is_too_long(lasted, lengths)
        state.length = int(lengths[-1])
        state.stuck = bool(stuck[-1])
        return stuck

    def _is_too_long(self, lasted: Any, length: Any) -> Any:
        """Tell whether a run of this time and this many readings is stuck. Both may be arrays."""
        state = self.state
        if not state.usual_length:
            state.usual_length = self._usual_rest()
        too_long = lasted >= self._longest
        if self._rule.flatline_may_adapt:
            too_long &= length > max(FEWEST_REPEATS, _FAR_LONGER * max(state.lengths, default=0))
        for share, factor in _LIMITS:
            has_lasted = lasted >= share * self._rule.duration
            too_long |= has_lasted & (length >= factor * state.usual_length)
        return too_long

    def _usual_rest(self) -> float:
        """Return the readings for which this sensor may well stand still, which may be infinite."""
        rule = self._rule
        state = self.state
        readings = list(state.readings)
        if not readings or rule.resolution == 0:
            return math.inf
        is_at_top = state.reading >= max(readings) or rounding.headroom(state.reading) < math.inf
        if rule.is_score and is_at_top:
            return math.inf
        runs = Runs.of(readings, list(state.lengths), state.reading)
        return runs.usual_rest(rule.resolution)


def without_standstills(
    times: Floats, readings: Floats, rule: StuckRule
) -> tuple[Floats, float | None]:
    """Mark where the sensor of a finished recording was stuck.

    Returns:
        The readings, with each stuck run infinite from its second reading on, and the time at
        which the longest such run began. Without any, that time is None.
    """
    [usable] = np.isfinite(readings).nonzero()
    if not (rule.applies and len(usable)):
        return readings, None
    usable = usable[np.unique(times[usable], return_index=True)[1]]
    stuck = Standstill(rule).judge_many(times[usable], readings[usable])
    if not stuck.any():
        return readings, None
    is_repeat = np.append(False, np.diff(readings[usable]) == 0)
    runs = np.cumsum(~is_repeat)
    faulty = is_repeat & np.isin(runs, runs[stuck])
    marked = readings.copy()
    marked[np.isin(times, times[usable[faulty]])] = np.inf
    longest = np.bincount(runs[faulty]).argmax()
    return marked, float(times[usable[runs.searchsorted(longest)]])


def standstill_note(since: object) -> str:
    """Say that the sensor has been stuck since this time, which is already written out."""
    return f"the readings stand still since {since}, as from a sensor that has stuck or clipped"
