"""One watch or group on one stream, with what the agent knows of it besides."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

from stablewatch.connectors.formats.times import SECONDS
from stablewatch.connectors.items import Clock
from stablewatch.monitor.agent import silence
from stablewatch.monitor.agent.silence import Silence
from stablewatch.monitor.config import GroupConfig, WatchConfig
from stablewatch.monitor.events import (
    Ending,
    Event,
    ExcursionEnded,
    SignalBack,
    SignalLost,
    StableEnded,
)
from stablewatch.monitor.group import Group
from stablewatch.monitor.store.packing import Rows
from stablewatch.monitor.units import TimeScale

Key = tuple[str, str]  # the names of a watch and a stream
Condition = Literal["stable", "excursion", "not_stable", "stale", "signal_lost"]


class Emitted(NamedTuple):
    event: Event
    scale: TimeScale


class Watched:
    def __init__(
        self,
        source: str,
        name: str,
        stream: str,
        config: WatchConfig | GroupConfig,
        column: str,
        clock: Clock,
    ) -> None:
        self.source, self.name, self.stream = source, name, stream
        self.config, self.column, self.clock = config, column, clock
        self.scale = TimeScale.of(clock, config.uses_units)
        self.watch = config.build(self.scale, name, stream)
        channels = self.watch.channels if isinstance(self.watch, Group) else {name: self.watch}
        self.channels = dict(sorted(channels.items()))
        self._names, self.watches = list(self.channels), list(self.channels.values())
        self.silence = Silence(len(channels), self._usual_limit(), config.silence is None)
        self.offered = 0
        self.strays = 0  # the latest samples that had another kind of time
        self.periods = 0
        self.warned = False  # of long memory
        self.ongoing: dict[str, tuple[str, float]] = {}  # by type: the event's id and onset

    @property
    def latest(self) -> float:
        return max(watch._latest for watch in self.watches)

    def take(self, rows: Rows, now: float) -> list[Emitted]:
        channel, times, values, setpoints = rows
        watch, events = self.watches[channel], []
        before = watch._samples
        back = self.signal_back(times[0])
        if isinstance(self.watch, Group):
            name = self._names[channel]
            for row, time in enumerate(times):
                setpoint = {name: setpoints[row]} if len(setpoints) else None
                events += self.watch.update(time, {name: values[row]}, setpoint)
        elif len(times) == 1:
            events = watch.update(times[0], values[0], *setpoints)
        else:
            events = watch.update_many(times, values, setpoints if len(setpoints) else None)
        self.offered += len(times)
        # A repeated time or a NaN is no sign of life: a frozen gateway sends those.
        if watch._samples > before and self.silence.hear(channel, now):
            events = back + events
        return self.noted(events) if events else []

    def check(self, now: float, caught_up: float) -> list[Emitted]:
        """End what is in progress, if the stream has stopped."""
        quiet = self.silence
        quiet.note(now, caught_up)
        if now - quiet.heard <= quiet.limit or (quiet.lost and not self.ongoing):
            return []
        quiet.usual_limit = self._usual_limit()  # the sampling interval is known by now
        if not quiet.is_over(now, caught_up) or not math.isfinite(self.latest):
            return []
        lost = [] if quiet.lost else self._signal(SignalLost, self.latest)
        quiet.lost = True
        return self.noted(self.watch._withdraw() + lost)

    def signal_back(self, at: float) -> list[Event]:
        return self._signal(SignalBack, at) if self.silence.lost else []

    def noted(self, events: Iterable[Event]) -> list[Emitted]:
        emitted = [Emitted(event, self.scale) for event in events]
        for event, _ in emitted:
            if isinstance(event, Ending):
                self.ongoing.pop(event.type.removesuffix("_ended"), None)
            elif event.type in ("stable", "excursion"):
                self.ongoing[event.type] = event.id, event.onset
                self.periods += event.type == "stable"
        return emitted

    def condition(self, now: float, caught_up: float | None) -> Condition:
        """`caught_up` is None for input that is not live."""
        if caught_up is not None:
            if self.silence.lost:
                return "signal_lost"
            if self.ongoing and self.silence.is_stale(now, caught_up):
                return "stale"
        if "stable" in self.ongoing:
            return "stable"
        return "excursion" if self.ongoing else "not_stable"

    def snapshot(self) -> dict[str, Any]:
        """Its keys are part of the state folder's format."""
        return {
            "source": self.source,
            "name": self.name,
            "stream": self.stream,
            "column": self.column,
            "clock": self.clock,
            "scale": dataclasses.astuple(self.scale),
            "counts": [self.offered, self.strays, self.periods],
            "ongoing": self.ongoing,
            "latest": self.latest,
            "bandwidth": self.watch.bandwidth,
            "silence": self.silence.state(),
            "watch": self.watch._snapshot(),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Raises SettingError if it was saved with other settings."""
        self.watch.restore(saved["watch"])
        self.offered, self.strays, self.periods = saved["counts"]
        self.ongoing = {kind: (each[0], each[1]) for kind, each in saved["ongoing"].items()}
        self.silence.restore(saved["silence"])
        self.silence.usual_limit = self._usual_limit()

    def _signal(self, kind: type[SignalLost | SignalBack], at: float) -> list[Event]:
        samples = sum(watch._samples for watch in self.watches)
        return [kind(self.name, self.stream, float(at), self.latest, samples)]

    def _usual_limit(self) -> float:
        """By default, the time after which the next sample would follow a gap."""
        if self.config.silence is not None:
            return self.config.seconds("silence")
        if self.scale.unit is None:
            return silence.FOR_STEPS
        gap = max(watch._gap_limit(watch._buffer.interval) for watch in self.watches)
        return max(gap * SECONDS[self.scale.unit], silence.SHORTEST)


def last_words(saved: dict[str, Any]) -> list[Emitted]:
    """End what was in progress in the snapshot of a watch that has been changed or removed."""
    at, kinds = saved["latest"], {"stable": StableEnded, "excursion": ExcursionEnded}
    labels, known = (saved["name"], saved["stream"]), at - saved["bandwidth"]
    events = [
        kinds[kind](*labels, at, onset, max(known, onset), "settings", begun_by)
        for kind, (begun_by, onset) in saved["ongoing"].items()
    ]
    return [Emitted(event, TimeScale(*saved["scale"])) for event in events]
