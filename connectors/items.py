"""What a source is asked for, and what it delivers."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple


@dataclass(frozen=True)
class Selection:
    """The columns or fields to read. None stands for the obvious one."""

    time: str | None
    values: tuple[str | None, ...]


class Clock(NamedTuple):
    """Where a stream's times come from. Dates and arrival times are seconds since 1970, UTC."""

    kind: Literal["number", "date", "arrival"]
    column: str = ""


@dataclass
class Samples:
    stream: str
    value: str | None  # as it stands in the selection
    clock: Clock
    times: list[float] = dataclasses.field(default_factory=list)
    values: list[float] = dataclasses.field(default_factory=list)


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


Item = Samples | Problem
Deliver = Callable[[list[Item]], None]
