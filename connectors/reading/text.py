"""Text with one record a line: a table, JSON Lines, a log of pairs, or bare numbers."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, replace

from stablewatch.connectors.errors import AmbiguousError, RecordError, UnfitError
from stablewatch.connectors.formats import TABLES, influx, pairs
from stablewatch.connectors.formats.base import Message
from stablewatch.connectors.formats.table import COMMENTS, LONG_RUN, MOST_PREAMBLE, Header, Supply
from stablewatch.connectors.items import Parsed, Problem, Selection, State
from stablewatch.connectors.limits import LONGEST_LINE, MOST_KEPT_CHARACTERS
from stablewatch.connectors.parsing.cells import is_reading, split
from stablewatch.connectors.parsing.lines import LineSplitter
from stablewatch.connectors.parsing.numbers import as_number, with_unit
from stablewatch.connectors.parsing.times import ArrivalTime
from stablewatch.connectors.reading.choice import Columns, is_log_line
from stablewatch.connectors.reading.messages import FieldParser, decode
from stablewatch.connectors.reading.rows import TableParser

# Rows wait for a later one to show whether 03/04 is in March, or 1,234 above a thousand.
_MOST_HELD = 200_000
_FEWEST_AT_ONCE, _PIECE, _LOOK_AHEAD = 32, 8192, 200
_OPEN_QUOTE = re.compile(r'(^|[,;\t])"[^"]{0,200}$')
_JSON = re.compile(r'\s*\{\s*("|$)')

Line = tuple[int, str]


class TextParser:
    """Raises RecordError where nothing can be read, and yields a Problem for a single line."""

    def __init__(self, selection: Selection, arrival: ArrivalTime | None, header: str = "") -> None:
        self._selection = selection
        self._arrival = arrival
        self._lines = LineSplitter(selection.encoding)
        self._count = 0
        self._fields = FieldParser(selection, arrival, sparse=True)
        self._table: TableParser | None = None
        self._log = pairs.PrintedLog()
        self._kind = ""
        self._parse: Callable[[str, int], Iterable[Parsed]] | None = None
        # A file that was emptied in place goes on without its header.
        self._preamble: list[Line] = [(0, header)] if header else []
        self._held: list[Line] = []
        self._kept = 0  # characters, in the preamble or held
        self._doubt = ""
        self._tried: object = None  # the lines in which a format was last sought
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
            **({"log": asdict(self._log)} if self._kind == "pairs" else {}),
        }

    def restore(self, saved: State) -> None:
        self._lines.restore(saved["lines"])
        self._count, self.header = saved["count"], saved["header"]
        self._choose(saved["kind"])
        self._log = pairs.PrintedLog(**saved.get("log", {}))
        if self._kind == "table":
            self._table = TableParser.restored(saved["parser"], self._selection, saved["labview"])
        else:
            self._fields.restore(saved["parser"])

    @property
    def encoding(self) -> str:
        return self._lines.encoding

    def _choose(self, kind: str) -> None:
        self._kind, self._kept = kind, 0
        self._parse = {"table": self._row, "payloads": self._payload, "pairs": self._pairs}[kind]

    def feed(self, data: bytes, final: bool) -> Iterator[Parsed]:
        text, start = self._lines.feed(data, final), 0
        lines = [] if self._parse else text.split("\n")[:-1]
        while not self._parse and start < len(lines):
            # Looking far ahead tells a table of settings from the data, but takes time.
            stop = start + (_LOOK_AHEAD if len(self._preamble) < _LOOK_AHEAD else MOST_PREAMBLE)
            yield from self._wait(lines[start:stop])
            is_full = len(self._preamble) > MOST_PREAMBLE or self._kept > MOST_KEPT_CHARACTERS
            yield from self._begin("end" if is_full else "more", stop < len(lines) and not is_full)
            start = stop
        yield from self._piece(text[sum(map(len, lines[:start])) + start :])
        if final:
            yield from self._begin("end")
            yield from self.idle()

    def idle(self) -> Iterator[Parsed]:
        """The input has run dry, so nothing will settle a doubt soon enough."""
        yield from self._begin("idle")
        if self._held:
            raise RecordError(self._doubt)
        yield from self._fields.unseen()

    def _wait(self, lines: list[str]) -> Iterator[Parsed]:
        for text in lines:
            self._count += 1
            if len(text) > LONGEST_LINE:
                yield self._too_long()
            elif text.strip(" \t,;"):
                self._kept += len(text)
                before = self._preamble[-1][1] if self._preamble else ""
                if _OPEN_QUOTE.search(before) and before.count('"') % 2 and '"' in text:
                    self._preamble[-1] = self._count, f"{before} {text}"  # a line break in a name
                else:
                    self._preamble.append((self._count, text.lstrip("\ufeff")))

    def _too_long(self) -> Problem:
        return Problem(
            f", line {self._count}", f"it has over {LONGEST_LINE} characters", "too_long"
        )

    def _piece(self, piece: str, may_split: bool = True) -> Iterator[Parsed]:
        table, many = self._table, piece.count("\n", 0, 4 * _PIECE) >= _FEWEST_AT_ONCE
        is_fit = many and not self._held and len(piece) <= LONGEST_LINE
        if table and is_fit and (block := table.block(piece, self._count + 1)):
            self._count += len(block.times)
            yield block
            return
        if table and many and len(piece) > 2 * _PIECE and may_split:
            # An odd row costs only its own part the speed.
            size = _PIECE if len(piece) <= LONGEST_LINE else LONGEST_LINE // 2
            while piece:
                cut = piece.find("\n", size) + 1 or len(piece)
                yield from self._piece(piece[:cut], size > _PIECE and cut <= LONGEST_LINE)
                piece = piece[cut:]
            return
        lines = piece.split("\n")[:-1]
        for text in lines:
            self._count += 1
            yield from (
                [self._too_long()] if len(text) > LONGEST_LINE else self._take((self._count, text))
            )

    def _begin(self, supply: Supply, has_more: bool = False) -> Iterator[Parsed]:
        """Choose the format as soon as the lines so far show it."""
        seen = (len(self._preamble), self._kept, supply)
        if self._parse or not self._preamble or seen == self._tried:
            return
        self._tried, lines = seen, [text for _, text in self._preamble]
        if "\0" in lines[0].rstrip("\0"):
            raise RecordError("this is not text, and in no binary format that is known here")
        kind, places = self._log_lines(lines)
        find_header = next(each for mark, each in TABLES.items() if lines[0].startswith(mark))
        header = None
        try:
            if 2 * len(places) <= len(lines):
                header = find_header(lines, self._is_header, supply)
        except RecordError:
            if not (places or has_more):
                raise
        if header and (header.rows > len(places) or not places):
            self._table, first = TableParser(header, self._selection, self._arrival), header.first
            self._choose("table")
            self.header = lines[first - 1] if first and not header.segments else ""
            self._table.learn_from(header.sample)
        elif places and (2 * len(places) > len(lines) or not has_more or len(places) >= LONG_RUN):
            self._choose(kind)
            first = places[0] if kind == "payloads" else 0
        else:
            return
        backlog, self._preamble = self._preamble[first:], []
        for line in backlog:
            yield from self._take(line)

    def _log_lines(self, lines: list[str]) -> tuple[str, list[int]]:
        """The kind of log that most of the lines would be of, and which they are."""
        is_bare = as_number(lines[0]) is not None or bool(with_unit(lines[0]))
        payloads = [
            index
            for index, line in enumerate(lines)
            if _JSON.match(line) or influx.is_stamped(line) or (is_bare and is_reading(line))
        ]
        log, live = pairs.PrintedLog(), bool(self._arrival)
        printed = [
            index
            for index, line in enumerate(lines if 2 * len(payloads) <= len(lines) else ())
            if not line.startswith(COMMENTS)
            and is_log_line([*log.fields(line)], self._selection, live)
        ]
        self._log = replace(log, counters={}, time=None)
        return ("payloads", payloads) if len(payloads) >= len(printed) else ("pairs", printed)

    def _is_header(self, header: Header) -> bool:
        columns = Columns.find(header.names, header.sample, self._selection, bool(self._arrival))
        row = header.sample + [""] * len(header.names)
        return columns.are_certain(row, self._selection)

    def _payload(self, text: str, _: int) -> Iterable[Parsed]:
        return self._fields.read(decode(text))

    def _pairs(self, text: str, _: int) -> Iterable[Parsed]:
        return self._fields.read([Message(self._log.fields(text))])

    def _row(self, text: str, number: int) -> Iterable[Parsed]:
        assert self._table
        return self._table.parse(text, number)

    def _take(self, line: Line) -> Iterator[Parsed]:
        number, text = line[0], line[1].strip("\0")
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
