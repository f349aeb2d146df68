"""What formats give. They are not told which field is the time, the value or the stream."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stablewatch.connectors.errors import RecordError
from stablewatch.connectors.items import Clock, Column, Lost, Notice, Reset, State
from stablewatch.connectors.limits import LARGEST_DOCUMENT

HEAD = 12  # bytes that tell a file's format


@dataclass
class Message:
    """Fields that belong together."""

    fields: dict[str, object]
    part: str = ""  # of a topic that carries several streams
    time: tuple[Clock, float] | None = None  # where the format itself says when
    delay: float | None = None  # or how many seconds before its arrival
    clocks: dict[str, object] | None = None  # or that the time is among these, and no other field
    units: dict[str, str] = field(default_factory=dict)
    base: str | None = None  # what the fields' full names begin with


class Measurements(NamedTuple):
    """Many messages in one payload, most of which may be of no interest."""

    messages: list[Message]
    separate: bool  # whether each field is a sensor that reports on its own


class Contents(NamedTuple):
    """The names of all fields that will come."""

    names: list[str]


class Sheets(NamedTuple):
    """Tables as text with tabs, of which one is to be read."""

    texts: Iterable[str]


class Readings(NamedTuple):
    """What a track holds."""

    values: NDArray[Any]  # numbers, dates or texts
    unit: str = ""
    times: tuple[Clock, Column] | None = None  # unless they are in another track of its table
    present: NDArray[np.bool_] | None = None  # where some are missing


class Track(NamedTuple):
    """A channel or column of a binary file. It is read only if it is needed."""

    name: str
    kind: Literal["number", "whole", "date", "text"]
    length: int
    read: Callable[[], Readings]
    table: str = ""  # tracks with the same one have a row in common


class BinaryFormat(NamedTuple):
    """A kind of finished file, which the library of an extra reads."""

    name: str
    extra: str
    matches: Callable[[bytes, str], bool]  # by its first bytes, unpacked, and its suffix
    tracks: Callable[[Path], AbstractContextManager[list[Track]]]


Decoded = Message | Measurements | Contents | Reset | Lost | Notice
# A place in a file, such as ", record 7", and what stands there. A fault in it spoils only that.
Passage = tuple[str, Iterable[Decoded]]


class FileFormat:
    """Gathers the bytes of one file. Raises RecordError where no more can be read."""

    def __init__(self) -> None:
        self._data = bytearray()

    @staticmethod
    def matches(head: bytes) -> bool:
        """`head` is what has come so far, and at least HEAD bytes of a longer file."""
        raise NotImplementedError

    def feed(self, data: bytes, final: bool) -> Iterator[Passage | Sheets]:
        """By default, a file is read whole."""
        self._data += data
        if len(self._data) > LARGEST_DOCUMENT:
            raise RecordError(
                f"a file of this kind may have at most {LARGEST_DOCUMENT} bytes; save it as CSV"
            )
        return self.read(final=True) if final else iter(())

    def read(self, final: bool) -> Iterator[Passage | Sheets]:
        """What the bytes so far hold. Unless they are `final`, no more are there for now."""
        raise NotImplementedError

    def state(self) -> State | None:
        """What `restore` needs to go on from here. None if only the start will do."""
        return None

    def restore(self, saved: State) -> None:
        raise NotImplementedError
