"""What a source is asked for, and what it delivers."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple


class Channel(NamedTuple):
    """A column or field to read, and the one that holds its setpoint, if any."""

    value: str | None
    setpoint: str | None = None


@dataclass(frozen=True)
class Selection:
    """What to read. None stands for the obvious time or value."""

    time: str | None
    channels: tuple[Channel, ...]

    @cached_property
    def values(self) -> tuple[str | None, ...]:
        setpoints = [each.setpoint for each in self.channels if each.setpoint]
        return tuple(dict.fromkeys([each.value for each in self.channels] + setpoints))


class Clock(NamedTuple):
    """Where a stream's times come from. Dates and arrival times are seconds since 1970, UTC."""

    kind: Literal["number", "date", "arrival"]
    column: str = ""


@dataclass
class Samples:
    stream: str
    channel: Channel
    clock: Clock
    times: list[float] = dataclasses.field(default_factory=list)
    values: list[float] = dataclasses.field(default_factory=list)
    setpoints: list[float] = dataclasses.field(default_factory=list)  # if the channel has them


@dataclass(frozen=True)
class Problem:
    """A line or payload that was skipped."""

    where: str
    message: str


class Record(NamedTuple):
    """One line or payload, with the selected values that it holds."""

    clock: Clock
    time: float
    values: dict[str | None, float]


class Collector:
    """Gathers the records of one stream into a batch for each channel."""

    def __init__(self, stream: str, selection: Selection) -> None:
        self._stream = stream
        self._channels = selection.channels
        self._batches: dict[Channel, Samples] = {}
        self.items: list[Item] = []

    def add(self, record: Record) -> None:
        """A reading without its setpoint counts as missing."""
        values = record.values
        for channel in self._channels:
            if channel.value not in values or (channel.setpoint and channel.setpoint not in values):
                continue
            batch = self._batches.get(channel)
            if batch is None or batch.clock != record.clock:
                batch = self._batches[channel] = Samples(self._stream, channel, record.clock)
                self.items.append(batch)
            batch.times.append(record.time)
            batch.values.append(values[channel.value])
            if channel.setpoint:
                batch.setpoints.append(values[channel.setpoint])


Item = Samples | Problem
Deliver = Callable[[list[Item]], None]
