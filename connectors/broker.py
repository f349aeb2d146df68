"""MQTT addresses and clients, for the source and the sink alike."""

import uuid
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import unquote, urlsplit

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion

from stablewatch.connectors.errors import ConnectorError

KEEPALIVE = 30
LONGEST_RETRY_WAIT = 5


@dataclass(frozen=True)
class BrokerUrl:
    """mqtt[s]://[user[:password]@]host[:port]/topic. Its text form has no credentials."""

    tls: bool
    host: str
    port: int
    topic: str
    username: str | None
    password: str | None = field(repr=False)

    @classmethod
    def parse(cls, url: str, *, wildcards: bool) -> Self:
        # A URL parser would take `#` for the start of a fragment, so it sees no topic.
        scheme, _, rest = url.partition("://")
        authority, _, topic = rest.partition("/")
        tls = scheme.lower() == "mqtts"
        try:
            parts = urlsplit(f"//{authority}")
            host, port = parts.hostname, parts.port or (8883 if tls else 1883)
            (host or "").encode("idna")
        except ValueError:
            host = None
        if not host or not topic:
            raise ConnectorError(
                "an MQTT address needs a host, a valid port and a topic, "
                "as in mqtt://127.0.0.1:1883/lab/rig"
            )
        _check_topic(topic, wildcards)
        user, password = (part and unquote(part) for part in (parts.username, parts.password))
        return cls(tls, host, port, topic, user, password)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"mqtt{'s' if self.tls else ''}://{host}:{self.port}/{self.topic}"

    def client(self, protocol: MQTTProtocolVersion) -> Client:
        name = f"stablewatch{uuid.uuid4().hex[:12]}"  # every broker accepts 23 letters and digits
        client = Client(CallbackAPIVersion.VERSION2, client_id=name, protocol=protocol)
        if self.username:
            client.username_pw_set(self.username, self.password)
        if self.tls:
            client.tls_set()
        return client


def _check_topic(topic: str, wildcards: bool) -> None:
    *inner, last = topic.split("/")
    literal = [level for level in inner if level != "+"] + ([] if last in ("+", "#") else [last])
    if any(sign in "".join(literal) for sign in "+#"):
        raise ConnectorError(
            f"in the topic {topic!r}, + must be a whole level and # the whole last level"
        )
    if not wildcards and len(literal) <= len(inner):
        raise ConnectorError(
            f"events cannot be published to {topic!r}; give a topic without + or #"
        )
