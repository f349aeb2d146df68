"""How a message with samples is laid out as a Kafka record. docs/scaling.md describes it."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

from stablewatch.connectors.errors import RecordError
from stablewatch.connectors.formats import sparkplug

Headers = Sequence[tuple[str, str | bytes | None]]

_SHARED_KEY = "groups"


class Message(NamedTuple):
    topic: str  # the name of its stream, or what the names of its streams begin with
    payload: bytes
    retained: bool = False
    repeated: bool = False  # whether Kafka may have it already

    @classmethod
    def of(cls, key: bytes | None, value: bytes | None, headers: Headers | None) -> Self:
        if not key:  # such records are dealt out over the partitions
            raise RecordError("it has no key; give each record the name of its stream as the key")
        found = dict(headers or ())
        name = found.get("stream") or key
        topic = name if isinstance(name, str) else name.decode("utf-8", "backslashreplace")
        return cls(topic, value or b"", "retained" in found, "repeated" in found)

    def headers(self, key: str) -> list[tuple[str, str | bytes | None]]:
        flags = [(name, "1") for name in ("retained", "repeated") if getattr(self, name)]
        return [*flags, *[("stream", self.topic)] * (key != self.topic)]


class Keys:
    """Gives one key, and so one partition, to the MQTT topics that must be read together."""

    def __init__(self, together: Iterable[str]) -> None:
        """The topic of a stream in `together` may be any beginning of its name."""
        names = [stream.split("/") for stream in together]
        self._shared = {"/".join(each[: end + 1]) for each in names for end in range(len(each))}

    def of(self, topic: str) -> str:
        # An edge node's birth message names the metrics in its other topics.
        key = sparkplug.edge_of(topic) if topic.startswith(sparkplug.NAMESPACE) else topic
        return _SHARED_KEY if key in self._shared else key
