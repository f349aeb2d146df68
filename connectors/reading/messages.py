"""Finds the wanted fields in each message, from JSON or any other format that names them."""

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import NamedTuple

from stablewatch.connectors.errors import RecordError, TooLongError, UnfitError, excerpt
from stablewatch.connectors.formats import PAYLOADS
from stablewatch.connectors.formats.base import Contents, Decoded, Measurements, Message
from stablewatch.connectors.items import Clock, Notice, Parsed, Problem, Record, Selection, State
from stablewatch.connectors.limits import LONGEST_NAME, MOST_FIELDS, check_name
from stablewatch.connectors.parsing import signals
from stablewatch.connectors.parsing.names import lookup, not_found
from stablewatch.connectors.parsing.numbers import NumberReader, as_number
from stablewatch.connectors.parsing.times import ArrivalTime, TimeReader
from stablewatch.connectors.reading import choice
from stablewatch.connectors.reading.records import Learned, RecordMaker

BAD_GRADIENTS = Notice(
    "the gradients are NaN or infinite, so the model is not learning; that is no plateau"
)
BAD_QUALITY = Notice(
    "some readings are marked as bad or uncertain; nothing is certified across them"
)
_MOST_REMEMBERED = 200
_SCALARS = frozenset({float, int, str, bool, type(None)})


def decode(text: str) -> Iterable[Decoded]:
    """An MQTT payload, or a line of a log."""
    text = text.strip("\0").strip()
    for each in PAYLOADS:
        if (decoded := each(text)) is not None:
            return decoded
    raise RecordError(f"{excerpt(text)} is not a number, JSON or Influx line protocol")


class _Usual(NamedTuple):
    """What the last message's fields were called, and where its time and values were."""

    names: tuple[str, ...]
    time: str
    times: TimeReader
    values: dict[str | None, str]
    obvious: str
    quality: str | None


