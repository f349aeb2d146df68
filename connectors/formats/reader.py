"""Reads one file or pipe, in the format that its first bytes show."""

import re
from collections.abc import Callable, Iterator
from copy import deepcopy
from itertools import chain
from typing import Protocol

from stablewatch.connectors.collector import Collector, Steps
from stablewatch.connectors.errors import ConnectorError, RecordError
from stablewatch.connectors.formats import tensorboard
from stablewatch.connectors.formats.fields import FieldParser
from stablewatch.connectors.formats.text import TextParser
from stablewatch.connectors.formats.times import ArrivalTime
from stablewatch.connectors.formats.whole import DocumentParser, WorkbookParser
from stablewatch.connectors.items import Item, Parsed, Selection, State

# JSON that is spread over lines, or an array. A bracketed date starts a table instead.
_DOCUMENT = re.compile(r"\s*(\{ *[\r\n]|\[\s*[\[{\r\n])")


class Parser(Protocol):
    def feed(self, data: bytes, final: bool) -> Iterator[Parsed]: ...

    def idle(self) -> Iterator[Parsed]: ...

    def state(self) -> State | None: ...


class Reader:
    """`arrival` gives the time of samples that have none; a file's old lines have no such time."""

    def __init__(self, stream: str, selection: Selection, arrival: ArrivalTime | None = None):
        self._stream = stream
        self._selection = selection
        self._arrival = arrival
        self._steps: Steps = {}
        self._parser: Parser | None = None
        self._head = b""
        self._known_header = ""

    def state(self) -> State | None:
        """What it takes to go on after the bytes so far. None if only the start will do."""
        if not (parser := self._parser and self._parser.state()):
            return None
        kind = "text" if isinstance(self._parser, TextParser) else "tensorboard"
        return {"kind": kind, "parser": parser, "steps": deepcopy(self._steps)}

    def restore(self, saved: State) -> None:
        parser = (
            TextParser(self._selection, None, "") if saved["kind"] == "text" else self._events()
        )
        try:
            parser.restore(saved["parser"])
        except RecordError as error:
            raise ConnectorError(f"{self._stream}: {error}") from None
        self._parser, self._steps = parser, deepcopy(saved["steps"])

    def restart(self) -> None:
        """The file has been replaced."""
        if isinstance(self._parser, TextParser):
            self._known_header = self._parser.header
        self._parser, self._head = None, b""

    def feed(self, data: bytes, final: bool = False) -> list[Item]:
        """Parse what these bytes complete. Input that cannot fit the selection is an error."""
        if self._parser is None:
            data = self._head = self._head + data
            is_text = len(data) > 3 and b"\0" not in data and b"\n" in data.lstrip()
            if len(data) < tensorboard.HEADER and not (final or is_text):
                return []
            self._parser, self._head = self._choose(data[: tensorboard.HEADER]), b""
        parser = self._parser
        return self._collect(lambda: chain(parser.feed(data, final), _end(parser, final)))

    def idle(self) -> list[Item]:
        """Say that no more bytes are there for now."""
        return self._collect(self._parser.idle) if self._parser else []

    def _collect(self, parse: Callable[[], Iterator[Parsed]]) -> list[Item]:
        collector = Collector(self._selection)
        try:
            collector.add(self._stream, parse(), self._steps)
        except RecordError as error:
            raise ConnectorError(f"{self._stream}: {error}") from None
        return collector.take()

    def _choose(self, head: bytes) -> Parser:
        selection = self._selection
        if tensorboard.is_event_file(head):
            return self._events()
        if head.startswith(b"PK\3\4"):
            return WorkbookParser(lambda: TextParser(selection, None, ""))
        if _DOCUMENT.match(head.translate(None, b"\0\xef\xbb\xbf\xfe\xff").decode("latin-1")):
            return DocumentParser(FieldParser(selection, None, sparse=True), selection)
        return TextParser(selection, self._arrival, self._known_header)

    def _events(self) -> tensorboard.EventFileParser:
        fields = FieldParser(self._selection, None, sparse=True)
        return tensorboard.EventFileParser(fields, self._selection.time == "wall_time")


def _end(parser: Parser, final: bool) -> Iterator[Parsed]:
    if final and not isinstance(parser, WorkbookParser):
        yield from parser.idle()
