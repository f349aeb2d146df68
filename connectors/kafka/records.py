"""How a message with samples is laid out as a Kafka record. docs/scaling.md describes it."""

from collections.abc import Sequence

from stablewatch.connectors.errors import RecordError
from stablewatch.connectors.mqtt.intake import Publication

Headers = Sequence[tuple[str, str | bytes | None]]


def message_of(key: bytes | None, value: bytes | None, headers: Headers | None) -> Publication:
    if not key:  # such records are dealt out over the partitions
        raise RecordError("it has no key; give each record the name of its stream as the key")
    if not headers:
        return Publication(key.decode("utf-8", "backslashreplace"), value or b"")
    found = dict(headers)
    name = found.get("stream") or key
    topic = name if isinstance(name, str) else name.decode("utf-8", "backslashreplace")
    number = (found.get("mqtt_packet") or b"")[:5]
    flags = "mqtt_retain" in found, "mqtt_dup" in found
    return Publication(topic, value or b"", *flags, int(number) if number.isdigit() else 0)


def headers_of(message: Publication, key: str) -> Headers:
    headers = {
        "stream": message.topic if message.topic != key else "",
        "mqtt_packet": str(message.number or ""),
        "mqtt_retain": "1" * message.retained,
        "mqtt_dup": "1" * message.again,
    }
    return [each for each in headers.items() if each[1]]
