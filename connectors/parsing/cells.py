"""The cells of a table's line."""

import csv
import re

from stablewatch.connectors.errors import RecordError
from stablewatch.connectors.parsing.dates import split_stamp
from stablewatch.connectors.parsing.numbers import is_number, with_unit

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


def is_reading(cell: str) -> bool:
    """The same, where a number may carry its unit."""
    return is_datum(cell) or with_unit(cell) is not None
