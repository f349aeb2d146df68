"""The keys of Kafka records, which decide their partitions."""

from collections.abc import Iterable

from stablewatch.connectors.formats import sparkplug

_SHARED = "groups"


class Keys:
    """Gives one key, and so one partition, to the MQTT topics that must be read together."""

    def __init__(self, together: Iterable[str] = (), levels: int | None = None) -> None:
        """The streams in `together` share a key, and so do topics with the same first `levels`."""
        self._levels = levels
        # A stream's topic may be any beginning of its name.
        names = [stream.split("/") for stream in together]
        self._shared = {
            self._own("/".join(each[: end + 1])) for each in names for end in range(len(each))
        }

    def of(self, topic: str) -> str:
        # An edge node's birth message names the metrics in its other topics.
        name = sparkplug.edge_of(topic) if topic.startswith(sparkplug.NAMESPACE) else topic
        key = self._own(name)
        return _SHARED if key in self._shared else key

    def _own(self, name: str) -> str:
        if self._levels is None:
            return name
        return "/".join(name.split("/")[: self._levels]) or _SHARED
