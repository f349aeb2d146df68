"""Finds where a table begins, among the titles, comments and units that people put around it."""

import dataclasses
from typing import NamedTuple

from stablewatch.connectors.errors import RecordError
from stablewatch.connectors.formats.columns import Columns, is_datum, split
from stablewatch.connectors.formats.names import obvious_time
from stablewatch.connectors.formats.numbers import NumberReader, is_missing, is_number
from stablewatch.connectors.items import Selection

# A header that has semicolons or tabs may well have commas inside its names.
_DELIMITERS = "\t;|, "
COMMENTS = ("#", "@", "%", "//", "```")
MOST_PREAMBLE = 1000
_ROWS_WITHOUT_HEADER = 3
_HEADER_DISTANCE = 50


class Start(NamedTuple):
    columns: Columns
    first: int  # the index of the first line after the header
    selection: Selection  # with what the preamble declares
    nan_is_missing: bool


def find_start(lines: list[str], selection: Selection, live: bool, final: bool) -> Start | None:
    """Decide by the last of these lines, or return None to see more.

    A header counts once a row below it has numbers where the selection expects them. Raises
    RecordError when there is a table, but the selection is not in it.
    """
    if lines[0].startswith("LabVIEW Measurement"):
        return _labview(lines, selection, live, final)
    # Campbell loggers write NAN for a reading that is missing.
    campbell = lines[0].lstrip('"').startswith("TOA5")
    if found := _named_header(lines, selection, live):
        return Start(*found, selection, campbell)
    run = _closing_rows(lines)
    if not final and not (run and run[1] >= _ROWS_WITHOUT_HEADER):
        return None
    if not run:
        return Start(*_header_alone(lines, selection, live), selection, campbell)

    delimiter, first = run[0], len(lines) - run[1]
    row = split(lines[first], delimiter)
    failures = []
    # Of several lines above the rows, the names come before the units.
    for index in range(first - 1, max(first - 4, -1), -1):
        header = _cells(lines[index], delimiter)
        if _same_width(header, row) and not all(map(is_datum, header)):
            try:
                return Start(
                    Columns.find(delimiter, header, row, selection, live),
                    index + 1,
                    selection,
                    campbell,
                )
            except RecordError as error:
                if not lines[index].startswith(COMMENTS):
                    failures.append(error)
    if failures:
        raise failures[-1]
    numbered = [str(number + 1) for number in range(len(_trimmed(row)))]
    return Start(Columns.find(delimiter, numbered, row, selection, live), first, selection, False)


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell.strip()), default=0)]


def _cells(line: str, delimiter: str) -> list[str]:
    """The names in a line, which may itself be a comment."""
    return _trimmed(split(line.lstrip("#%").lstrip(" "), delimiter))


def _same_width(header: list[str], row: list[str]) -> bool:
    return len(_trimmed(row)) <= len(header) <= len(row)


def _named_header(lines: list[str], selection: Selection, live: bool) -> tuple[Columns, int] | None:
    if lines[-1].startswith(COMMENTS):
        return None
    for delimiter in _DELIMITERS:
        row = split(lines[-1], delimiter)
        if len(row) < 2 or not any(map(is_datum, row)):
            continue
        for index in range(len(lines) - 2, max(len(lines) - 2 - _HEADER_DISTANCE, -1), -1):
            header = _cells(lines[index], delimiter)
            if len(header) < 2 or not _same_width(header, row):
                continue
            try:
                columns = Columns.find(delimiter, header, row, selection, live)
            except RecordError:
                continue
            if _is_header_of(columns, row, selection):
                return columns, index + 1
    return None


def _is_header_of(columns: Columns, row: list[str], selection: Selection) -> bool:
    """Only a time column that is found by name shows that a line is the header, and no other."""
    used = [*columns.values.values(), *([] if columns.time is None else [columns.time])]
    named = {name.strip() for name in (selection.time, *selection.values) if name}
    if any(is_datum(columns.header[i]) and columns.header[i].strip() not in named for i in used):
        return False
    if columns.time is None or any(name.isdecimal() for name in named):
        return False
    by_name = selection.time or any(selection.values) or obvious_time(columns.header, selection)
    timed = is_datum(row[columns.time]) or bool(selection.time_format and row[columns.time].strip())
    values = (row[index] for index in columns.values.values())
    return bool(by_name and timed) and all(is_number(cell) or is_missing(cell) for cell in values)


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


def _header_alone(lines: list[str], selection: Selection, live: bool) -> tuple[Columns, int]:
    """With no good row to go by, take the first line that could be the header."""
    failure = None
    for index, line in enumerate(lines):
        delimiter = next((each for each in _DELIMITERS[:-1] if len(split(line, each)) > 1), "\t")
        try:
            names = _cells(line, delimiter)
            row = split(lines[index + 1], delimiter) if index + 1 < len(lines) else []
            sample = row if any(map(is_datum, row)) else []
            return Columns.find(delimiter, names, sample, selection, live), index + 1
        except RecordError as error:
            failure = failure or (None if line.startswith(COMMENTS) else error)
    raise failure or RecordError("there is no table here, only comments")


def _labview(lines: list[str], selection: Selection, live: bool, final: bool) -> Start | None:
    if len(lines) < 2 or not lines[-2].startswith("X_Value"):
        if final:
            raise RecordError("this LabVIEW file has no row of data below a line with X_Value")
        return None
    delimiter = lines[-2][len("X_Value") :][:1] or "\t"
    declared = {cells[0]: cells[1] for line in lines if len(cells := line.split(delimiter)) > 1}
    decimal = selection.decimal or declared.get("Decimal_Separator")
    selection = dataclasses.replace(selection, decimal=decimal if decimal in (".", ",") else None)
    header, row = _cells(lines[-2], delimiter), split(lines[-1], delimiter)
    if declared.get("X_Columns") == "No" and not (selection.time or selection.rate):
        step = NumberReader(selection.decimal).number(declared.get("Delta_X"))
        selection = dataclasses.replace(selection, rate=1 / step if step and step > 0 else None)
    # Neither an empty time column nor the comment can be the obvious value.
    sample = [
        "text" if name == "Comment" or (name == "X_Value" and not cell) else cell
        for name, cell in zip(header, row + [""] * len(header), strict=False)
    ]
    return Start(
        Columns.find(delimiter, header, sample, selection, live), len(lines) - 1, selection, False
    )
