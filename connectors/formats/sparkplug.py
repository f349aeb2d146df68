"""Sparkplug B, whose data messages may name a metric only by the alias from its birth message."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from stablewatch.connectors.errors import RecordError, TooManyStreamsError
from stablewatch.connectors.formats.base import Measurements, Message
from stablewatch.connectors.limits import admit
from stablewatch.connectors.parsing import protobuf
from stablewatch.connectors.parsing.times import ARRIVAL, stamped

NAMESPACE = "spBv1.0/"
_MOST_METRICS = 100_000

_SCHEMA: protobuf.Schema = {
    "Payload": {"timestamp": (1, "uint64"), "metrics": (2, "Metric[]")},
    "Metric": {
        "name": (1, "bytes"),
        "alias": (2, "uint64"),
        "timestamp": (3, "uint64"),
        "datatype": (4, "uint32"),
        "is_null": (7, "bool"),
        "int_value": (10, "uint32"),
        "long_value": (11, "uint64"),
        "float_value": (12, "float"),
        "double_value": (13, "double"),
        "boolean_value": (14, "bool"),
        "string_value": (15, "bytes"),
    },
}
_VALUES = [name for name in _SCHEMA["Metric"] if name.endswith("_value")]
# Signed types travel in unsigned fields, as two's complement of this many bits.
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}


def edge_of(topic: str) -> str:
    _, group, _, node = [*topic.split("/"), "", ""][:4]
    return f"{NAMESPACE}{group}/{node}"


class Sparkplug:
    """Reads the topics of one subscription, and remembers their birth messages."""

    key = "node"  # under which `changes` are stored

    def __init__(self, most_nodes: int, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._most_nodes = most_nodes
        # For each edge node: its devices' metrics, by alias and by name.
        self._born: dict[str, dict[tuple[str, int | str], tuple[str, int]]] = {}
        self._reborn: set[str] = set()

    @cached_property
    def _payload(self) -> Any:
        return protobuf.message_class(_SCHEMA)

    def changes(self) -> dict[str, Any]:
        """What is known of the nodes that have had a birth message since the last call."""
        edges, self._reborn = self._reborn, set()
        return {edge: [[*key, *each] for key, each in self._born[edge].items()] for edge in edges}

    def restore(self, edge: str, saved: list[list[Any]]) -> None:
        self._born[edge] = {(device, key): (name, kind) for device, key, name, kind in saved}

    def read(self, topic: str, payload: bytes) -> tuple[str, Measurements]:
        """The stream, which is the topic without its message type, and what it measured."""
        _, _, kind, _, device = [*topic.split("/", 4), "", "", ""][:5]
        edge = edge_of(topic)
        stream = f"{edge}/{device}" if device else edge
        if kind not in ("NBIRTH", "DBIRTH", "NDATA", "DDATA"):
            return stream, Measurements([], separate=True)
        message = protobuf.decode(self._payload, payload, "Sparkplug B payload")
        if kind.endswith("BIRTH"):
            self._note_birth(edge, kind)
        known = self._born.get(edge, {})

        grouped: dict[int, Message] = {}
        for metric in message.metrics:
            name, datatype = metric.name.decode("utf-8", "replace"), metric.datatype
            if kind.endswith("BIRTH"):
                for key in (name, *([metric.alias] * metric.HasField("alias"))):
                    known[device, key] = name, datatype
            elif (device, name or metric.alias) in known:
                name, datatype = known[device, name or metric.alias]
            elif not name:
                raise RecordError(
                    f"no birth message has named the alias {metric.alias}; "
                    "have the edge node send a rebirth"
                )
            when = metric.timestamp or message.timestamp
            stamp = stamped(when / 1000) if when else (ARRIVAL, self._clock())
            if name != "bdSeq" and not metric.is_null:
                fields = grouped.setdefault(when, Message({}, "", stamp)).fields
                fields[name] = _value(metric, datatype)
        return stream, Measurements([grouped[when] for when in sorted(grouped)], separate=True)

    def _note_birth(self, edge: str, kind: str) -> None:
        if edge not in self._born:
            admit(edge, len(self._born), self._most_nodes)
        # A node's birth starts a session in which the aliases may mean something else.
        if kind == "NBIRTH" or edge not in self._born:
            self._born[edge] = {}
        if len(self._born[edge]) > 2 * _MOST_METRICS:
            raise TooManyStreamsError(f"the edge node has over {_MOST_METRICS} metrics")
        self._reborn.add(edge)


def _value(metric: Any, datatype: int) -> object:
    value = next((getattr(metric, name) for name in _VALUES if metric.HasField(name)), None)
    if isinstance(value, bytes):
        return value.decode("utf-8", "replace")
    if isinstance(value, int) and (bits := _SIGNED_BITS.get(datatype)):
        return (value + (1 << bits - 1)) % (1 << bits) - (1 << bits - 1)
    return value
