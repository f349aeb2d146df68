"""Reads one file or pipe, in the format that its first bytes show."""

import re
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Protocol

from stablewatch.connectors.collector import Collector
from stablewatch.connectors.errors import ConnectorError, RecordError
from stablewatch.connectors.formats import tensorboard
from stablewatch.connectors.formats.fields import FieldParser
from stablewatch.connectors.formats.text import TextParser
from stablewatch.connectors.formats.times import ArrivalTime
from stablewatch.connectors.formats.whole import DocumentParser, WorkbookParser
from stablewatch.connectors.items import Item, Parsed, Selection

# JSON that is spread over lines, or an array. A bracketed date starts a table instead.
_DOCUMENT = re.compile(r"\s*(\{ *[\r\n]|\[\s*[\[{\r\n])")


class Parser(Protocol):
    def feed(self, data: bytes, final: bool) -> Iterator[Parsed]: ...

    def idle(self) -> Iterator[Parsed]: ...


class Reader:
    """`arrival` gives the time of samples that have none; a file's old lines have no such time."""

    def __init__(self, stream: str, selection: Selection, arrival: ArrivalTime | None = None):
        self._stream = stream
        self._selection = selection
        self._arrival = arrival
        self._collector = Collector(selection)
        self._parser: Parser | None = None
        self._head = b""
        self._known_header = ""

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
        try:
            return self._collector.collect(self._stream, parse())
        except RecordError as error:
            raise ConnectorError(f"{self._stream}: {error}") from None

    def _choose(self, head: bytes) -> Parser:
        selection = self._selection
        fields = FieldParser(selection, None, sparse=True)
        if tensorboard.is_event_file(head):
            return tensorboard.EventFileParser(fields, selection.time == "wall_time")
        if head.startswith(b"PK\3\4"):
            return WorkbookParser(lambda: TextParser(selection, None, ""))
        if _DOCUMENT.match(head.translate(None, b"\0\xef\xbb\xbf\xfe\xff").decode("latin-1")):
            return DocumentParser(fields, selection)
        return TextParser(selection, self._arrival, self._known_header)


def _end(parser: Parser, final: bool) -> Iterator[Parsed]:
    if final and not isinstance(parser, WorkbookParser):
        yield from parser.idle()
