"""Reads one file or pipe, in the format that its first line shows."""

from stablewatch.connectors.errors import ConnectorError, RecordError
from stablewatch.connectors.formats.lines import LONGEST_LINE, LineSplitter
from stablewatch.connectors.formats.message import MessageParser
from stablewatch.connectors.formats.scalars import ArrivalTime, as_number
from stablewatch.connectors.formats.table import TableParser
from stablewatch.connectors.items import Collector, Item, Problem, Selection


class Reader:
    """`arrival` gives the time of samples that have none; a file's old lines have no such time."""

    def __init__(self, stream: str, selection: Selection, arrival: ArrivalTime | None = None):
        self._stream = stream
        self._selection = selection
        self._arrival = arrival
        self._lines = LineSplitter()
        self._parser: TableParser | MessageParser | None = None
        self._line_number = 0

    def feed(self, data: bytes, final: bool = False) -> list[Item]:
        """Parse the lines that these bytes complete. A header that does not fit is an error."""
        collector = Collector(self._stream, self._selection)
        for line in self._lines.feed(data, final):
            self._line_number += 1
            if not line.strip() or line.startswith("#"):
                continue
            try:
                if len(line) > LONGEST_LINE:
                    raise RecordError(f"the line is longer than {LONGEST_LINE} characters")
                self._parser = self._parser or self._choose_parser(line)
                record = self._parser.parse(line)
            except RecordError as error:
                if self._parser is None:
                    raise ConnectorError(f"{self._stream}: {error}") from None
                where = f"{self._stream}, line {self._line_number}"
                collector.items.append(Problem(where, str(error)))
                continue
            if record:
                collector.add(record)
        return collector.items

    def _choose_parser(self, line: str) -> TableParser | MessageParser:
        if "\0" in line:
            raise RecordError("this is not text; give CSV or JSON Lines, in UTF-8")
        if line.lstrip().startswith("{") or as_number(line) is not None:
            return MessageParser(self._selection, self._arrival)
        return TableParser(line, self._selection, self._arrival)