class FieldParser:
    """Reads the messages of one file or topic.

    A `sparse` log leaves out what was not measured at a step, so that is no fault there.
    """

    def __init__(self, selection: Selection, arrival: ArrivalTime | None, sparse: bool) -> None:
        self._selection = selection
        self._maker = RecordMaker(selection, arrival, sparse)
        self._sparse = sparse
        self._streams: dict[str, Learned] = {}
        self._seen: dict[str, None] = {}
        self._unseen = dict(selection.values)
        self._preferred: str | None = None
        self._units: dict[str, str] = {}  # the first that each measurement had
        self._usual: _Usual | None = None
        self._clock: Clock | None = None  # of the last usual message
        self.has_learned = False  # whether its state may have changed; the caller resets this

    def state(self) -> State:
        return {
            "streams": {part: each.state() for part, each in self._streams.items()},
            "found": [each for each in self._selection.values if each not in self._unseen],
            **({"units": dict(self._units)} if self._units else {}),
        }

    def restore(self, saved: State) -> None:
        for part, each in saved["streams"].items():
            self._streams[part] = Learned.restored(each, self._selection)
        self._units = dict(saved.get("units", {}))
        for wanted in saved["found"]:
            self._unseen.pop(wanted, None)

    def parse_usual(self, fields: dict[str, object]) -> Record | None:
        """A short cut for plain numbers under the same names as in the message before."""
        usual = self._usual
        if usual is None or tuple(fields) != usual.names:
            return None
        if usual.quality and signals.is_bad(fields[usual.quality]):
            return None
        values = {}
        for wanted, name in usual.values.items():
            if type(value := fields[name]) not in (float, int):
                return None
            values[wanted] = float(value)  # type: ignore[arg-type]
        if not _SCALARS.issuperset(map(type, fields.values())):
            return None
        clock, time = usual.times.read(fields[usual.time])
        if (
            clock is not self._clock
            or type(fields[usual.time]) is str
            or self._selection.time_format
        ):
            self._clock, self.has_learned = clock, True
        return Record(clock, time, values, {}, usual.obvious, "", usual.values, fields)

    def read(self, decoded: Iterable[Decoded]) -> Iterator[Parsed]:
        selection = self._selection
        for each in decoded:
            if isinstance(each, Message):
                yield from self._parse(each)
            elif isinstance(each, Measurements):
                for message in each.messages:
                    self._part_by_unit(message)
                for message in choice.wanted_messages(each, selection):
                    yield from self._parse(message)
                self._note(name for message in each.messages for name in message.fields)
            elif isinstance(each, Contents):
                fields = dict.fromkeys(each.names)
                self._preferred = choice.value_field(fields, [selection.time], selection)
                if None in selection.values and not (self._preferred or selection.presets):
                    raise UnfitError(self._lacks("value", None, fields))
            else:
                yield each

    def _part_by_unit(self, message: Message) -> None:
        """Readings of one name in another unit than its first are another measurement."""
        for name, unit in [*message.units.items()]:
            if len(self._units) > MOST_FIELDS:
                self._units.clear()
            if (
                unit
                and self._units.setdefault(f"{message.part}/{name}"[:LONGEST_NAME], unit) != unit
            ):
                message.fields[f"{name} in {unit}"] = message.fields.pop(name)
                message.units[f"{name} in {unit}"] = message.units.pop(name)

    def _parse(self, message: Message) -> Iterator[Parsed]:
        if message.clocks:
            message.fields = choice.with_clock(message, self._selection)
        selection, fields, self.has_learned = self._selection, message.fields, True
        if len(fields) > MOST_FIELDS:
            raise TooLongError(f"there are over {MOST_FIELDS} fields")
        self._note(fields)
        found = {
            each: lookup(each, fields) for each in (*selection.labels, *selection.values) if each
        }
        if selection.stream_field and not found[selection.stream_field]:
            raise RecordError(self._lacks("stream_field", selection.stream_field, fields))
        time_name = choice.time_field(message, selection, self._sparse)
        labels = {each: hit[1] for each in selection.labels if (hit := found[each])}
        values: dict[str | None, object] = {
            each: hit[1] for each in selection.values if each and (hit := found[each])
        }
        stream = self._streams.get(message.part) or self._new_stream(message.part)
        if None in selection.values:
            taken = {time_name, *(hit[0] for hit in found.values() if hit)}
            stream.obvious = (
                stream.obvious or self._preferred or choice.value_field(fields, taken, selection)
            )
            if self._sparse and stream.obvious and selection.usual_values:
                # A validation loss may first appear long after the training loss.
                rivals = [name for name in {stream.obvious: 0, **fields} if name not in taken]
                stream.obvious = choice.expected_name(rivals, selection) or stream.obvious
            if stream.obvious in fields:
                values[None] = fields[stream.obvious]
        for wanted in values:
            self._unseen.pop(wanted, None)
        if not self._sparse:
            self._require(values, labels, stream, fields)
        gradients = [as_number(fields[name]) for name in choice.gradient_names(fields, selection)]
        if not all(math.isfinite(each or 0) for each in gradients):
            values = {each: math.nan for each in selection.values if each or stream.obvious}
            yield BAD_GRADIENTS
        quality = next(filter(signals.is_quality, fields), None)
        if quality and signals.is_bad(fields[quality]):
            values = dict.fromkeys(values, math.inf)
            yield BAD_QUALITY
        places = {
            each: hit[0] if (hit := found.get(each or "")) else each or stream.obvious or ""
            for each in values
        }
        if values or labels:
            yield from self._maker.records(message, stream, time_name, values, labels, places)
        self._usual = None
        is_plain = not (
            selection.labels or message.part or self._sparse or gradients or stream.steps
        )
        if (
            values
            and is_plain
            and time_name in stream.times
            and fields.keys() >= {time_name, *places.values()}
        ):
            times = stream.times[time_name]
            self._usual = _Usual(
                tuple(fields), time_name, times, places, stream.obvious or "", quality
            )

    def _new_stream(self, part: str) -> Learned:
        check_name(part)
        # Series come and go, and the oldest one's way of writing numbers can be learned again.
        if len(self._streams) >= self._selection.max_streams:
            del self._streams[next(iter(self._streams))]
        return self._streams.setdefault(part, Learned(NumberReader(self._selection.decimal)))

    def _note(self, fields: Iterable[str]) -> None:
        if self._unseen and len(self._seen) < _MOST_REMEMBERED:
            self._seen |= dict.fromkeys(
                each[:LONGEST_NAME] for each in islice(fields, _MOST_REMEMBERED)
            )

    @property
    def is_waiting(self) -> bool:
        """Whether there have been fields, but not all that are wanted."""
        return bool(self._seen and self._unseen)

    def unseen(self) -> Iterator[Problem]:
        """Say once which of the wanted fields a sparse log has not had so far."""
        while self.is_waiting:
            wanted, setting = self._unseen.popitem()
            yield Problem("", self._lacks(setting, wanted, self._seen))

    def _lacks(self, setting: str, wanted: str | None, fields: Mapping[str, object]) -> str:
        return not_found(setting, wanted, list(fields), "field")

    def _require(
        self,
        values: Mapping[str | None, object],
        labels: Mapping[str, object],
        stream: Learned,
        fields: Mapping[str, object],
    ) -> None:
        channels = self._selection.channels
        # Once the values have come, a message without them is an update of something else.
        is_news = len(self._unseen) == len(self._selection.values)
        if is_news and not any(step in labels for step in self._selection.steps):
            raise RecordError(self._lacks("value", channels[0].value or stream.obvious, fields))
        for value, setpoint in channels:
            if setpoint and value in values and setpoint not in values:
                raise RecordError(self._lacks("near", setpoint, fields))
