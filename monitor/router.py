"""Hands samples to the watch or group of their stream, and makes that when the stream is new."""

import logging
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from heapq import merge
from itertools import repeat

from stablewatch.connectors.items import Clock, Item, Problem, Reset, Samples
from stablewatch.core.errors import SettingError
from stablewatch.monitor.config import Config, GroupConfig, WatchConfig
from stablewatch.monitor.events import Event
from stablewatch.monitor.group import Group
from stablewatch.monitor.problems import Problems
from stablewatch.monitor.units import TimeScale, choices_made
from stablewatch.monitor.watch import Watch

log = logging.getLogger(__name__)

# It takes this many samples in a row to show what kind of times a stream has. Fewer are strays.
_SETTLED_CLOCK = 3


@dataclass
class Watched:
    """One watch or group on one stream."""

    name: str
    stream: str
    config: WatchConfig | GroupConfig
    column: str
    clock: Clock
    scale: TimeScale
    watch: Watch | Group
    offered: int = 0
    strays: int = 0  # the latest samples that had another kind of time
    periods: int = 0
    warned: bool = False  # of long memory

    def counted(self, events: list[Event]) -> Iterator[tuple["Watched", Event]]:
        for event in events:
            self.periods += event.type == "stable"
            yield self, event


Routed = Iterator[tuple[Watched, Event]]


class Router:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._readers = {source: config.readers_of(source) for source in config.sources}
        self._announced: set[str] = set()
        self.watched: dict[tuple[str, str], Watched] = {}
        self.problems = Problems()

    def route(self, source: str, items: list[Item]) -> Routed:
        batches: list[Samples] = []
        for item in items:
            if isinstance(item, Problem):
                self.problems.add(source, item)
            elif isinstance(item, Samples):
                batches.append(item)
            else:
                yield from self._feed(source, batches)
                batches = []
                yield from self._reset(source, item)
        yield from self._feed(source, batches)

    def flush(self) -> Routed:
        for watched in self.watched.values():
            yield from watched.counted(watched.watch.flush())

    def _reset(self, source: str, reset: Reset) -> Routed:
        """It counts at and below its topic. For a group across topics, any step does."""
        for (name, stream), watched in self.watched.items():
            config = self._readers[source].get(name)
            if config is None or reset.step not in (None, config.step):
                continue
            across = config.streams if isinstance(config, GroupConfig) else []
            below = any(f"{each}/".startswith(f"{reset.stream}/") for each in across or [stream])
            if below or (across and reset.step):
                yield from watched.counted(watched.watch.reset())

    def _feed(self, source: str, batches: list[Samples]) -> Routed:
        for name, config in self._readers[source].items():
            if isinstance(config, GroupConfig):
                yield from self._feed_group(source, name, config, batches)
            else:
                yield from self._feed_watch(source, name, config, batches)

    def _feed_watch(
        self, source: str, name: str, config: WatchConfig, batches: list[Samples]
    ) -> Routed:
        for batch in batches:
            if config.takes(batch) and (
                watched := (yield from self._watched(source, name, batch.stream, batch))
            ):
                assert isinstance(watched.watch, Watch)
                if len(batch.times) == 1:
                    events = watched.watch.update(batch.times[0], batch.values[0], *batch.setpoints)
                else:
                    setpoints = batch.setpoints or None
                    events = watched.watch.update_many(batch.times, batch.values, setpoints)
                yield from watched.counted(events)

    def _feed_group(
        self, source: str, name: str, config: GroupConfig, batches: list[Samples]
    ) -> Routed:
        """Put the channels' samples back in the order of their rows."""
        columns = []
        for batch in batches:
            stream = "+".join(config.streams) or batch.stream
            for channel, settings in config.channels.items():
                if settings.takes(batch) and (
                    watched := (yield from self._watched(source, name, stream, batch))
                ):
                    own = batch.rows, batch.times, batch.values, batch.setpoints or repeat(0.0)
                    columns.append(zip(*own, repeat(channel), repeat(watched), strict=False))
        for _, time, value, setpoint, channel, watched in merge(*columns, key=lambda row: row[0]):
            assert isinstance(watched.watch, Group)
            if self.watched[name, watched.stream] is not watched:
                continue  # it was replaced further on in these rows
            setpoints = {channel: setpoint} if config.channels[channel].channel.setpoint else None
            yield from watched.counted(watched.watch.update(time, {channel: value}, setpoints))

    def _watched(
        self, source: str, name: str, stream: str, batch: Samples
    ) -> Generator[tuple[Watched, Event], None, Watched | None]:
        """Return a batch's watch. One that is replaced for a new clock first ends its period."""
        known = self.watched.get((name, stream))
        try:
            # The obvious column of a training log changes when a validation loss appears.
            switched = known and isinstance(known.watch, Watch) and known.column != batch.column
            if switched or not (known and known.clock.is_like(batch.clock)):
                if known and not switched:
                    known.strays += len(batch.times)
                    if known.strays < _SETTLED_CLOCK <= known.offered:
                        raise SettingError(f"its times are not like those before ({known.clock})")
                fresh = self._new(source, name, stream, batch)
                if known:
                    yield from known.counted(known.watch.reset())
                    fresh.periods = known.periods
                known = self.watched[name, stream] = fresh
        except SettingError as error:
            self.problems.add(source, Problem(batch.stream, str(error)), len(batch.times))
            return None
        known.offered += len(batch.times)
        known.strays = 0
        return known

    def _new(self, source: str, name: str, stream: str, batch: Samples) -> Watched:
        config = self._readers[source][name]
        scale = TimeScale.of(batch.clock, config.uses_units)
        watch = config.build(scale, name, stream)
        message = f"{source}: {choices_made(batch, scale, self._config.sources[source].time)}"
        if message not in self._announced:
            self._announced.add(message)
            log.info("%s", message)
        return Watched(name, stream, config, batch.column, batch.clock, scale, watch)
