"""The watch: one stream's samples in, events out."""

import math

import numpy as np
from numpy.typing import ArrayLike

from stablewatch.core.arrays import as_samples
from stablewatch.core.criteria import Criterion
from stablewatch.core.errors import LARGEST, DataError, positive
from stablewatch.core.settings import (
    TIME_FUZZ,
    Calibration,
    NanRule,
    check_test,
    default_bandwidth,
    default_max_gap,
    nan_rule,
)
from stablewatch.core.trend import FEWEST_PER_BANDWIDTH
from stablewatch.monitor.buffer import RollingBuffer
from stablewatch.monitor.events import EndReason, Event
from stablewatch.monitor.periods import Periods
from stablewatch.monitor.settings import Settings, given_or
from stablewatch.monitor.status import State, Status


class Watch:
    """Certifies that a stream's trend has met `criterion` for a whole `duration` (δ).

    With the default calibration, the chance of any false certificate within one `period` is at
    most `alpha`, however often the watch looks. It does no I/O and reads no clock: the same
    samples give the same events, in any batching. All lengths are in the unit of the times, and
    docs/settings.md explains each argument.

    >>> from stablewatch.core import Between
    >>> watch = Watch(Between(65, 80), duration=600, bandwidth=60)
    >>> pressure = np.random.default_rng(0).normal(72, 3, 1000)
    >>> [event] = watch.update_many(range(1000), pressure)
    >>> event.type, event.onset, event.window, event.at
    ('stable', 60.0, (60.0, 660.0), 722.0)
    """

    def __init__(
        self,
        criterion: Criterion,
        duration: float,
        bandwidth: float | None = None,
        *,
        alpha: float = 0.05,
        period: float | None = None,
        horizon: float | None = None,
        every: float | None = None,
        calibration: Calibration = "sequential",
        max_gap: float | None = None,
        resolution: float | None = None,
        nan: NanRule | None = None,
        seed: int = 0,
        name: str = "watch",
        stream: str = "stream",
    ) -> None:
        check_test(criterion, alpha, calibration)
        self.criterion = criterion
        self.duration = positive("duration", duration)
        self.bandwidth = given_or("bandwidth", bandwidth, default_bandwidth(criterion, duration))
        self._settings = Settings(
            name=name,
            stream=stream,
            criterion=criterion,
            duration=self.duration,
            bandwidth=self.bandwidth,
            alpha=float(alpha),
            period=given_or("period", period, 24 * self.duration),
            horizon=given_or("horizon", horizon, 2 * (self.duration + self.bandwidth)),
            every=given_or("every", every, self.bandwidth / 5),
            calibration=calibration,
            max_gap=max_gap,
            resolution=resolution,
            nan=nan_rule(criterion, nan),
            seed=seed,
        )
        self._buffer = RollingBuffer(self._settings)
        self._periods = Periods(self._settings, self._buffer)
        self._harmless_gap = self._gap_limit(interval=0)
        self._unbroken = False  # whether the next sample may continue the buffer's stretch
        self._interruption: EndReason | None = None
        self._latest = -math.inf
        self._next_look = math.inf
        self._samples = self._dropped = 0

    def __repr__(self) -> str:
        return f"Watch({self.criterion}, duration={self.duration:g}, bandwidth={self.bandwidth:g})"

    def update(self, t: float, value: float | None) -> list[Event]:
        """Take one sample, and return the events that it decides. None counts as NaN."""
        try:
            time, reading = float(t), math.nan if value is None else float(value)
        except (TypeError, ValueError, OverflowError):
            raise DataError(f"time and value must be numbers, not {t!r} and {value!r}") from None
        if not abs(time) < LARGEST:
            raise DataError(f"time must be finite, not {time}")

        events: list[Event] = []
        elapsed, finite = time - self._latest, abs(reading) < LARGEST
        if not (finite and self._unbroken and 0 < elapsed <= self._harmless_gap):
            reason = self._break_reason(elapsed, reading)
            if reason:
                events = self._interrupt(time, reason)
            if not finite or -self.bandwidth * (1 + TIME_FUZZ) <= elapsed <= 0:
                self._dropped += 1
                return events
            if not self._unbroken:
                self._start(time)
        if time >= self._next_look:
            cells = self._buffer.cells_before(time)
            events += self._periods.look(cells, time)
            self._schedule(cells)
        self._buffer.add(time, reading)
        self._latest = time
        self._samples += 1
        return events

    def update_many(self, times: ArrayLike, values: ArrayLike) -> list[Event]:
        """Take a batch. The events are those of `update`, one sample at a time."""
        moments, readings = as_samples(times, values)
        elapsed = np.diff(moments, prepend=-np.inf)
        ordinary = (elapsed > 0) & (elapsed <= self._harmless_gap) & (np.abs(readings) < LARGEST)
        unusual = np.append(np.flatnonzero(~ordinary), len(moments))
        events: list[Event] = []
        index = 0
        while index < len(moments):
            taken = self._samples
            events += self.update(moments[index], readings[index])
            index += 1
            if self._samples > taken:
                # Until the next look or unusual sample, `update` would only add to the buffer.
                run = moments[index : unusual[unusual.searchsorted(index)]]
                count = int(run.searchsorted(self._next_look))
                self._buffer.extend(run[:count], readings[index : index + count])
                self._samples += count
                index += count
                self._latest = float(moments[index - 1])
        return events

    @property
    def status(self) -> Status:
        """The stream's state, and how far it is from a certificate."""
        buffer, periods, settings = self._buffer, self._periods, self._settings
        tolerance = self.criterion.tolerance
        deviation = onset = bound = None
        waited = self._latest - buffer.origin if self._unbroken else 0.0
        state: State = "gap" if self._interruption else "warming_up"
        if self._unbroken and buffer.points:
            deviation = float(buffer.trend(buffer.points - 1, buffer.points).deviation[0])
            since = periods.stretch_start(buffer.points)
            waited = 2 * self.bandwidth + (buffer.points - since - 1) * settings.smoother.step
            if math.isinf(deviation):
                state, deviation = "gap", None
            elif deviation > tolerance:
                state = "outside"
            else:
                state, onset = "settling", buffer.time_of(since)
                if periods.onset is not None:
                    state = "stable"
                elif periods.verdict and buffer.points - since > settings.window_steps:
                    bound = periods.verdict.upper_bound
                    coarse = 2 * periods.verdict.allowance >= bound - periods.verdict.deviation
                    state = "too_coarse" if coarse else "too_noisy"
        if deviation is None and self._too_slow():
            state = "too_slow"
        return Status(
            state=state,
            progress=min(waited / settings.warm_up, 1.0),
            wait=max(settings.warm_up - waited, 0.0),
            onset=onset,
            deviation=deviation,
            upper_bound=bound,
            best_bound=periods.best_bound if math.isfinite(periods.best_bound) else None,
            tolerance=tolerance,
            interval=buffer.interval or None,
            interruption=self._interruption,
            samples=self._samples,
            dropped=self._dropped,
        )

    def _too_slow(self) -> bool:
        return self._buffer.interval * FEWEST_PER_BANDWIDTH > self.bandwidth * (1 + TIME_FUZZ)

    def _gap_limit(self, interval: float) -> float:
        limit = self._settings.max_gap or default_max_gap(self.bandwidth, interval)
        return limit * (1 + TIME_FUZZ)

    def _break_reason(self, elapsed: float, reading: float) -> EndReason | None:
        if not abs(reading) < LARGEST and (self._settings.nan == "block" or reading == reading):
            return "invalid"
        if elapsed < -self.bandwidth * (1 + TIME_FUZZ):
            return "clock"
        if self._unbroken and elapsed > self._gap_limit(self._buffer.interval):
            return "gap"
        return None

    def _interrupt(self, at: float, reason: EndReason) -> list[Event]:
        """Judge what the stretch still holds, then close it."""
        self._interruption = reason
        if not self._unbroken:
            return []
        self._unbroken = False
        events = self._periods.look(self._buffer.cells_through(self._latest), at)
        return events + self._periods.end(self._buffer.points - 1, at, reason)

    def _start(self, time: float) -> None:
        self._buffer.restart(time)
        self._periods.restart()
        self._unbroken = True
        self._schedule(0)

    def _schedule(self, cells: int) -> None:
        """Space the looks so that one falls on the first moment at which a window is complete."""
        settings = self._settings
        first_window = settings.window_steps + 2 * settings.smoother.margin + 1
        ahead = (first_window - cells - 1) % settings.look_steps + 1
        self._next_look = self._buffer.completion_time(cells + ahead)
