"""Chooses the time, the value and the stream, for every format and every command."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from stablewatch.connectors.errors import RecordError, legible
from stablewatch.connectors.formats.base import Measurements, Message
from stablewatch.connectors.items import Samples, Selection
from stablewatch.connectors.parsing import signals
from stablewatch.connectors.parsing.cells import is_datum
from stablewatch.connectors.parsing.dates import split_stamp
from stablewatch.connectors.parsing.names import find_name, lookup, not_found, with_stem
from stablewatch.connectors.parsing.numbers import as_number, is_missing, is_number, with_unit

# In order of preference. A gateway may stamp a cached reading anew, so last_seen comes first.
_CLOCK_NAMES: tuple[str, ...] = (
    "last seen",
    "lastseen",
    "timestamp",
    "datetime",
    "date time",
    "timeanddate",
)
_CLOCK_NAMES += ("time", "elapsed time", "elapsed")
_STEP_NAMES = ("step", "global step", "steps", "iter", "iteration", "epoch")
_RARER_NAMES: tuple[str, ...] = (
    "wall time",
    "last updated",
    "last changed",
    "time stamp",
    "test time",
    "total time",
)
_RARER_NAMES += ("relative time", "run time", "step time", "seconds", "secs")
_TIME_NAMES = (*_CLOCK_NAMES, "x value", "ts", "t", *_STEP_NAMES, "date", *_RARER_NAMES)


def time_name(names: Sequence[str], selection: Selection, in_log: bool = False) -> str | None:
    """The obvious time is never read for something else. In a log, s is short for step."""
    used = {find_name(each, names) for each in (*selection.values, *selection.labels) if each}
    steps = (*_STEP_NAMES, *["s"] * in_log)
    order = (*steps, *_TIME_NAMES) if selection.by_steps else (*_TIME_NAMES, *steps)
    if selection.by_clock and not (selection.by_steps or selection.time_unit):
        order = tuple(sorted(order, key=steps.__contains__))
    return with_stem(order, [name for name in names if name not in used])


def usual_name(names: Sequence[str], usual: Iterable[str]) -> str | None:
    return next((name for each in usual if (name := find_name(each, names))), None)


def expected_name(names: Sequence[str], selection: Selection) -> str | None:
    """The one that a preset is most likely to mean. A validation loss goes before any other."""
    usual = usual_name(names, selection.usual_values)
    alike = [e for e in names if any(signals.is_of_kind(e, each) for each in selection.presets)]
    held_out = [name for name in alike if signals.is_validation(name)]
    if usual and (usual in held_out or not held_out):
        return usual
    best = held_out or alike
    return best[0] if len(best) == 1 else usual


def value_name(numeric: Sequence[str], selection: Selection) -> str | None:
    """Of the numbers besides the time: the one that is expected, or else the only one."""
    others = [e for e in numeric if len(e) < 3 or not with_stem(_TIME_NAMES, [e])] or numeric
    if name := expected_name(numeric, selection) or usual_name(numeric, ["value"]):
        return name
    if len(others) != 1:
        return None
    fits = (signals.is_of_kind(others[0], each, alone=True) for each in selection.presets)
    return others[0] if not selection.presets or any(fits) else None


def gradient_names(names: Iterable[str], selection: Selection) -> list[str]:
    """With NaN in one of these, a loss stands still because the model has stopped learning."""
    return [name for name in names if "loss" in selection.presets and signals.is_gradient(name)]


def stream_name(origin: str, part: str, labels: Mapping[str, str], selection: Selection) -> str:
    """The file or topic, then the format's own name for a series, then the stream field."""
    parts = (part, labels.get(selection.stream_field or "", ""))
    return "/".join([origin, *(legible(each) for each in parts if each)])


def main_series(batches: Sequence[Samples]) -> list[Samples]:
    """Of a whole file. A later column was preferred, and a stray line may have other times."""
    batches = [batch for batch in batches if batch.column == batches[-1].column]
    clock = max(batches, key=lambda batch: len(batch.times)).clock
    return [batch for batch in batches if batch.clock == clock]


def time_field(message: Message, selection: Selection, in_log: bool) -> str | None:
    if message.time or message.delay is not None:
        return None
    if selection.time:
        return (lookup(selection.time, message.fields) or [None])[0]
    return time_name(
        list(message.fields if message.clocks is None else message.clocks), selection, in_log
    )


def with_clock(message: Message, selection: Selection) -> dict[str, object]:
    """Its fields, and of its clocks the one that was asked for, or else the obvious one."""
    clocks = message.clocks or {}
    name = selection.time if selection.time in clocks else time_name([*clocks], selection)
    return message.fields | ({name: clocks[name]} if name else {})


