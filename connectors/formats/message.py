"""A bare number or a JSON object: one MQTT payload, or one line of JSON Lines."""

import json

from stablewatch.connectors.errors import RecordError, excerpt
from stablewatch.connectors.formats import names
from stablewatch.connectors.formats.scalars import (
    ARRIVAL,
    ArrivalTime,
    as_number,
    read_time,
    read_value,
)
from stablewatch.connectors.items import Record, Selection

_EVENT_KEYS = frozenset({"schema", "id", "type", "watch", "stream"})


class MessageParser:
    def __init__(self, selection: Selection, arrival: ArrivalTime | None) -> None:
        self._selection = selection
        self._arrival = arrival

    def parse(self, text: str) -> Record | None:
        """The message's selected values; None if they are all missing, or it is our own event."""
        fields = _decode(text)
        if fields.keys() >= _EVENT_KEYS:
            return None
        selection, keys = self._selection, list(fields)
        time = names.find_time(selection.time, keys)
        found = {
            wanted: name
            for wanted in selection.values
            if (name := names.find_value(wanted, keys, time)) is not None
        }
        if not found:
            raise RecordError(names.not_found("value", selection.values[0], keys, "field"))
        for measured, setpoint in selection.channels:
            if setpoint and measured in found and setpoint not in found:
                raise RecordError(names.not_found("near", setpoint, keys, "field"))
        values = {
            wanted: value
            for wanted, name in found.items()
            if (value := read_value(fields[name])) is not None
        }
        if not values:
            return None
        if time is not None:
            return Record(*read_time(fields[time], time), values)
        if self._arrival is None:
            raise RecordError(names.not_found("time", selection.time, keys, "field"))
        return Record(ARRIVAL, self._arrival(), values)


def _decode(text: str) -> dict[str, object]:
    """A bare number counts as an object whose only field is `value`."""
    if text.lstrip().startswith("{"):
        try:
            fields: dict[str, object] = json.loads(text)
        except (ValueError, RecursionError):
            raise RecordError(f"{excerpt(text)} is not valid JSON") from None
        return fields
    if as_number(text) is None:
        raise RecordError(f"{excerpt(text)} is neither a number nor a JSON object")
    return {"value": text}
