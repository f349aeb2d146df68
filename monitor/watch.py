"""The watch: one stream's samples in, events out."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from stablewatch.core.arrays import as_samples
from stablewatch.core.criteria import Criterion
from stablewatch.core.errors import LARGEST, DataError, SettingError, positive
from stablewatch.core.references import known_curve
from stablewatch.core.settings import (
    TIME_FUZZ,
    Calibration,
    NanRule,
    check_test,
    default_bandwidth,
    default_max_gap,
    nan_rule,
)
from stablewatch.monitor import state
from stablewatch.monitor.cleaning import Cleaner, Rules
from stablewatch.monitor.events import EndReason, Event
from stablewatch.monitor.settings import Settings, given_or
from stablewatch.monitor.status import Status
from stablewatch.monitor.tracker import Tracker

Drop = Literal["late", "invalid", "artefact"]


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
        period: float | Literal["forever"] | None = None,
        horizon: float | None = None,
        every: float | None = None,
        calibration: Calibration = "sequential",
        max_gap: float | None = None,
        resolution: float | None = None,
        nan: NanRule | None = None,
        max_noise: float | None = None,
        excursions: bool = False,
        excursion_alpha: float = 0.05,
        valid: tuple[float, float] | None = None,
        max_rate: float | None = None,
        flatline: float | None = None,
        max_discarded: float = 0.1,
        seed: int = 0,
        name: str = "watch",
        stream: str = "stream",
    ) -> None:
        check_test(criterion, alpha, calibration, seed)
        self.criterion = criterion
        self.duration = positive("duration", duration)
        self.bandwidth = given_or("bandwidth", bandwidth, default_bandwidth(criterion, duration))
        forever = period == "forever"
        self._settings = Settings(
            name=name,
            stream=stream,
            criterion=criterion,
            duration=self.duration,
            bandwidth=self.bandwidth,
            alpha=float(alpha),
            period=given_or("period", None if forever else period, 24 * self.duration),
            forever=forever,
            horizon=given_or("horizon", horizon, 2 * (self.duration + self.bandwidth)),
            every=given_or("every", every, self.bandwidth / 5),
            calibration=calibration,
            max_gap=max_gap,
            resolution=resolution,
            nan=nan_rule(criterion, nan),
            seed=seed,
            max_noise=max_noise,
            excursions=excursions,
            excursion_alpha=excursion_alpha,
            rules=Rules(valid, max_rate, flatline, max_discarded),
        )
        cleans = valid or max_rate or flatline
        self._cleaner = Cleaner(self._settings.rules) if cleans else None
        self._tracker = Tracker(self._settings)
        self._buffer = self._tracker.buffer
        self._harmless_gap = self._gap_limit(interval=0)
        self._lowest = 0 if self._settings.signal.relative else -LARGEST
        self._is_plain = not (self._settings.has_setpoint or callable(self._settings.reference))
        self._latest = -math.inf
        self._samples = self._dropped = 0
        self._drops: dict[Drop, int] = {}  # since the agent last took them

    def __repr__(self) -> str:
        return f"Watch({self.criterion}, duration={self.duration:g}, bandwidth={self.bandwidth:g})"

    def update(self, t: float, value: float | None, setpoint: float | None = None) -> list[Event]:
        """Take one sample, and return the events that it decides. None counts as NaN."""
        curve = None if setpoint is None and self._is_plain else self._curve(setpoint)
        try:
            time, reading = float(t), math.nan if value is None else float(value)
            reference = 0.0 if setpoint is None else float(setpoint)
        except (TypeError, ValueError, OverflowError):
            raise DataError(f"time and value must be numbers, not {t!r} and {value!r}") from None
        # Most samples are of this kind, and `_take` would only add them to the buffer.
        latest, tracker = self._latest, self._tracker
        if (
            latest < time < tracker.next_look
            and time - latest <= self._harmless_gap
            and self._lowest < reading < LARGEST
            and tracker.unbroken
            and self._is_plain
            and not self._cleaner
        ):
            self._buffer.add(time, reading, 0.0)
            self._latest = time
            self._samples += 1
            return []
        if not abs(time) < LARGEST:
            raise DataError(f"time must be finite, not {time}")
        if curve:
            reference = float(curve(time))
        return self._take(time, reading if abs(reference) < LARGEST else reference, reference)

    def update_many(
        self, times: ArrayLike, values: ArrayLike, setpoints: ArrayLike | None = None
    ) -> list[Event]:
        """Take a batch. The events are those of `update`, one sample at a time."""
        moments, readings = as_samples(times, values)
        references = known_curve(self._curve(setpoints) or setpoints, moments)
        readings = np.where(np.abs(references) < LARGEST, readings, references)
        elapsed = np.diff(moments, prepend=-np.inf)
        usable = (self._lowest < readings) & (readings < LARGEST)
        ordinary = usable & (elapsed > 0) & (elapsed <= self._harmless_gap)
        unusual = np.append(np.flatnonzero(~ordinary), len(moments))
        events: list[Event] = []
        index = 0
        while index < len(moments):
            taken = self._samples
            events += self._take(*(float(each[index]) for each in (moments, readings, references)))
            index += 1
            if self._samples > taken and self._tracker.unbroken and not self._cleaner:
                # Until the next look or unusual sample, `_take` would only add to the buffer.
                ahead = moments[index : unusual[unusual.searchsorted(index)]]
                run = slice(index, index + int(ahead.searchsorted(self._tracker.next_look)))
                self._buffer.extend(moments[run], readings[run], references[run])
                self._samples += run.stop - index
                index = run.stop
                self._latest = float(moments[index - 1])
        return events

    def flush(self) -> list[Event]:
        """Look now. Call it when the input has ended, so that its last samples are judged too."""
        return self._tracker.flush(self._latest, self._latest)

    def reset(self) -> list[Event]:
        """Start afresh, as for a new setpoint: no later window reaches back before this."""
        if (baseline := self._buffer.baseline) and baseline.mean is None:
            baseline.begin(math.inf)
        return self._tracker.interrupt(self._latest, self._latest, "reset")

    def state(self) -> dict[str, Any]:
        """All that the watch remembers, as JSON values."""
        return dict(state.as_json(self._snapshot()))

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Go on from the `state` of a watch with the same settings."""
        state.load(self, self._settings, saved)
        self._buffer.forget_errors()

    @property
    def status(self) -> Status:
        """The stream's state, and how far it is from a certificate."""
        return self._tracker.status(self._latest, self._samples, self._dropped)

    def _snapshot(self) -> dict[str, Any]:
        """The state, with its arrays as they are. `restore` takes that too."""
        return state.save(self, self._settings)

    def _withdraw(self) -> list[Event]:
        """End what is in progress, because the samples have stopped."""
        return self._tracker.withdraw(self._latest)

    def _curve(self, setpoint: object) -> Callable[[float], float] | None:
        """The function of time that gives the reference, if there is one."""
        if (setpoint is not None) != self._settings.has_setpoint:
            raise SettingError(
                'give a setpoint with each sample for Near("setpoint", …), and only then'
            )
        reference = self._settings.reference
        return reference if callable(reference) else None

    def _take(self, time: float, reading: float, reference: float) -> list[Event]:
        tracker = self._tracker
        events: list[Event] = []
        elapsed, usable = time - self._latest, self._lowest < reading < LARGEST
        if self._cleaner or not (usable and tracker.unbroken and 0 < elapsed <= self._harmless_gap):
            if reason := self._break_reason(elapsed, reading, usable):
                events = tracker.interrupt(self._latest, time, reason)
            taken = usable and not -self.bandwidth * (1 + TIME_FUZZ) <= elapsed <= 0
            ruling = self._cleaner.judge(time, reading) if taken and self._cleaner else "keep"
            if ruling == "discard" and tracker.unbroken:
                self._buffer.discard(time)
            elif ruling in ("invalid", "flatline"):
                events += tracker.interrupt(self._latest, time, ruling)
            if not taken or ruling != "keep":
                self._dropped += 1
                drop: Drop = "artefact" if taken else "late" if usable else "invalid"
                self._drops[drop] = self._drops.get(drop, 0) + 1
                return events
            baseline = self._buffer.baseline
            if not (tracker.unbroken or (baseline and baseline.takes(time, reading))):
                tracker.start(time)
        if tracker.unbroken:
            if time >= tracker.next_look:
                events += tracker.look(time)
            self._buffer.add(time, reading, reference)
        self._latest = time
        self._samples += 1
        return events

    def _gap_limit(self, interval: float) -> float:
        limit = self._settings.max_gap or default_max_gap(self.bandwidth, interval)
        return limit * (1 + TIME_FUZZ)

    def _break_reason(self, elapsed: float, reading: float, usable: bool) -> EndReason | None:
        if not usable and (self._settings.nan == "block" or not math.isnan(reading)):
            return "invalid"
        if elapsed < -self.bandwidth * (1 + TIME_FUZZ):
            return "clock"
        if self._tracker.unbroken and elapsed > self._gap_limit(self._buffer.interval):
            return "gap"
        return None
