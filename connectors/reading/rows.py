"""The rows of a delimited table, once its header is known."""

from dataclasses import replace

import numpy as np

from stablewatch.connectors.errors import AmbiguousError, RecordError
from stablewatch.connectors.formats.table import Header
from stablewatch.connectors.items import Block, Record, Selection, State
from stablewatch.connectors.parsing import blocks
from stablewatch.connectors.parsing.cells import is_datum, split
from stablewatch.connectors.parsing.numbers import NumberReader, as_label, as_number
from stablewatch.connectors.parsing.times import ARRIVAL, RATE, ArrivalTime, TimeReader, unit_in
from stablewatch.connectors.reading.choice import Columns

# Less than lies between the ranges in which epoch times show their unit.
_LONGEST_BLOCK = 1e12


class TableParser:
    """Turns rows into records. Raises RecordError if the header lacks what is to be read."""

    def __init__(self, header: Header, selection: Selection, arrival: ArrivalTime | None) -> None:
        if not selection.decimal and header.decimal in (".", ","):
            selection = replace(selection, decimal=header.decimal)
        if header.interval and not (selection.time or selection.rate):
            step = NumberReader(selection.decimal).number(header.interval)
            selection = replace(selection, rate=1 / step if step and step > 0 else None)
        self.columns = Columns.find(header.names, header.sample, selection, bool(arrival))
        self.delimiter, self._nan_is_missing = header.delimiter, header.nan_is_missing
        self._selection, self._arrival = selection, arrival
        self._numbers = NumberReader(selection.decimal)
        self._take_up(self.columns)
        self._rows = 0
        self._sample: list[str] = []  # the latest good row

    def _take_up(self, columns: Columns) -> None:
        self.columns, names = columns, [name.strip() for name in columns.header]
        time = "" if columns.time is None else names[columns.time]
        self._times = TimeReader(self._selection, time, self._numbers)
        self._obvious = names[columns.values[None]] if None in columns.values else ""

    def state(self) -> State:
        columns = self.columns
        return {
            "delimiter": self.delimiter,
            "header": list(columns.header),
            "time": columns.time,
            "date": columns.date,
            "obvious": columns.values.get(None),
            "sample": self._sample,
            "rate": self._selection.rate,
            "nan_is_missing": self._nan_is_missing,
            "decimal": self._numbers.decimal,
            "times": self._times.state(),
            "rows": self._rows,
        }

    @classmethod
    def restored(cls, saved: State, selection: Selection) -> "TableParser":
        """The selection may ask for other columns than before, but not for other times."""
        selection = replace(selection, rate=saved["rate"], decimal=saved["decimal"])
        obvious = saved["obvious"] if None in selection.values else None
        # An obvious value stays the one that it was.
        usual = selection.usual_values if obvious is None else (saved["header"][obvious],)
        header = Header(saved["delimiter"], saved["header"], saved["sample"], 0)
        header = header._replace(nan_is_missing=saved["nan_is_missing"])
        table = cls(header, replace(selection, usual_values=usual), ArrivalTime())
        values = table.columns.values | ({} if obvious is None else {None: obvious})
        table._take_up(
            replace(table.columns, time=saved["time"], date=saved["date"], values=values)
        )
        table._times.restore(saved["times"])
        table._rows, table._sample = saved["rows"], saved["sample"]
        return table

    def learn(self, line: str) -> bool:
        """Settle the decimal mark or the order of day and month, if this line shows it."""
        columns = self.columns
        cells = split(line, self.delimiter)
        # Semicolons are chosen because the comma is taken.
        learned = self._numbers.learn(cells, "," if self.delimiter == ";" else None)
        if columns.time is not None and len(cells) > max(columns.time, columns.date or 0):
            learned |= self._times.learn(self._time_cell(cells))
        return learned

    def parse(self, line: str) -> Record | None:
        """The row's selected cells. None for a row of units, a repeated header, or an empty row."""
        cells = split(line, self.delimiter)
        try:
            record = self._record(cells)
        except AmbiguousError:
            raise
        except RecordError:
            if self._is_heading(cells):
                return None
            self._rows += 1
            raise
        self._rows += 1
        if record:
            self._sample = cells
        return record

    def block(self, lines: list[str]) -> Block | None:
        """All these rows at once, if that is sure to give what `parse` would."""
        columns, time, delimiter = self.columns, self.columns.time, self.delimiter
        if time is None or time in columns.values.values() or columns.date is not None:
            return None
        if not self._sample or columns.labels or delimiter == " " or self._numbers.decimal == ",":
            return None
        dated = as_number(self._sample[time]) is None
        if self._selection.time_format or (dated and not self._times.is_utc):
            return None
        wanted, width = {time, *columns.values.values()}, len(columns.header)
        found = blocks.columns_of(lines, delimiter, width, wanted, time if dated else None)
        if found is None:
            return None
        # A number shows its own unit by its size, so the least and the greatest speak for all.
        ends = (lines[i].split(delimiter) for i in (found[time].argmin(), found[time].argmax()))
        try:
            [clock, *others] = {self._times.read(cells[time])[0] for cells in ends}
        except RecordError:
            return None
        if others or clock.origin or np.ptp(found[time]) > _LONGEST_BLOCK:
            return None
        self._rows, self._sample = self._rows + len(lines), lines[-1].split(delimiter)
        values = {name: found[index] for name, index in columns.values.items()}
        return Block(clock, found[time], values, self._obvious)

    def _record(self, cells: list[str]) -> Record | None:
        columns, width = self.columns, len(self.columns.header)
        if len(cells) != width:
            cells = self._fitted(cells, width)
        if not self._numbers.decimal and self.delimiter == ";":
            self._numbers.learn(cells, ",")
        values = {
            wanted: value
            for wanted, column in columns.values.items()
            if (value := self._numbers.value(cells[column])) is not None
            and not (self._nan_is_missing and value != value)
        }
        labels = {wanted: as_label(cells[column]) for wanted, column in columns.labels.items()}
        if not (values or any(labels.values())):
            return None
        if columns.time is not None:
            clock, time = self._times.read(self._time_cell(cells))
        elif self._selection.rate:
            clock, time = RATE, self._rows / self._selection.rate
        else:
            assert self._arrival
            clock, time = ARRIVAL, self._arrival()
        return Record(clock, time, values, labels, self._obvious)

    def _time_cell(self, cells: list[str]) -> str:
        time, date = self.columns.time or 0, self.columns.date
        return cells[time] if date is None else f"{cells[date].strip()} {cells[time].strip()}"

    def _fitted(self, cells: list[str], width: int) -> list[str]:
        """A torn row, or decimal commas between commas, would put a wrong number in a column."""
        columns = self.columns
        needed = max([columns.time or 0, *columns.values.values(), *columns.labels.values()])
        # A short row's last cell may be cut, unless all that it lacks is a comment.
        whole = len(cells) - (columns.header[len(cells) :] != ("Comment",))
        unaligned = self.delimiter == " " and whole < len(cells)
        torn = len(cells) < width and (needed >= whole or unaligned)
        if "".join(cells if torn else cells[width:]).strip():
            raise RecordError(f"the row has {len(cells)} cells and the header {width}")
        return cells + [""] * (width - len(cells))

    def _is_heading(self, cells: list[str]) -> bool:
        """Follow a header that comes again, perhaps with other columns, and read a row of units."""
        if any(map(is_datum, cells)) and tuple(cells) != self.columns.header:
            return False
        old = self.columns
        wanted = [old.time, old.date, *old.values.values(), *old.labels.values()]
        if all(index is None or old.header[index] in cells for index in wanted):

            def moved(index: int) -> int:
                return cells.index(old.header[index])

            self.columns = Columns(
                tuple(cells),
                old.time if old.time is None else moved(old.time),
                old.date if old.date is None else moved(old.date),
                {name: moved(index) for name, index in old.values.items()},
                {name: moved(index) for name, index in old.labels.items()},
            )
            self._sample = []
            return True
        self.note_units(cells)
        return not self._rows

    def note_units(self, cells: list[str]) -> None:
        """A line between the header and the first row may give the unit of the times."""
        time = self.columns.time
        if not self._rows and time is not None and len(cells) > time:
            self._times.unit = self._times.unit or unit_in(cells[time])
