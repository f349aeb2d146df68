"""Delimited tables, among the titles, comments and units that people put around them."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from stablewatch.connectors.errors import RecordError
from stablewatch.connectors.parsing.cells import is_datum, split
from stablewatch.connectors.parsing.numbers import is_missing

# A header that has semicolons or tabs may well have commas inside its names.
_DELIMITERS = "\t;|, "
COMMENTS = ("#", "@", "%", "//", "```")
MOST_PREAMBLE = 1000
_ROWS_WITHOUT_HEADER = 3
_HEADER_DISTANCE = 50


class Header(NamedTuple):
    """The names of a table's columns, and what the lines above them declare."""

    delimiter: str
    names: list[str]
    sample: list[str]  # a row
    first: int  # the index of the first line after it
    nan_is_missing: bool = False
    decimal: str | None = None
    segments: list[str] | None = None  # LabVIEW's lines above it, the like of which may come again


# Whether this is sure to be the header. Raises RecordError if it lacks what is to be read.
Check = Callable[[Header], bool]


def find_header(lines: list[str], check: Check, final: bool) -> Header | None:
    """Decide by the last of these lines, or return None to see more."""
    found = _named_header(lines, check) or _header_above_rows(lines, check, final)
    # Campbell loggers write NAN for a reading that is missing.
    return found and found._replace(nan_is_missing=lines[0].lstrip('"').startswith("TOA5"))


def _header_above_rows(lines: list[str], check: Check, final: bool) -> Header | None:
    run = _closing_rows(lines)
    if not final and not (run and run[1] >= _ROWS_WITHOUT_HEADER):
        return None
    if not run:
        return _header_alone(lines, check)

    delimiter, first = run[0], len(lines) - run[1]
    row = split(lines[first], delimiter)
    failures = []
    # Of several lines above the rows, the names come before the units.
    for index in range(first - 1, max(first - 4, -1), -1):
        header = Header(delimiter, names_in(lines[index], delimiter), row, index + 1)
        if _same_width(header.names, row) and not all(map(is_datum, header.names)):
            try:
                check(header)
                return header
            except RecordError as error:
                if not lines[index].startswith(COMMENTS):
                    failures.append(error)
    if failures:
        raise failures[-1]
    numbered = [str(number + 1) for number in range(len(_trimmed(row)))]
    return Header(delimiter, numbered, row, first)


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell.strip()), default=0)]


def names_in(line: str, delimiter: str) -> list[str]:
    """The names in a line, which may itself be a comment."""
    return _trimmed(split(line.lstrip("#%").lstrip(" "), delimiter))


def _same_width(header: list[str], row: list[str]) -> bool:
    return len(_trimmed(row)) <= len(header) <= len(row)


def _named_header(lines: list[str], check: Check) -> Header | None:
    if lines[-1].startswith(COMMENTS):
        return None
    for delimiter in _DELIMITERS:
        row = split(lines[-1], delimiter)
        if len(row) < 2 or not any(map(is_datum, row)):
            continue
        for index in range(len(lines) - 2, max(len(lines) - 2 - _HEADER_DISTANCE, -1), -1):
            header = Header(delimiter, names_in(lines[index], delimiter), row, index + 1)
            with suppress(RecordError):
                if len(header.names) > 1 and _same_width(header.names, row) and check(header):
                    return header
    return None


def _closing_rows(lines: list[str]) -> tuple[str, int] | None:
    """The delimiter and number of the rows of data with which these lines end."""

    def width(line: str, delimiter: str) -> int:
        cells = [cell for cell in split(line, delimiter) if not is_missing(cell)]
        data = sum(map(is_datum, cells))
        enough = (
            data >= 2 or 0 < data == len(cells) or (data and len(cells) == 2 and is_datum(cells[0]))
        )
        return len(split(line, delimiter)) if enough and not line.startswith(COMMENTS) else 0

    widths = {delimiter: width(lines[-1], delimiter) for delimiter in _DELIMITERS}
    splitting = [delimiter for delimiter, cells in widths.items() if cells > 1]
    if not (splitting or widths["\t"]):
        return None
    # 70,5 may be one number or two. A header with one name above it says which.
    single = widths["\t"] == 1 and splitting == [","]
    count, delimiter = 1, splitting[0] if splitting else "\t"
    while count < len(lines) and width(lines[-count - 1], delimiter) == widths[delimiter]:
        count += 1
    if (
        single
        and count < len(lines)
        and "," not in lines[-count - 1]
        and len(lines[-count - 1].split()) == 1
    ):
        delimiter = "\t"
    return delimiter, count


def _header_alone(lines: list[str], check: Check) -> Header:
    """With no good row to go by, take the first line that could be the header."""
    failure = None
    for index, line in enumerate(lines):
        delimiter = next((each for each in _DELIMITERS[:-1] if len(split(line, each)) > 1), "\t")
        try:
            row = split(lines[index + 1], delimiter) if index + 1 < len(lines) else []
            sample = row if any(map(is_datum, row)) else []
            check(header := Header(delimiter, names_in(line, delimiter), sample, index + 1))
            return header
        except RecordError as error:
            failure = failure or (None if line.startswith(COMMENTS) else error)
    raise failure or RecordError("there is no table here, only comments")
