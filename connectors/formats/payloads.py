"""One MQTT payload or log line: a number, JSON, SenML or Influx line protocol."""

import json
import re
from collections.abc import Iterator

from stablewatch.connectors.errors import RecordError, excerpt
from stablewatch.connectors.formats import influx, senml
from stablewatch.connectors.formats.fields import FieldParser, Message
from stablewatch.connectors.formats.numbers import as_number
from stablewatch.connectors.formats.paths import flattened, too_deep
from stablewatch.connectors.items import Record, Reset, Selection

_EVENT_KEYS = frozenset({"schema", "id", "type", "watch", "stream"})
# A wildcard also matches what devices say of themselves, and the clearing of a retained message.
_AVAILABILITY = ("online", "offline", "")
_RESET = re.compile(b"reset", re.IGNORECASE)


def parse_payload(text: str, parser: FieldParser, selection: Selection) -> Iterator[Record | Reset]:
    text = text.strip()
    if text.startswith(("{", "[")):
        try:
            document = json.loads(text)
        except RecursionError:
            raise too_deep() from None
        except ValueError:
            raise RecordError(f"{excerpt(text)} is not valid JSON") from None
        yield from parse_json(document, parser, selection)
    elif as_number(text) is not None:
        yield from parser.parse(Message({"value": text}))
    elif text.lower() == "reset":
        yield Reset("")
    elif text.lower() in _AVAILABILITY:
        return
    elif points := influx.messages(text):
        yield from parse_measurements(points, parser, selection, split=False)
    else:
        raise RecordError(f"{excerpt(text)} is not a number, JSON or Influx line protocol")


def is_reset(payload: bytes) -> bool:
    """Whether `parse_payload` would find a reset in it. It is quick where there is none."""
    if not _RESET.search(payload):
        return False
    text = payload.decode("utf-8", "replace").removeprefix("\ufeff").strip()
    try:
        document = json.loads(text)
    except (ValueError, RecursionError):
        return text.lower() == "reset"
    tables = document if isinstance(document, list) else [document]
    return any(isinstance(each, dict) and each.get("reset") is True for each in tables)


def parse_json(
    document: object, parser: FieldParser, selection: Selection
) -> Iterator[Record | Reset]:
    if isinstance(document, dict):
        if document.get("reset") is True:
            yield Reset("")
        elif not document.keys() >= _EVENT_KEYS:  # a wildcard may match our own events
            yield from parser.parse(Message(flattened(document)))
    elif senml.is_pack(document):
        yield from parse_measurements(senml.messages(document), parser, selection, split=True)
    elif isinstance(document, list) and all(isinstance(each, dict) for each in document):
        for each in document:
            yield from parse_json(each, parser, selection)
    else:
        # An array of pairs gives its own names; one of numbers has none.
        fields = flattened({"": document})
        yield from parser.parse(Message({name or "value": each for name, each in fields.items()}))


def parse_measurements(
    messages: list[Message], parser: FieldParser, selection: Selection, split: bool
) -> Iterator[Record]:
    """Read a payload of many measurements, most of which may be of no interest.

    With `split`, each measurement is a stream of its own unless a value is named.
    """
    if split and None in selection.values:
        messages = [
            Message({"value": value}, f"{each.part}/{name}".strip("/"), each.time)
            for each in messages
            for name, value in each.fields.items()
            if as_number(value) is not None
        ]
    wanted = [each for each in messages if parser.wants(each)]
    # Devices report what has changed, so only an Influx payload must hold what is watched.
    for message in wanted or messages[: not split]:
        yield from parser.parse(message)
    parser.note(name for each in messages for name in each.fields)
