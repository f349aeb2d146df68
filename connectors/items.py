"""What a source is asked for, and what it delivers."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from stablewatch.connectors.errors import Reason, RecordError, excerpt
from stablewatch.connectors.limits import MOST_STREAMS

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]


class Channel(NamedTuple):
    """A column or field to read, and the one that holds its setpoint, if any."""

    value: str | None
    setpoint: str | None = None


@dataclass(frozen=True)
class Selection:
    """What to read, and how. None stands for the obvious time or value."""

    time: str | None
    channels: tuple[Channel, ...]
    steps: tuple[str, ...] = ()  # columns in which a change starts a fresh period
    stream_field: str | None = None
    usual_values: tuple[str, ...] = ()  # names that make a value obvious
    presets: tuple[str, ...] = ()  # the kinds of signal that an obvious value must be of
    by_steps: bool = False  # whether a count of steps is a more obvious time than a clock
    by_clock: bool = False  # whether some length is in seconds or the like, which steps are not
    learns: bool = False  # whether some value is a training metric, which has a learning rate
    live: bool = False  # whether the input may have been written just now
    holds: bool = False  # whether a reading stands until the next, so that its end is news
    time_unit: str | None = None
    time_format: str | None = None
    timezone: str | None = None
    rate: float | None = None
    decimal: str | None = None
    encoding: str | None = None
    merge: bool = False  # whether the files of a pattern are parts of one stream
    max_streams: int = MOST_STREAMS
    select: tuple[tuple[str, str], ...] = ()  # fields, and the values that a record must have
    scale: float | None = None  # by which the readings are multiplied
    start: str | None = None  # and the end of the part to use, as the user wrote them
    end: str | None = None
    one_sensor: bool = False
    bounded: tuple[Channel, ...] = ()  # those whose valid range is given

    @cached_property
    def reading(self) -> dict[str, object]:
        """The settings on which times and streams depend. Saved progress needs the same ones."""
        names = ("time", "stream_field", "time_unit", "time_format", "timezone", "rate", "decimal")
        given = {
            e: value
            for e in (*names, "encoding", "merge", "scale", "start", "end")
            if (value := getattr(self, e))
        }
        if self.select:
            given["select"] = [list(each) for each in self.select]
        return given | ({"by_steps": True} if self.by_steps and not self.time else {})

    @cached_property
    def values(self) -> dict[str | None, str]:
        """The numbers to read, each with the setting that asks for it."""
        values = dict.fromkeys((each.value for each in self.channels), "value")
        return values | {each.setpoint: "near" for each in self.channels if each.setpoint}

    @cached_property
    def labels(self) -> dict[str, str]:
        """The texts to read, each with the setting that asks for it."""
        named = {self.stream_field: "stream_field"} if self.stream_field else {}
        return dict.fromkeys(self.steps, "step") | named

    @cached_property
    def names(self) -> dict[str, str]:
        """All that the user has named, each with its setting."""
        own = {self.time: "time"} | {name: "select" for name, _ in self.select}
        return {name: each for name, each in (own | self.values).items() if name} | self.labels


class Clock(NamedTuple):
    """Where a stream's times come from. Dates and arrival times are seconds since 1970, UTC."""

    kind: Literal["number", "date", "arrival", "rate"]
    column: str = ""
    unit: str | None = None  # of numbers, where it is known
    origin: int = 0  # taken off numbers that have too many digits for a float

    def is_like(self, other: "Clock") -> bool:
        """Whether times of both can share an axis."""
        return (self.kind, self.unit, self.origin) == (other.kind, other.unit, other.origin)

    def __str__(self) -> str:
        kinds = {"arrival": "arrival times", "rate": "counted at a fixed rate"}
        return kinds.get(self.kind, f"{self.kind}s from {excerpt(self.column)}")


@dataclass(slots=True)
class Samples:
    """A run of one channel's samples, from one stream."""

    stream: str
    channel: Channel
    clock: Clock
    column: str
    # Lists, or arrays where they come from a block.
    times: Any = field(default_factory=list)
    values: Any = field(default_factory=list)
    setpoints: Any = field(default_factory=list)  # if it has them; for a metric, learning rates
    rows: Any = field(default_factory=list)  # their lines, or their order in the batch
    title: str = ""

    def after(self, count: int) -> "Samples":
        """Without the first few."""
        names = ("times", "values", "setpoints", "rows")
        return replace(self, **{name: getattr(self, name)[count:] for name in names})


@dataclass(frozen=True)
class Reset:
    """A change in a step column, or without `step` a reset message."""

    stream: str
    step: str | None = None
    part: str = ""  # of the file or topic, where the stream's name is still to be filled in


@dataclass(frozen=True)
class Lost:
    """The source of this stream, and of those below it, is gone. Without a name: of all."""

    stream: str | None
    is_certain: bool = True  # or else it only means that a held reading may no longer stand


@dataclass(frozen=True)
class Notice:
    """Something about the input that the user should be told once."""

    message: str


@dataclass(frozen=True)
class Problem:
    """A line or payload that was skipped."""

    where: str
    message: str
    reason: Reason = "malformed"
    count: int = 1

    @classmethod
    def of(cls, where: str, error: RecordError) -> Self:
        return cls(where, str(error), error.reason)


@dataclass(frozen=True)
class Refusal:
    """This stream, and those below it, cannot be believed until more of its samples come."""

    stream: str
    message: str  # says what would settle it
    count: int = 1  # of the samples that are passed over
    part: str = ""  # as in a `Reset`


@dataclass(frozen=True)
class Signals:
    """The names of some numbers that could be read. A selection without channels asks for these."""

    names: list[str]
    naming: str = ""  # in long form, the field whose labels they are


Item = Signals | Samples | Reset | Lost | Notice | Problem | Refusal
# JSON values that a reader saves. Their keys are part of the state folder's format.
State = dict[str, Any]
# How far a source has come: the entries that have changed, and None for those that have gone.
Progress = dict[str, Any]
# Returns once the items and the progress are stored, and raises if they are not.
Deliver = Callable[[list[Item], Progress], None]