def value_field(
    fields: Mapping[str, object], taken: Collection[str | None], selection: Selection
) -> str | None:
    def numeric(raw: object) -> bool:
        first = raw[0] if isinstance(raw, list) and raw else raw
        return first is None or as_number(first) is not None

    candidates = [name for name, raw in fields.items() if name not in taken and numeric(raw)]
    candidates = candidates or [k for k, raw in fields.items() if k not in taken and with_unit(raw)]
    others = [name for name in candidates if not with_stem(_TIME_NAMES, [name])]
    return value_name(others or candidates, selection)


def wanted_messages(measurements: Measurements, selection: Selection) -> list[Message]:
    """Sensors that report on their own are each a stream, unless a value is named."""
    messages, separate = measurements
    if separate and None in selection.values:
        return [
            replace(
                each,
                fields={"value": value},
                part=f"{each.part}/{name}".strip("/"),
                units={"value": each.units.get(name, "")},
            )
            for each in messages
            for name, value in each.fields.items()
            if value is None or as_number(value) is not None
        ]
    names = (*selection.values, *selection.steps)
    wanted = [e for e in messages if any(n is None or lookup(n, e.fields) for n in names)]
    wanted = wanted or [each for message in messages for each in _by_full_name(message, names)]
    # Such sensors report what has changed. Any other payload must hold what is watched.
    return wanted or messages[: not separate]


def _by_full_name(message: Message, names: Iterable[str | None]) -> Iterator[Message]:
    """In SenML, a name may be cut anywhere between the base name and the record's own."""
    for own, value in message.fields.items() if message.base is not None else ():
        full = f"{message.base}{own}"
        for name in names:
            if name and (full == name or full.endswith((f":{name}", f"/{name}"))):
                part, units = full[: -len(name)].strip(":/"), {name: message.units.get(own, "")}
                yield replace(message, fields={name: value}, part=part, units=units)


def is_log_line(keys: Sequence[str], selection: Selection, live: bool) -> bool:
    """Whether a line with these keys is one of a log, and no mere title above a table."""
    has_value = (find_name(each, keys) if each else len(keys) == 1 for each in selection.values)
    if (selection.rate or live) and any(has_value):
        return True
    time = find_name(selection.time, keys) if selection.time else time_name(keys, selection, True)
    return len(keys) > 1 and time is not None


@dataclass(frozen=True)
class Columns:
    """Where the selection stands in a table."""

    header: tuple[str, ...]
    time: int | None
    date: int | None  # where that has a column of its own
    values: dict[str | None, int]
    labels: dict[str, int]

    @classmethod
    def find(cls, header: list[str], row: list[str], selection: Selection, live: bool) -> "Columns":
        """`row` is a sample, for telling which columns hold numbers or dates."""
        sample, row = row, row + [""] * (len(header) - len(row))

        def place(wanted: str, setting: str) -> int:
            if name := find_name(wanted, header):
                return header.index(name)
            if wanted.isdecimal() and 1 <= int(wanted[:9]) <= len(header):
                return int(wanted) - 1
            raise RecordError(not_found(setting, wanted, header, "column"))

        time = (
            place(selection.time, "time")
            if selection.time
            else _time_column(header, row, selection)
        )
        if selection.rate and not selection.time:
            time = None
        elif time is None and not live:
            raise RecordError(not_found("time", None, header, "column"))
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
                for i, name in enumerate(header[: len(sample) or None])
                if i not in taken and name.strip() and _is_value(row[i])
            ]
            if not (name := value_name(numeric, selection)):
                raise RecordError(not_found("value", None, header, "column"))
            found[None] = header.index(name)
        return cls(tuple(header), time, date, found, labels)

    def are_certain(self, row: list[str], selection: Selection) -> bool:
        """Only a time column that is found by name shows that a line is the header of this row."""
        used = [*self.values.values(), *([] if self.time is None else [self.time])]
        named = {name.strip() for name in (selection.time, *selection.values) if name}
        if any(is_datum(self.header[i]) and self.header[i].strip() not in named for i in used):
            return False
        if self.time is None or any(name.isdecimal() for name in named):
            return False
        by_name = selection.time or any(selection.values) or time_name(self.header, selection)
        timed = is_datum(row[self.time]) or bool(selection.time_format and row[self.time].strip())
        values = (row[index] for index in self.values.values())
        return bool(by_name and timed) and all(map(_is_value, values))


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_missing(cell) or with_unit(cell) is not None


def _time_column(header: list[str], row: list[str], selection: Selection) -> int | None:
    """Dates come before a name such as T or Step, which may well be something else."""
    name = time_name(header, selection)
    dated = (i for i in range(len(header)) if not is_number(row[i]) and split_stamp(row[i]))
    if name and (selection.by_steps or with_stem(_CLOCK_NAMES, [name])):
        return header.index(name)
    unnamed_pair = header == ["1", "2"]
    clocks = sorted(dated, key=lambda i: ":" not in row[i])
    if clocks and (not name or ":" in row[clocks[0]] or selection.by_clock):
        return clocks[0]
    return header.index(name) if name else 0 if unnamed_pair else None
