"""Text with one record a line: a table, JSON Lines, a log of pairs, or bare numbers."""

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise

from stablewatch.connectors.errors import AmbiguousError, RecordError, UnfitError
from stablewatch.connectors.formats import TABLES, influx, pairs
from stablewatch.connectors.formats.base import Message
from stablewatch.connectors.formats.table import COMMENTS, MOST_PREAMBLE, Header
from stablewatch.connectors.items import Parsed, Problem, Selection, State
from stablewatch.connectors.limits import LONGEST_LINE, MOST_KEPT_CHARACTERS
from stablewatch.connectors.parsing.cells import split
from stablewatch.connectors.parsing.lines import LineSplitter
from stablewatch.connectors.parsing.numbers import as_number
from stablewatch.connectors.parsing.times import ArrivalTime
from stablewatch.connectors.reading.choice import Columns, is_log_line
from stablewatch.connectors.reading.messages import FieldParser, decode
from stablewatch.connectors.reading.rows import TableParser

# Rows wait for a later one to show whether 03/04 is in March, or 1,234 above a thousand.
_MOST_HELD = 200_000
_FEWEST_AT_ONCE, _PIECE = 32, 8192
_JSON = re.compile(r'\s*\{\s*("|$)')

Line = tuple[int, str]


class TextParser:
    """Raises RecordError where nothing can be read, and yields a Problem for a single line."""

    def __init__(self, selection: Selection, arrival: ArrivalTime | None, header: str = "") -> None:
        self._selection = selection
        self._arrival = arrival
        self._lines = LineSplitter()
        self._count = 0
        self._fields = FieldParser(selection, arrival, sparse=True)
        self._table: TableParser | None = None
        self._kind = ""
        self._parse: Callable[[str, int], Iterable[Parsed]] | None = None
        # A file that was emptied in place goes on without its header.
        self._preamble: list[Line] = [(0, header)] if header else []
        self._held: list[Line] = []
        self._kept = 0  # characters, in the preamble or held
        self._doubt = ""
        self.header = header

    def state(self) -> State | None:
        """None while lines are waiting."""
        if not self._parse or self._held:
            return None
        return {
            "kind": self._kind,
            "lines": self._lines.state(),
            "count": self._count,
            "header": self.header,
            "labview": bool(self._table and self._table.segments),
            "parser": (self._table or self._fields).state(),
        }

    def restore(self, saved: State) -> None:
        self._lines.restore(saved["lines"])
        self._count, self.header = saved["count"], saved["header"]
        self._choose(saved["kind"])
        if self._kind == "table":
            self._table = TableParser.restored(saved["parser"], self._selection, saved["labview"])
        else:
            self._fields.restore(saved["parser"])

    def _choose(self, kind: str) -> None:
        self._kind, self._kept = kind, 0
        self._parse = {"table": self._row, "payloads": self._payload, "pairs": self._pairs}[kind]

    def feed(self, data: bytes, final: bool) -> Iterator[Parsed]:
        yield from self.parse(data, final)
        yield from self.idle() if final else ()

    def parse(self, data: bytes, final: bool) -> Iterator[Parsed]:
        lines = self._lines.feed(data, final)
        # What is not plain costs only its piece the speed, and the header only a small one.
        starts = [0, *range(_PIECE if self._table else _FEWEST_AT_ONCE, len(lines), _PIECE)]
        for start, stop in pairwise([*starts, len(lines)]):
            yield from self._piece(lines[start:stop])
        if final and not self._parse and self._preamble:
            yield from self._begin(final=True)

    def _piece(self, lines: list[str]) -> Iterator[Parsed]:
        table, many = self._table, len(lines) >= _FEWEST_AT_ONCE
        if table and many and not self._held and (block := table.block(lines, self._count + 1)):
            self._count += len(lines)
            yield block
            return
        for text in lines:
            self._count += 1
            if len(text) > LONGEST_LINE:
                message = f"it has over {LONGEST_LINE} characters"
                yield Problem(f", line {self._count}", message, "too_long")
            elif self._parse:
                yield from self._take((self._count, text))
            elif text.strip(" \t,;"):
                self._preamble.append((self._count, text.lstrip("\ufeff")))
                self._kept += len(text)
                full = self._kept > MOST_KEPT_CHARACTERS
                yield from self._begin(full or len(self._preamble) >= MOST_PREAMBLE)

    def idle(self) -> Iterator[Parsed]:
        """The input has run dry, so nothing will settle a doubt soon enough."""
        if self._held:
            raise RecordError(self._doubt)
        yield from self._fields.unseen()

    def _begin(self, final: bool) -> Iterator[Parsed]:
        """Choose the format as soon as the lines so far show it."""
        lines = [text for _, text in self._preamble]
        last, first = lines[-1], len(lines) - 1
        find_header = next(each for mark, each in TABLES.items() if lines[0].startswith(mark))
        if "\0" in last and len(lines) == 1:
            raise RecordError("this is not text, a workbook or a TensorBoard event file")
        if (
            _JSON.match(last)
            or influx.is_stamped(last)
            or (len(lines) == 1 and as_number(last) is not None)
        ):
            self._choose("payloads")
        elif not last.startswith(COMMENTS) and is_log_line(
            [*pairs.pairs_in(last)], self._selection
        ):
            self._choose("pairs")
        elif header := find_header(lines, self._is_header, final):
            self._table = TableParser(header, self._selection, self._arrival)
            self._choose("table")
            first = header.first
            self.header = lines[first - 1] if first and not header.segments else ""
            self._table.learn(last)
        else:
            return
        backlog, self._preamble = self._preamble[first:], []
        for line in backlog:
            yield from self._take(line)

    def _is_header(self, header: Header) -> bool:
        columns = Columns.find(header.names, header.sample, self._selection, bool(self._arrival))
        row = header.sample + [""] * len(header.names)
        return columns.are_certain(row, self._selection)

    def _payload(self, text: str, _: int) -> Iterable[Parsed]:
        return self._fields.read(decode(text))

    def _pairs(self, text: str, _: int) -> Iterable[Parsed]:
        return self._fields.read([Message(pairs.pairs_in(text))])

    def _row(self, text: str, number: int) -> Iterable[Parsed]:
        assert self._table
        return self._table.parse(text, number)

    def _take(self, line: Line) -> Iterator[Parsed]:
        number, text = line
        if not text.strip() or text.startswith(COMMENTS):
            if self._table and '"' not in text:
                cells = split(text.lstrip("#% "), self._table.delimiter)
                if len(cells) == len(self._table.columns.header):
                    self._table.note_units(cells)
            return
        assert self._parse
        try:
            if not self._held:
                yield from self._parse(text, number)
                return
            self._held.append(line)
            self._kept += len(text)
            if not (self._table and self._table.learn(text)):
                return
        except AmbiguousError as error:
            if not self._table:
                yield Problem.of(f", line {number}", error)
                return
            self._held, self._doubt = [line], f"in line {number}, {error}"
            if not self._table.learn(text):
                return
        except UnfitError:
            raise
        except RecordError as error:
            if not self._held:
                yield Problem.of(f", line {number}", error)
            return
        finally:
            if len(self._held) > _MOST_HELD or self._kept > MOST_KEPT_CHARACTERS:
                raise RecordError(self._doubt)
        settled, self._held, self._kept = self._held, [], 0
        for each in settled:
            yield from self._take(each)
