"""The rows of a delimited table, once its header is known."""

import math
import re
from dataclasses import asdict, replace

import numpy as np

from stablewatch.connectors.errors import AmbiguousError, OtherUnitError, RecordError, UnfitError
from stablewatch.connectors.formats import labview
from stablewatch.connectors.formats.table import Header
from stablewatch.connectors.items import Block, Clock, Notice, Record, Selection, State
from stablewatch.connectors.parsing.blocks import CellTable, OddRowsError
from stablewatch.connectors.parsing.cells import is_datum, split
from stablewatch.connectors.parsing.numbers import (
    NumberReader,
    as_label,
    as_number,
    is_missing,
    is_number,
    readings_of,
)
from stablewatch.connectors.parsing.signals import is_bad, is_quality, split_unit
from stablewatch.connectors.parsing.steps import EpochSteps, epoch_name
from stablewatch.connectors.parsing.times import ARRIVAL, RATE, ArrivalTime, TimeReader, unit_in
from stablewatch.connectors.reading.arrays import LONGEST_BLOCK
from stablewatch.connectors.reading.choice import Columns, gradient_names
from stablewatch.connectors.reading.messages import BAD_GRADIENTS, BAD_QUALITY
from stablewatch.connectors.reading.records import OTHER_UNIT

_BAD = re.compile("bad|uncertain", re.IGNORECASE)
_FOREIGN = Notice("a later table in the file lacks the columns, and is passed over")

Values = dict[str | None, float]


