"""Where events go. A new sink is one module and one line in SINKS."""

from stablewatch.connectors.errors import ConnectorError
from stablewatch.connectors.sinks.base import Sink, SinkSpec
from stablewatch.connectors.sinks.jsonl import JsonLinesSink
from stablewatch.connectors.sinks.mqtt import MqttSink
from stablewatch.connectors.sinks.webhook import WebhookSink

SINKS: dict[str, type[Sink]] = {
    "mqtt": MqttSink,
    "mqtts": MqttSink,
    "http": WebhookSink,
    "https": WebhookSink,
}


def make_sink(spec: SinkSpec) -> Sink:
    scheme, separator, _ = spec.url.partition("://")
    if not separator:
        return JsonLinesSink(spec)
    if scheme.lower() not in SINKS:
        schemes = ", ".join(f"{name}://" for name in SINKS)
        raise ConnectorError(f"cannot publish to {scheme}://; give a path or one of {schemes}")
    return SINKS[scheme.lower()](spec)
