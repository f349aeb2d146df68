"""An xlsx workbook."""

import io
import warnings
from collections.abc import Iterator, Sequence
from datetime import timedelta

from stablewatch.connectors.errors import RecordError
from stablewatch.connectors.formats.base import FileFormat, Sheets


class Workbook(FileFormat):
    """Gives its sheets as if they were saved with tabs."""

    @staticmethod
    def matches(head: bytes) -> bool:
        return head.startswith(b"PK\3\4")

    def read(self, final: bool) -> Iterator[Sheets]:
        if not final:
            raise RecordError("a workbook cannot be followed; use once, or check")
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
        yield Sheets([_as_text(rows) for rows in sheets])


def _as_text(rows: Sequence[Sequence[object]]) -> str:
    def text(cell: object) -> str:
        if isinstance(cell, timedelta):
            return f"{cell.total_seconds()!r}"
        return "" if cell is None else " ".join(str(cell).replace('"', "'").split())

    width = max(map(len, rows), default=0)
    return "\n".join("\t".join(map(text, (*row, *[None] * (width - len(row))))) for row in rows)
