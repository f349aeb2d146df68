"""Hands samples to the watch of their stream, and makes that watch when the stream is new."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass

from stablewatch.connectors.items import Clock, Item, Problem, Samples
from stablewatch.core.errors import SettingError
from stablewatch.monitor.config import Config, WatchConfig
from stablewatch.monitor.events import Event
from stablewatch.monitor.problems import Problems
from stablewatch.monitor.units import TimeScale
from stablewatch.monitor.watch import Watch

log = logging.getLogger(__name__)

# A stream that has had fewer samples may have begun with a stray message, and can change its clock.
_SETTLED_CLOCK = 3
_KINDS = {"number": "numbers", "date": "dates", "arrival": "arrival times"}


@dataclass
class Watched:
    """One watch on one stream."""

    name: str
    stream: str
    config: WatchConfig
    clock: Clock
    scale: TimeScale
    watch: Watch
    offered: int = 0
    periods: int = 0
    warned: bool = False  # of long memory

    def counted(self, events: list[Event]) -> Iterator[tuple["Watched", Event]]:
        for event in events:
            self.periods += event.type == "stable"
            yield self, event


class Router:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._watches = {source: config.watches_of(source) for source in config.sources}
        self._announced: set[str] = set()
        self.watched: dict[tuple[str, str], Watched] = {}
        self.problems = Problems()

    def route(self, source: str, item: Item) -> Iterator[tuple[Watched, Event]]:
        if isinstance(item, Problem):
            self.problems.add(source, item)
            return
        for name, config in self._watches[source].items():
            if config.channel != item.channel:
                continue
            try:
                watched = self._watched(source, name, item)
            except SettingError as error:
                self.problems.add(source, Problem(item.stream, str(error)), len(item.times))
                continue
            watched.offered += len(item.times)
            if len(item.times) == 1:
                events = watched.watch.update(item.times[0], item.values[0], *item.setpoints)
            else:
                events = watched.watch.update_many(item.times, item.values, item.setpoints or None)
            yield from watched.counted(events)

    def flush(self) -> Iterator[tuple[Watched, Event]]:
        for watched in self.watched.values():
            yield from watched.counted(watched.watch.flush())

    def _watched(self, source: str, name: str, samples: Samples) -> Watched:
        known, clock = self.watched.get((name, samples.stream)), samples.clock
        if known and known.clock == clock:
            return known
        if known and known.offered >= _SETTLED_CLOCK:
            raise SettingError(f"its times are {_origin(clock)}, after {_origin(known.clock)}")
        config, settings = self._watches[source][name], self._config.sources[source]
        scale = TimeScale.of(clock, samples.times[0], settings.time_unit, config.uses_units)
        watch = config.build(scale, name, samples.stream)
        known = Watched(name, samples.stream, config, clock, scale, watch)
        self.watched[name, samples.stream] = known
        self._announce(source, clock, scale)
        return known

    def _announce(self, source: str, clock: Clock, scale: TimeScale) -> None:
        """Say once what was assumed about the times, since a wrong guess changes every duration."""
        wanted = self._config.sources[source].time
        message = f"{source}: times are {_origin(clock)}"
        if clock.kind == "number" and scale.unit:
            message += f", in {scale.unit}"
        elif clock.kind == "arrival" and wanted:
            message += f" where there is no field {wanted!r}"
        if message not in self._announced:
            self._announced.add(message)
            log.info("%s", message)


def _origin(clock: Clock) -> str:
    return _KINDS[clock.kind] + (f" from {clock.column!r}" if clock.column else "")
