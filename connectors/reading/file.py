"""Reads one file or pipe, in the format that its first bytes show."""

from collections.abc import Iterable, Iterator

from stablewatch.connectors.errors import ConnectorError, RecordError, UnfitError
from stablewatch.connectors.formats import FILES
from stablewatch.connectors.formats.base import HEAD, Entry, Sheets
from stablewatch.connectors.items import Item, Parsed, Problem, Selection, State
from stablewatch.connectors.parsing.times import ArrivalTime
from stablewatch.connectors.reading.collector import Collector, Origin
from stablewatch.connectors.reading.messages import FieldParser
from stablewatch.connectors.reading.text import TextParser


class _FormatParser:
    """Reads a file in one of the formats of FILES."""

    def __init__(self, kind: str, selection: Selection) -> None:
        self._format, self._selection = FILES[kind](), selection
        self._fields = FieldParser(selection, None, sparse=True)

    def state(self) -> State | None:
        return (own := self._format.state()) and own | {"fields": self._fields.state()}

    def restore(self, saved: State) -> None:
        self._format.restore(saved)
        self._fields.restore(saved["fields"])

    def feed(self, data: bytes, final: bool) -> Iterator[Parsed]:
        yield from self._parse(self._format.feed(data, final))
        yield from self._fields.unseen() if final else ()

    def idle(self) -> Iterator[Parsed]:
        yield from self._parse(self._format.read(final=False))
        yield from self._fields.unseen()

    def _parse(self, entries: Iterable[Entry | Sheets]) -> Iterator[Parsed]:
        for entry in entries:
            if isinstance(entry, Sheets):
                yield from self._first_fitting(entry.texts)
                continue
            try:
                yield from self._fields.read(entry[1])
            except UnfitError:
                raise
            except RecordError as error:
                yield Problem.of(entry[0], error)

    def _first_fitting(self, sheets: list[str]) -> list[Parsed]:
        failure = None
        for sheet in sheets:
            try:
                if parsed := list(TextParser(self._selection, None).parse(sheet.encode(), True)):
                    return parsed
            except RecordError as error:
                failure = failure or error
        raise failure or RecordError("the workbook has no samples")


class Reader:
    """`arrival` gives the time of samples that have none; a file's old lines have no such time."""

    def __init__(self, stream: str, selection: Selection, arrival: ArrivalTime | None = None):
        self._stream = stream
        self._selection = selection
        self._arrival = arrival
        self._origin = Origin()
        self._kind = "text"
        self._parser: TextParser | _FormatParser | None = None
        self._head = b""
        self._known_header = ""

    def state(self) -> State | None:
        """What it takes to go on after the bytes so far. None if only the start will do."""
        if not (parser := self._parser and self._parser.state()):
            return None
        return {"kind": self._kind, "parser": parser, **self._origin.state()}

    def restore(self, saved: State) -> None:
        parser = self._begin(saved["kind"], None, "")
        try:
            parser.restore(saved["parser"])
        except RecordError as error:
            raise ConnectorError(f"{self._stream}: {error}") from None
        self._parser, self._origin = parser, Origin(saved)

    def restart(self) -> None:
        """The file has been replaced."""
        if isinstance(self._parser, TextParser):
            self._known_header = self._parser.header
        self._parser, self._head = None, b""
        self._origin.series.clear()

    def feed(self, data: bytes, final: bool = False) -> list[Item]:
        """Parse what these bytes complete. Input that cannot fit the selection is an error."""
        if self._parser is None:
            data = self._head = self._head + data
            is_text = len(data) > 3 and b"\0" not in data and b"\n" in data.lstrip()
            if len(data) < HEAD and not (final or is_text):
                return []
            kind = next((name for name, each in FILES.items() if each.matches(data[:HEAD])), "text")
            self._parser, self._head = self._begin(kind, self._arrival, self._known_header), b""
        return self._collect(self._parser.feed(data, final))

    def idle(self) -> list[Item]:
        """Say that no more bytes are there for now."""
        return self._collect(self._parser.idle()) if self._parser else []

    def _collect(self, parsed: Iterator[Parsed]) -> list[Item]:
        collector = Collector(self._selection, strict=True)
        try:
            collector.add(self._stream, parsed, self._origin)
        except RecordError as error:
            raise ConnectorError(f"{self._stream}: {error}") from None
        return collector.take()

    def _begin(
        self, kind: str, arrival: ArrivalTime | None, header: str
    ) -> TextParser | _FormatParser:
        self._kind, selection = kind, self._selection
        is_text = kind == "text"
        return TextParser(selection, arrival, header) if is_text else _FormatParser(kind, selection)
