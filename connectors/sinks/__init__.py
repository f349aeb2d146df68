"""Where events go. A new sink is one module and one line in SINKS."""

from pathlib import Path

from stablewatch.connectors.errors import ConnectorError
from stablewatch.connectors.sinks.base import Sink
from stablewatch.connectors.sinks.jsonl import JsonLinesSink
from stablewatch.connectors.sinks.mqtt import MqttSink

SINKS: dict[str, type[Sink]] = {"mqtt": MqttSink, "mqtts": MqttSink}


def make_sink(url: str, folder: Path) -> Sink:
    scheme, separator, _ = url.partition("://")
    if not separator:
        return JsonLinesSink(url, folder)
    if scheme.lower() not in SINKS:
        schemes = " or ".join(f"{name}://" for name in SINKS)
        raise ConnectorError(f"cannot publish to {scheme}://; give a path, {schemes}")
    return SINKS[scheme.lower()](url, folder)