class TableParser:
    """Turns rows into records. Raises RecordError if the header lacks what is to be read."""

    def __init__(self, header: Header, selection: Selection, arrival: ArrivalTime | None) -> None:
        if not selection.decimal and header.decimal in (".", ","):
            selection = replace(selection, decimal=header.decimal)
        self.columns = Columns.find(header.names, header.sample, selection, bool(arrival))
        self.delimiter, self._nan_is_missing = header.delimiter, header.nan_is_missing
        self._selection, self._arrival = selection, arrival
        self._numbers = NumberReader(selection.decimal)
        self.segments = None if header.segments is None else labview.Segments()
        for line in header.segments or ():
            self.segments.note(line.split(self.delimiter))  # type: ignore[union-attr]
        self._take_up(self.columns)
        self._rows = 0
        self._sample: list[str] = []  # the latest good row
        # Rows that always lack the last columns are whole.
        self._width = min(len(header.sample), len(header.names)) if header.rows > 2 else 0
        self._steps = EpochSteps()
        self._is_foreign = False  # whether the rows are those of another table

    def _take_up(self, columns: Columns) -> None:
        self.columns, names = columns, [name.strip() for name in columns.header]
        time = "" if columns.time is None else names[columns.time]
        self._times = TimeReader(self._selection, time, self._numbers)
        self._obvious = names[columns.values[None]] if None in columns.values else ""
        self._name(columns)

    def _name(self, columns: Columns) -> None:
        self._names = names = [name.strip() for name in columns.header]
        self._titles = {wanted: names[column] for wanted, column in columns.values.items()}
        self._gradients = [names.index(each) for each in gradient_names(names, self._selection)]
        time = "" if columns.time is None else names[columns.time]
        self._quality = next((i for i, name in enumerate(names) if is_quality(name)), None)
        self._epoch = names.index(epoch) if (epoch := epoch_name(time, names)) else None
        if self.segments:
            self._note_value_units([self.segments.unit(column) for column in range(len(names))])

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
            "width": self._width,
            "steps": asdict(self._steps),
            "foreign": self._is_foreign,
            "titles": [*self._titles.items()],
            **({"segments": asdict(self.segments)} if self.segments else {}),
        }

    @classmethod
    def restored(cls, saved: State, selection: Selection, segmented: bool) -> "TableParser":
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
        table._width, table._is_foreign = saved.get("width", 0), saved.get("foreign", False)
        table._steps = EpochSteps(**saved.get("steps", {}))
        table._titles |= {k: title for k, title in saved.get("titles", ()) if k in table._titles}
        table.segments = labview.Segments(**saved.get("segments", {})) if segmented else None
        return table

    def learn(self, line: str) -> bool:
        """Settle the decimal mark or the order of day and month, if this line shows it."""
        return self.learn_from(split(line, self.delimiter))

    def learn_from(self, cells: list[str]) -> bool:
        columns = self.columns
        # Semicolons are chosen because the comma is taken.
        learned = self._numbers.learn(cells, "," if self.delimiter == ";" else None)
        if columns.time is not None and len(cells) > max(columns.time, columns.date or 0):
            learned |= self._times.learn(self._time_cell(cells))
        return learned

    def parse(self, line: str, number: int) -> list[Record | Notice]:
        """The row's selected cells. Nothing for a row of units, a header, or an empty row."""
        cells = split(line, self.delimiter)
        if self.segments and labview.is_header_line(cells):
            self.segments.note(cells)
            return []
        if self.segments and not "".join(cells).strip():
            return []
        if self._is_foreign:
            self._is_heading(cells)
            return []
        try:
            records = self._records(cells, number)
        except (AmbiguousError, UnfitError):
            raise
        except RecordError:
            if self._is_heading(cells):
                return [_FOREIGN] * self._is_foreign
            self._count_row()
            raise
        self._count_row()
        if records:
            self._sample = cells
        return records

    def _count_row(self) -> None:
        self._rows += 1
        if self.segments:
            self.segments.rows += 1

    def block(self, text: str, number: int) -> Block | None:
        """All these lines at once, if that is sure to give what `parse` would."""
        columns, width = self.columns, len(self._sample)
        if columns.time is None or columns.time in columns.values.values() or columns.labels:
            return None
        if self.delimiter == " " or self.segments or self._is_foreign or self._epoch is not None:
            return None
        needed = max(columns.time, columns.date or 0, *columns.values.values(), *self._gradients)
        if needed >= width - (width < len(columns.header) and width != self._width):
            return None
        if self._quality is not None and _BAD.search(text):
            return None
        before = self._times.state()
        try:
            grid = CellTable(text, self.delimiter, width)
            if grid.is_empty_from(len(columns.header)):
                return self._block(grid, columns.time, number)
        except (OddRowsError, RecordError):
            self._times.restore(before)
        return None

    def _block(self, grid: CellTable, time: int, number: int) -> Block:
        decimal = self._numbers.decimal or "."
        read = {k: grid.numbers(i, decimal, self._word) for k, i in self.columns.values.items()}
        for column in self._gradients:
            gradients, present = grid.numbers(column, decimal, self._word)
            if not np.isfinite(gradients if present is None else gradients[present]).all():
                raise OddRowsError
        clocks = set()

        def time_in(row: int) -> float:
            clock, moment = self._times.read(self._time_cell(grid.row(row)))
            clocks.add(clock)
            return moment

        if self._selection.time_format or not is_number(self._sample[time]):
            times = grid.times(time, time_in, self.columns.date)
        else:
            times, _ = grid.numbers(time, decimal, self._word)
            # A number shows its own unit by its size, so the least and the greatest speak for all.
            if not (np.isfinite(times).all() and np.ptp(times) <= LONGEST_BLOCK):
                raise OddRowsError
            for row in (times.argmin(), times.argmax()):
                time_in(int(row))
        clock, *others = clocks
        if others or clock.origin:
            raise OddRowsError
        self._rows += grid.rows
        values = {name: numbers for name, (numbers, _) in read.items()}
        masks = {name: mask for name, (_, mask) in read.items() if mask is not None}

        def fields(row: int) -> dict[str, str]:
            return dict(zip(self._names, grid.row(row), strict=False))

        return Block(clock, times, values, self._obvious, self._titles, fields, number, masks)

    def _word(self, cell: str) -> float | None:
        """What stands among the numbers of a block."""
        if is_missing(cell) and not (self._selection.holds and cell.strip()):
            return None
        if (number := as_number(cell)) is None or math.isfinite(number):
            raise OddRowsError
        if self._nan_is_missing and math.isnan(number) and not self._selection.holds:
            return None
        return number

    def _records(self, cells: list[str], line: int) -> list[Record | Notice]:
        columns, width = self.columns, len(self.columns.header)
        if len(cells) != width:
            cells = self._fitted(cells, width)
        if not self._numbers.decimal and self.delimiter == ";":
            self._numbers.learn(cells, ",")
        found: list[Record | Notice] = []
        values: Values = {}
        for wanted, column in columns.values.items():
            try:
                value = self._numbers.value(cells[column], wanted)
            except OtherUnitError:
                value, found = math.inf, [OTHER_UNIT]
            if value is not None and not (self._nan_is_missing and value != value):
                values[wanted] = value
        if not self._sample and self.delimiter == ";" and not self._selection.decimal:
            found += _presumed(cells, [cells[column] for column in columns.values.values()])
        if not self._sample:
            units = {columns.values[key]: unit for key, unit in self._numbers.units.items()}  # type: ignore[index]
            self._note_value_units([units.get(column, "") for column in range(width)])
        if self._selection.holds:  # a word for a missing reading ends the one before
            values = {k: math.nan for k, i in columns.values.items() if cells[i].strip()} | values
        labels = {wanted: as_label(cells[column]) for wanted, column in columns.labels.items()}
        if not all(math.isfinite(as_number(cells[i]) or 0) for i in self._gradients):
            values, found = dict.fromkeys(columns.values, math.nan), [BAD_GRADIENTS]
        if self._quality is not None and is_bad(cells[self._quality]):
            values, found = dict.fromkeys(values, math.inf), [BAD_QUALITY]
        if not (values or any(labels.values())):
            return []
        fields = dict(zip(self._names, cells, strict=False))
        return found + [
            Record(clock, time, own, labels, self._obvious, "", self._titles, fields, line)
            for (clock, time), own in self._timed(cells, values)
        ]

    def _timed(self, cells: list[str], values: Values) -> list[tuple[tuple[Clock, float], Values]]:
        columns, selection = self.columns, self._selection
        if self.segments and not selection.rate and columns.time == 0:
            clock = Clock("number", labview.TIMES, self._times.unit) if cells[0].strip() else RATE
            grouped: dict[tuple[Clock, float], Values] = {}
            for wanted, value in values.items():
                time = self.segments.time(columns.header, cells, columns.values[wanted])
                grouped.setdefault((clock, time), {})[wanted] = value
            return [*grouped.items()]
        if columns.time is not None:
            clock, time = self._times.read(self._time_cell(cells))
            if self._epoch is not None:
                time = self._steps.count(as_number(cells[self._epoch]), time)
            return [((clock, time), values)]
        if selection.rate:
            return [((RATE, self._rows / selection.rate), values)]
        assert self._arrival
        return [((ARRIVAL, self._arrival()), values)]

    def _time_cell(self, cells: list[str]) -> str:
        time, date = self.columns.time or 0, self.columns.date
        return cells[time] if date is None else f"{cells[date].strip()} {cells[time].strip()}"

    def _fitted(self, cells: list[str], width: int) -> list[str]:
        """A torn row, or decimal commas between commas, would put a wrong number in a column."""
        columns = self.columns
        needed = max([columns.time or 0, *columns.values.values(), *columns.labels.values()])
        # A short row's last cell may be cut, unless it lacks only a comment or what all rows lack.
        is_usual = len(cells) == self._width or columns.header[len(cells) :] == ("Comment",)
        whole = len(cells) - (not is_usual)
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
            self._sample, self._width, self._is_foreign = [], 0, False
            self._name(self.columns)
            return True
        if self._rows and old.time is not None and old.header[old.time] in cells and len(cells) > 1:
            self._is_foreign = True
            return True
        self.note_units(cells)
        return not self._rows

    def note_units(self, cells: list[str]) -> None:
        """A line between the header and the first row may give the columns' units."""
        time = self.columns.time
        if not self._rows and time is not None and len(cells) > time:
            self._times.unit = self._times.unit or unit_in(cells[time])
        if not self._rows and len(cells) == len(self._names):
            self._note_value_units([cell.strip(" ()[]") for cell in cells])

    def _note_value_units(self, units: list[str]) -> None:
        for wanted, column in self.columns.values.items():
            name, unit = split_unit(self._titles[wanted])
            if 0 < len(units[column]) <= 12 and not unit and units[column] != name:
                self._titles[wanted] += f" ({units[column]})"


def _presumed(cells: list[str], read: list[str]) -> list[Notice]:
    """Between semicolons a comma is taken for the decimal mark, even where nothing shows that."""
    doubtful = [e for e in read if "," in e and len(set(readings_of(e).values())) > 1]
    if not doubtful or NumberReader(None).learn(cells):
        return []
    said = f"the comma in {doubtful[0].strip()} is taken for a decimal mark"
    return [Notice(f"{said}; if it separates thousands, give --decimal .")]
