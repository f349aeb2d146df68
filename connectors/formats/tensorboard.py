"""TensorBoard event files: checksummed records, each an Event in protobuf."""

import struct
from collections.abc import Iterator
from typing import Any

import google_crc32c

from stablewatch.connectors.errors import RecordError
from stablewatch.connectors.formats import wire
from stablewatch.connectors.formats.fields import FieldParser, Message
from stablewatch.connectors.items import Parsed, Problem, State
from stablewatch.connectors.limits import LONGEST_LINE

HEADER = 12  # a record's length, and the checksum of that
_LONGEST = 1 << 28
_SCHEMA: wire.Schema = {
    "Event": {"wall_time": (1, "double"), "step": (2, "int64"), "summary": (5, "Summary")},
    "Summary": {"value": (1, "Value[]")},
    "Value": {"tag": (1, "bytes"), "simple_value": (2, "float"), "tensor": (8, "Tensor")},
    "Tensor": {
        "dtype": (1, "int32"),
        "content": (4, "bytes"),
        "floats": (5, "float[]"),
        "doubles": (6, "double[]"),
    },
}
_PACKED_SCALARS = {(1, 4): "<f", (2, 8): "<d"}


def _intact(data: bytes, checksum: bytes) -> bool:
    crc = google_crc32c.value(data)
    masked = ((crc >> 15 | crc << 17) + 0xA282EAD8) & 0xFFFFFFFF
    return checksum == struct.pack("<I", masked)


def is_event_file(head: bytes) -> bool:
    return _intact(head[:8], head[8:HEADER])


class EventFileParser:
    def __init__(self, fields: FieldParser, wall_time: bool) -> None:
        self._fields = fields
        self._wall_time = wall_time
        self._event = wire.message_class(_SCHEMA)
        self._pending = bytearray()
        self._records = 0

    def state(self) -> State | None:
        """None in the middle of a large record, such as an image."""
        if len(self._pending) > LONGEST_LINE:
            return None
        fields = self._fields.state()
        return {"pending": self._pending.hex(), "records": self._records, "fields": fields}

    def restore(self, saved: State) -> None:
        self._pending, self._records = bytearray.fromhex(saved["pending"]), saved["records"]
        self._fields.restore(saved["fields"])

    def feed(self, data: bytes, final: bool) -> Iterator[Parsed]:
        """A record that is cut short waits for its end."""
        self._pending += data
        while len(self._pending) >= HEADER:
            header = bytes(self._pending[:HEADER])
            end = HEADER + int.from_bytes(header[:8], "little")
            if not is_event_file(header) or end > _LONGEST:
                raise RecordError(f"the event file is damaged after record {self._records}")
            if len(self._pending) < end + 4:
                return
            body, checksum = bytes(self._pending[HEADER:end]), bytes(self._pending[end : end + 4])
            del self._pending[: end + 4]
            self._records += 1
            try:
                if not _intact(body, checksum):
                    raise RecordError("its checksum is wrong")
                yield from self._scalars(wire.decode(self._event, body, "TensorBoard event"))
            except RecordError as error:
                yield Problem.of(f", record {self._records}", error)

    def idle(self) -> Iterator[Parsed]:
        return self._fields.unseen()

    def _scalars(self, event: Any) -> Iterator[Parsed]:
        found = {each.tag.decode("utf-8", "replace"): _scalar(each) for each in event.summary.value}
        if scalars := {tag: value for tag, value in found.items() if value is not None}:
            clock = {"wall_time": event.wall_time} if self._wall_time else {"step": event.step}
            yield from self._fields.parse(Message(scalars | clock))


def _scalar(value: Any) -> float | None:
    if value.HasField("simple_value"):
        return float(value.simple_value)
    tensor = value.tensor
    numbers = [*tensor.floats, *tensor.doubles]
    if layout := _PACKED_SCALARS.get((tensor.dtype, len(tensor.content))):
        numbers = list(struct.unpack(layout, tensor.content))
    return float(numbers[0]) if len(numbers) == 1 else None
