"""Delimited text with a header line and one row a line."""

import csv

from stablewatch.connectors.errors import RecordError
from stablewatch.connectors.formats import names
from stablewatch.connectors.formats.scalars import ARRIVAL, ArrivalTime, read_time, read_value
from stablewatch.connectors.items import Record, Selection

# A header that has semicolons or tabs may well have commas inside its names.
_DELIMITERS = "\t;,"


def _split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise RecordError(f"the quotes cannot be read ({error})") from None


class TableParser:
    def __init__(self, header: str, selection: Selection, arrival: ArrivalTime | None) -> None:
        self._header = header
        self._arrival = arrival
        self._delimiter = next((d for d in _DELIMITERS if len(_split(header, d)) > 1), ",")
        columns = _split(header, self._delimiter)
        while columns and not columns[-1].strip():
            columns.pop()
        self._width = len(columns)

        time = names.find_time(selection.time, columns)
        if time is None and (selection.time or arrival is None):
            raise RecordError(names.not_found("time", selection.time, columns, "column"))
        self._time_name = (time or "").strip()
        self._time = columns.index(time) if time else None
        self._values: dict[str | None, int] = {}
        for wanted in selection.values:
            name = names.find_value(wanted, columns, time)
            if name is None:
                is_value = any(each.value == wanted for each in selection.channels)
                setting = "value" if is_value else "near"
                raise RecordError(names.not_found(setting, wanted, columns, "column"))
            self._values[wanted] = columns.index(name)

    def parse(self, line: str) -> Record | None:
        """The row's selected values; None for a repeated header or a row without any."""
        if line == self._header or not line.strip(" " + self._delimiter):
            return None
        cells = _split(line, self._delimiter)
        # A torn row, or decimal commas between commas, would put a wrong number in the column.
        if len(cells) < self._width or "".join(cells[self._width :]).strip():
            raise RecordError(f"the row has {len(cells)} cells and the header {self._width}")
        values = {
            wanted: value
            for wanted, column in self._values.items()
            if (value := read_value(cells[column])) is not None
        }
        if not values:
            return None
        if self._time is None:
            assert self._arrival
            return Record(ARRIVAL, self._arrival(), values)
        return Record(*read_time(cells[self._time], self._time_name), values)
