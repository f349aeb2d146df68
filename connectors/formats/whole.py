"""Formats that can only be read whole: a JSON document such as trainer_state.json, and xlsx."""

import io
import json
import warnings
from collections.abc import Callable, Iterator, Sequence
from datetime import timedelta

from stablewatch.connectors.errors import RecordError
from stablewatch.connectors.formats.fields import FieldParser
from stablewatch.connectors.formats.payloads import parse_json
from stablewatch.connectors.formats.text import TextParser
from stablewatch.connectors.items import Parsed, Problem, Selection
from stablewatch.connectors.limits import LARGEST_DOCUMENT


class _Whole:
    def __init__(self) -> None:
        self._data = bytearray()

    def state(self) -> None:
        """There is no place inside such a file to go on from."""

    def _add(self, data: bytes) -> None:
        self._data += data
        if len(self._data) > LARGEST_DOCUMENT:
            raise RecordError(
                f"a file of this kind may have at most {LARGEST_DOCUMENT} bytes; save it as CSV"
            )


class DocumentParser(_Whole):
    """A writer replaces the whole document, so one that does not parse is taken as unfinished."""

    def __init__(self, fields: FieldParser, selection: Selection) -> None:
        super().__init__()
        self._fields = fields
        self._selection = selection
        self._tried = 0

    def feed(self, data: bytes, final: bool) -> Iterator[Parsed]:
        self._add(data)
        return self._read(final) if final else iter(())

    def idle(self) -> Iterator[Parsed]:
        yield from self._read(final=False)
        yield from self._fields.unseen()

    def _read(self, final: bool) -> Iterator[Parsed]:
        if not self._data.strip() or (len(self._data) == self._tried and not final):
            return
        self._tried = len(self._data)
        try:
            document = json.loads(self._data)
        except (ValueError, RecursionError) as error:
            if final:
                raise RecordError(f"this is not valid JSON ({error})") from None
            return
        self._data.clear()
        history = document.get("log_history", document) if isinstance(document, dict) else document
        listed = isinstance(history, list) and all(isinstance(each, dict) for each in history)
        if listed:
            self._fields.prefer({name: 0 for entry in history for name in entry})
        for number, entry in enumerate(history if listed else [history], 1):
            try:
                yield from parse_json(entry, self._fields, self._selection)
            except RecordError as error:
                yield Problem.of(f", entry {number}", error)


class WorkbookParser(_Whole):
    """Reads the first sheet that holds the selection, as if it were saved with tabs."""

    def __init__(self, text_parser: Callable[[], TextParser]) -> None:
        super().__init__()
        self._text_parser = text_parser

    def feed(self, data: bytes, final: bool) -> Iterator[Parsed]:
        self._add(data)
        return self._read() if final else iter(())

    def idle(self) -> Iterator[Parsed]:
        raise RecordError("a workbook cannot be followed; use once, or check")

    def _read(self) -> Iterator[Parsed]:
        failure = None
        for sheet in self._sheets():
            try:
                if parsed := list(self._text_parser().feed(sheet.encode(), final=True)):
                    return iter(parsed)
            except RecordError as error:
                failure = failure or error
        raise failure or RecordError("the workbook has no samples")

    def _sheets(self) -> list[str]:
        import openpyxl

        try:
            with warnings.catch_warnings(action="ignore"):
                book = openpyxl.load_workbook(
                    io.BytesIO(self._data), read_only=True, data_only=True
                )
                for sheet in book.worksheets:
                    sheet.reset_dimensions()  # loggers state them wrongly
                sheets = [list(sheet.iter_rows(values_only=True)) for sheet in book.worksheets]
        except Exception:  # openpyxl lets through whatever its zip and XML readers raise
            raise RecordError("this is no xlsx workbook that can be read; save it as CSV") from None
        return [_as_text(rows) for rows in sheets]


def _as_text(rows: Sequence[Sequence[object]]) -> str:
    def text(cell: object) -> str:
        if isinstance(cell, timedelta):
            return f"{cell.total_seconds()!r}"
        return "" if cell is None else " ".join(str(cell).replace('"', "'").split())

    width = max(map(len, rows), default=0)
    return "\n".join("\t".join(map(text, (*row, *[None] * (width - len(row))))) for row in rows)
