"""Notices that the readings of one stream come from several sensors."""

import math
import re
import shlex
from collections import deque
from collections.abc import Collection, Mapping
from itertools import islice
from typing import NamedTuple

from stablewatch.connectors.errors import excerpt, legible
from stablewatch.connectors.parsing.numbers import as_number
from stablewatch.connectors.parsing.signals import split_unit, words_in

_MOST_FIELDS = _MOST_LABELS = 64
_TURNS, _JUDGED_EVERY = 24, 6
_ROWS_A_TURN = 12  # a field that changes less often is a state, such as a heater's
_INNOCENT_AFTER = 96  # turns, for numbers with a name that says nothing
_FORGOTTEN_AFTER = 200  # rows without a turn
_THINGS = "sensor|probe|device|bed|patient|subject|case|metric|variable|parameter|entity|location"
_SENSOR = re.compile(rf"(.* )?({_THINGS}|room|station)( ?(?P<id>id|name|no|number))?")
_LABEL = re.compile(r"(.* )?(id|name|tag|channel|serial|mac|address|node|host|key|topic|run|split)")


class _Turn(NamedTuple):
    """A field returns to a value that it has had."""

    across: float  # the change from the reading before
    within: float  # and from the last one with this value
    row: int
    tied: bool  # whether the time is that of the reading before
    expected: bool  # whether it came after the same value as last time


class _Field:
    """How one field's values go with the readings."""

    def __init__(self, name: str, label: object) -> None:
        self.label, self.count = label, 0
        self.latest: dict[object, float] = {}  # the last reading with each value
        self.turns: deque[_Turn] = deque(maxlen=_TURNS)
        self._follows: dict[object, object] = {}
        words = " ".join(words_in(name))
        sensor, self.is_text = _SENSOR.fullmatch(words), as_number(label) is None
        self.is_text &= isinstance(label, str)
        self.is_named = bool(sensor or _LABEL.fullmatch(words))
        self._is_sensor = bool(sensor and (sensor["id"] or self.is_text))

    def change(self, label: object, before: float, reading: float, row: int, tied: bool) -> bool:
        """Tell whether this shows that each value has a sensor of its own."""
        old, self.label = self.label, label
        self.latest[old], expected = before, self._follows.get(old, label) == label
        self._follows[old] = label
        if label not in self.latest:
            return False
        within = abs(reading - self.latest[label])
        self.turns.append(_Turn(abs(reading - before), within, row, tied, expected))
        self.count += 1
        return not self.count % _JUDGED_EVERY and self._has_sensors()

    def _has_sensors(self) -> bool:
        turns, count = self.turns, len(self.turns)
        rows = turns[-1].row - turns[0].row + 1
        across, within = sorted(e.across for e in turns), sorted(e.within for e in turns)
        if self._is_sensor or not across[-1]:
            return across[-1] > 0 and rows <= 10 * _ROWS_A_TURN * count
        is_label, is_cycle = self.is_named or self.is_text, all(e.expected for e in turns)
        is_cycle &= rows == count
        if is_cycle and is_label and 3 * sum(each.tied for each in turns) >= count:
            return True
        if is_cycle and sum(each.across > each.within for each in turns) == _TURNS:
            return True
        # A field that is derived from the reading, such as its rounded value, leaves no such gap.
        is_apart = 0 < 5 * within[4 * count // 5] < across[count // 2]
        is_few = is_label or is_cycle or len(self.latest) <= 4
        return is_apart and is_few and rows <= _ROWS_A_TURN * count


class SensorCheck:
    """Follows the fields that have few values, and the order among readings with equal times."""

    def __init__(self) -> None:
        self.finding = ""  # what was seen, and what would settle it
        self._fields: dict[str, _Field] = {}
        self._known: set[str] = set()
        self._order: _Field | None = _Field("", 0)
        self._width = self._row = self._place = self._found_at = 0
        self._time = self._reading = math.nan

    @property
    def is_idle(self) -> bool:
        """Whether only equal times could still show anything."""
        return bool(self._row) and not self._fields

    def skip_to(self, time: float, reading: float) -> None:
        """Rows were left out before this one."""
        self._time, self._reading, self._place = time, reading, 0
        for each in self._fields.values():
            each.latest.clear()

    def passes(self, time: float, reading: float, width: int) -> bool:
        """A short cut for `see`, where no field and no equal time could show anything."""
        if (
            self._fields
            or self._place
            or self.finding
            or width != self._width
            or time == self._time
        ):
            return False
        if math.isfinite(reading):
            self._row, self._time, self._reading = self._row + 1, time, reading
        return True

    def see(
        self, time: float, reading: float, fields: Mapping[str, object], read: Collection[str]
    ) -> None:
        """`read` are the names of the fields that hold the time and the values."""
        if not math.isfinite(reading):
            return
        if len(fields) != self._width:
            self._meet(fields, read)
        self._row += 1
        tied = time == self._time
        for name, field in self._fields.items():
            if (label := fields.get(name)) != field.label:
                self._change(name, field, label, time, reading)
        if self._order and (tied or self._place):
            self._place = self._place + 1 if tied else 0
            order = self._order
            if order.change(self._place, self._reading, reading, self._row, False):
                self._find("", order)
            elif len(order.latest) > _MOST_LABELS or order.count > 10 * _INNOCENT_AFTER:
                self._order = order if self.finding else None
        self._time, self._reading = time, reading
        if self.finding and self._row > self._found_at + _FORGOTTEN_AFTER:
            self.finding = ""

    def _meet(self, fields: Mapping[str, object], read: Collection[str]) -> None:
        self._width, read = len(fields), {*read, *(split_unit(each)[0] for each in read)}
        fresh = [name for name in islice(fields, 1000) if name not in self._known]
        for name in fresh if len(self._known) < 1000 else ():
            self._known.add(name)
            if name not in read and _is_label(fields[name]) and len(self._fields) < _MOST_FIELDS:
                self._fields[name] = _Field(name, fields[name])

    def _change(self, name: str, field: _Field, label: object, time: float, reading: float) -> None:
        is_spent = field.count > _INNOCENT_AFTER and not (field.is_named or field.is_text)
        if (
            not _is_label(label)
            or len(field.latest) > _MOST_LABELS
            or (is_spent and not self.finding)
        ):
            self._fields = {key: each for key, each in self._fields.items() if key != name}
        elif field.change(label, self._reading, reading, self._row, time == self._time):
            self._find(name, field)
        elif field.is_named and time < self._time and label not in field.latest:
            self._find(name, field)  # one sensor's rows are over, and the next one's begin

    def _find(self, name: str, field: _Field) -> None:
        if name:
            values = ", ".join(excerpt(each) for each in [*{**field.latest, field.label: 0}][:3])
            self.finding = (
                f"the readings are of several sensors, told apart by {excerpt(name)} ({values}); "
                f"give --stream-field {shlex.quote(legible(name[:100]).strip())} to watch each"
            )
        elif self._row > self._found_at + _TURNS or not self.finding:
            self.finding = (
                "readings with equal times differ in the same way each time, as those of several "
                "sensors do; give --stream-field with the field that tells them apart"
            )
        self._found_at = self._row


def _is_label(raw: object) -> bool:
    """A text or a whole number."""
    if isinstance(raw, str):
        number = as_number(raw)
        return len(raw) < 200 and (number is None or number.is_integer())
    return raw is None or isinstance(raw, int) or (isinstance(raw, float) and raw.is_integer())
