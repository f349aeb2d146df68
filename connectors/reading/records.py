"""The chosen fields of a message as records: its numbers, and a time for each."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field

from stablewatch.connectors.errors import OtherUnitError, RecordError
from stablewatch.connectors.formats.base import Message
from stablewatch.connectors.items import Block, Notice, Parsed, Record, Selection, State
from stablewatch.connectors.parsing.names import lookup, not_found
from stablewatch.connectors.parsing.numbers import NumberReader, as_label, as_number
from stablewatch.connectors.parsing.steps import EpochSteps, epoch_name
from stablewatch.connectors.parsing.times import ARRIVAL, RATE, SECONDS, ArrivalTime, TimeReader
from stablewatch.connectors.reading import arrays

OTHER_UNIT = Notice(
    "some readings have another unit than the first; nothing is certified across them"
)


def _title(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else name


@dataclass
class Learned:
    """What has been learned of one series in a file or topic."""

    numbers: NumberReader
    obvious: str | None = None
    times: dict[str, TimeReader] = field(default_factory=dict)
    rows: int = 0  # counted in a file only
    steps: EpochSteps | None = None

    def state(self) -> State:
        times = {name: each.state() for name, each in self.times.items()}
        decimal = self.numbers.decimal
        steps = {"steps": asdict(self.steps)} if self.steps else {}
        return {
            "decimal": decimal,
            "obvious": self.obvious,
            "rows": self.rows,
            "times": times,
        } | steps

    @classmethod
    def restored(cls, saved: State, selection: Selection) -> "Learned":
        stream = cls(NumberReader(saved["decimal"]), saved["obvious"], rows=saved["rows"])
        stream.steps = EpochSteps(**saved["steps"]) if "steps" in saved else None
        for name, each in saved["times"].items():
            stream.times[name] = TimeReader(selection, name, stream.numbers)
            stream.times[name].restore(each)
        return stream


class RecordMaker:
    """Reads the cells that a `FieldParser` has chosen, or the arrays of them."""

    def __init__(self, selection: Selection, arrival: ArrivalTime | None, sparse: bool) -> None:
        self._selection = selection
        self._arrival = arrival
        self._sparse = sparse

    def records(
        self,
        message: Message,
        stream: Learned,
        time_name: str | None,
        values: Mapping[str | None, object],
        labels: Mapping[str, object],
        places: Mapping[str | None, str],
    ) -> Iterator[Parsed]:
        raw_time = (lookup(time_name, message.fields) or [None, None])[1] if time_name else None
        lists = [
            each
            for each in (raw_time, *values.values(), *labels.values())
            if isinstance(each, list)
        ]
        if len({len(each) for each in lists}) > 1:
            raise RecordError("the arrays of times and values differ in length")
        count = len(lists[0]) if lists else 1
        rate = self._selection.rate
        if count > 1 and not isinstance(raw_time, list) and not rate:
            raise RecordError("an array of values needs an array of times, or set rate")

        def at(raw: object, row: int) -> object:
            return raw[row] if isinstance(raw, list) else raw

        arrived = self._arrival() if self._arrival and not (time_name or message.time) else None
        records: list[Record | Block] = []
        others: Mapping[str, object] = {} if message.units else message.fields
        epoch = epoch_name(time_name, message.fields) if time_name else None
        done = 0
        is_plain = not (labels or message.part or message.time or epoch or self._sparse)
        if is_plain and time_name and len(lists) == len(values) + 1 and isinstance(raw_time, list):
            reader = self._time_reader(stream, time_name)
            block = arrays.block_of(message, raw_time, values, reader, self._selection)
            if block and not any(stream.numbers.units.values()):
                titles = {k: _title(name, message.units.get(name)) for k, name in places.items()}
                records.append(block._replace(obvious=stream.obvious or "", titles=titles))
                done = len(block.times)
        for row in range(done, count):
            try:
                read = {k: stream.numbers.value(at(raw, row), k) for k, raw in values.items()}
            except OtherUnitError:
                read = dict.fromkeys(values, math.inf)
                yield OTHER_UNIT
            if self._selection.holds:
                read = {each: math.nan if value is None else value for each, value in read.items()}
            numbers = {each: value for each, value in read.items() if value is not None}
            texts = {each: as_label(at(raw, row)) for each, raw in labels.items()}
            stream.rows += self._sparse
            if not (numbers or any(texts.values())):
                continue
            if message.time:
                clock, time = message.time
            elif time_name:
                clock, time = self._time_reader(stream, time_name).read(at(raw_time, row))
                if epoch:
                    stream.steps = stream.steps or EpochSteps()
                    time = stream.steps.count(as_number(message.fields[epoch]), time)
                if rate and not isinstance(raw_time, list):
                    time += row / rate / SECONDS[clock.unit or "s"]
            elif rate and self._sparse:
                clock, time = RATE, (stream.rows - 1) / rate
            elif arrived is not None:
                # Counting a topic's samples instead would hide the messages that were lost.
                clock, time = ARRIVAL, arrived - (count - 1 - row) / (rate or 1)
                time -= message.delay or 0
                if not 0 <= time < 2e11:
                    raise RecordError("its time is too far from now")
            else:
                raise RecordError(
                    not_found("time", self._selection.time, [*message.fields], "field")
                )
            if count > 1:
                others = arrays.row_of(message, count, row)
            units = {
                k: message.units.get(e) or stream.numbers.units.get(k) for k, e in places.items()
            }
            titles = {k: _title(name, units[k]) for k, name in places.items()}
            obvious = stream.obvious or ""
            records.append(
                Record(clock, time, numbers, texts, obvious, message.part, titles, others)
            )
        yield from records

    def _time_reader(self, stream: Learned, name: str) -> TimeReader:
        if name not in stream.times:
            stream.times[name] = TimeReader(self._selection, name, stream.numbers)
        return stream.times[name]
