"""The cells of a table's line, and where the selection stands among them."""

import csv
import re
from dataclasses import dataclass

from stablewatch.connectors.errors import RecordError
from stablewatch.connectors.formats import names
from stablewatch.connectors.formats.dates import split_stamp
from stablewatch.connectors.formats.numbers import is_missing, is_number
from stablewatch.connectors.items import Selection

_DATE_THEN_CLOCK = re.compile(r"(\d+[-./]\d+[-./]\d+) (\d+:\d\d\S*)")
_UNIT_AFTER_NAME = re.compile(r" (?=[(\[])")
_JOINT = "\x1f"


def split(line: str, delimiter: str) -> list[str]:
    """A delimiter of " " stands for any run of blanks, except inside a date or before a unit."""
    if delimiter == " " and '"' not in line:
        joined = _UNIT_AFTER_NAME.sub(_JOINT, _DATE_THEN_CLOCK.sub(rf"\1{_JOINT}\2", line))
        return [cell.replace(_JOINT, " ") for cell in re.findall(r"[^ \t]+", joined)]
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise RecordError(f"the quotes cannot be read ({error})") from None


def is_datum(cell: str) -> bool:
    return is_number(cell) or split_stamp(cell) is not None


@dataclass(frozen=True)
class Columns:
    """Where the selection stands in a table."""

    delimiter: str
    header: tuple[str, ...]
    time: int | None
    date: int | None  # where that has a column of its own
    values: dict[str | None, int]
    labels: dict[str, int]

    @classmethod
    def find(
        cls, delimiter: str, header: list[str], row: list[str], selection: Selection, live: bool
    ) -> "Columns":
        """`row` is a sample, for telling which columns hold numbers or dates."""
        row = row + [""] * (len(header) - len(row))

        def place(wanted: str, setting: str) -> int:
            if name := names.find_name(wanted, header):
                return header.index(name)
            if wanted.isdecimal() and 1 <= int(wanted[:9]) <= len(header):
                return int(wanted) - 1
            raise RecordError(names.not_found(setting, wanted, header, "column"))

        time = (
            place(selection.time, "time")
            if selection.time
            else _obvious_time(header, row, selection)
        )
        if selection.rate and not selection.time:
            time = None
        elif time is None and not live:
            raise RecordError(names.not_found("time", None, header, "column"))
        date = None
        if time is not None and (stamp := split_stamp(row[time])) and not stamp.days:
            stamps = enumerate(map(split_stamp, row[: len(header)]))
            date = next((i for i, each in stamps if each and each.days), None)

        labels = {wanted: place(wanted, setting) for wanted, setting in selection.labels.items()}
        values = {each: place(each, setting) for each, setting in selection.values.items() if each}
        found: dict[str | None, int] = {**values}  # type: ignore[dict-item]
        if None in selection.values:
            taken = {
                time,
                *labels.values(),
                *(values[c.setpoint] for c in selection.channels if c.setpoint),
            }
            numeric = [
                name
                for i, name in enumerate(header)
                if i not in taken and name.strip() and (is_number(row[i]) or is_missing(row[i]))
            ]
            if not (name := names.obvious_value(numeric, selection.usual_values)):
                raise RecordError(names.not_found("value", None, header, "column"))
            found[None] = header.index(name)
        return cls(delimiter, tuple(header), time, date, found, labels)


def _obvious_time(header: list[str], row: list[str], selection: Selection) -> int | None:
    """Dates come before a name such as T or Step, which may well be something else."""
    name = names.obvious_time(header, selection)
    dated = (i for i in range(len(header)) if not is_number(row[i]) and split_stamp(row[i]))
    if name and (selection.by_steps or names.with_stem(names.CLOCK_NAMES, [name])):
        return header.index(name)
    unnamed_pair = header == ["1", "2"]
    clocks = sorted(dated, key=lambda i: ":" not in row[i])
    if clocks and (not name or ":" in row[clocks[0]]):
        return clocks[0]
    return header.index(name) if name else 0 if unnamed_pair else None
