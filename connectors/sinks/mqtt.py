import hashlib
import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any
from urllib.parse import quote

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from stablewatch.connectors.errors import UnreachableError
from stablewatch.connectors.mqtt.address import BrokerUrl, check_topic
from stablewatch.connectors.mqtt.connection import Connection
from stablewatch.connectors.sinks.base import Outgoing, Sink, SinkSpec, States
from stablewatch.connectors.sinks.home_assistant import Discovery

log = logging.getLogger(__name__)

# Brokers limit the levels of a topic, Mosquitto to 200.
_LONGEST_SUFFIX = 150
# Messages that may await their acknowledgement. Few brokers take less.
_IN_FLIGHT = 20


class MqttSink(Sink):
    """Publishes events to a topic, and below it the states of the streams and the agent."""

    def __init__(self, spec: SinkSpec) -> None:
        super().__init__(spec)
        self._url = BrokerUrl.parse(spec.url, spec.access, wildcards=False)
        self._status_topic = f"{self._url.topic}/status"
        self._discovery = None
        if prefix := spec.home_assistant:
            check_topic(prefix, wildcards=False)
            self._discovery = Discovery(prefix, self._url.topic, self._status_topic)
        self._connection: Connection | None = None
        self._answers: list[ReasonCode] = []
        self._retained: dict[str, str] = {}  # what the broker holds, by topic
        self._shown: States | None = None
        self._warned = False

    def __str__(self) -> str:
        return str(self._url)

    def send(self, events: Sequence[Outgoing]) -> None:
        with self._connected() as connection:
            if refusal := self._publish(connection, [(self._url.topic, e.line) for e in events]):
                raise UnreachableError(f"the broker refused an event ({refusal})")

    def show(self, states: States) -> None:
        with self._connected() as connection:
            while connection.poll(0):
                pass
            if not self.spec.retain or states is self._shown:
                return
            changes = self._changes(states)
            self._retained |= changes
            for topic in [topic for topic, payload in changes.items() if not payload]:
                del self._retained[topic]
            self._shown = states
            refusal = self._publish(connection, changes.items(), retain=True)
            if refusal and not self._warned:
                log.warning("%s: the broker refused the states below it (%s)", self, refusal)
                self._warned = True

    def close(self) -> None:
        with suppress(UnreachableError):
            if self._connection:
                with self._connected() as connection:
                    if self.spec.retain:
                        self._publish(connection, [(self._status_topic, "offline")], retain=True)
                    connection.close()
        self._connection = None

    def _changes(self, states: States) -> dict[str, str]:
        """The retained messages that would bring the broker up to date. An empty one clears."""
        shown = self._shown or {}
        wanted = dict.fromkeys(self._retained if self._shown is None else (), "")
        for key in shown.keys() - states.keys():
            wanted |= dict.fromkeys(self._messages(*key, ""), "")
        for key, state in states.items():
            if shown.get(key) != state:
                wanted |= self._messages(*key, state)
        # Last, so that nobody takes an earlier run's states for live ones.
        wanted[self._status_topic] = "online"
        return {key: each for key, each in wanted.items() if self._retained.get(key, "") != each}

    def _messages(self, watch: str, stream: str, state: str) -> dict[str, str]:
        topic, discovery = f"{self._url.topic}/state/{_suffix(watch, stream)}", self._discovery
        announcements = [discovery.announcement(watch, stream, topic)] if discovery else []
        return dict([(topic, state), *announcements])

    @contextmanager
    def _connected(self) -> Iterator[Connection]:
        try:
            yield self._connection or self._connect()
        except UnreachableError:
            if self._connection:
                self._connection.abandon()
            self._connection = None
            raise

    def _connect(self) -> Connection:
        def prepare(connection: Connection) -> None:
            connection.on_publish = lambda *given: self._answers.append(given[3])
            connection.on_subscribe = lambda *given: self._answers.append(given[3][0])
            connection.on_message = self._on_message
            if self.spec.retain:
                connection.will_set(self._status_topic, "offline", qos=1, retain=True)

        self._retained, self._shown, self._answers = {}, None, []
        # With a fixed id, the will of a cut connection goes out before this one is online.
        client_id = self._url.client_id(self.spec.identity)
        connection = self._connection = Connection.open(self._url, client_id, prepare)
        if self.spec.retain:
            # Find the states of streams that this run does not have, to clear them.
            filters = [f"{self._url.topic}/state/#", self._discovery and self._discovery.filter]
            connection.subscribe([(each, 0) for each in filters if each])
            connection.wait_for(lambda: self._answers)
            while connection.poll(0.1):
                pass
        return connection

    def _on_message(self, _: Client, __: Any, message: MQTTMessage) -> None:
        if message.retain and message.topic not in self._retained:
            self._retained[message.topic], self._shown = "?", None

    def _publish(
        self, connection: Connection, messages: Iterable[tuple[str, str]], retain: bool = False
    ) -> ReasonCode | None:
        """Wait for the broker's answers, and return a refusal among them."""
        answers, refusal = self._answers, None
        room = min(getattr(connection.granted, "ReceiveMaximum", _IN_FLIGHT), _IN_FLIGHT)
        rest = iter(messages)
        while group := list(islice(rest, room)):
            answers.clear()
            for topic, payload in group:
                connection.publish(topic, payload, qos=1, retain=retain)
            connection.wait_for(lambda: len(answers) >= len(group), self.spec.timeout)
            refusal = next((each for each in answers if each.is_failure), refusal)
        return refusal


def _suffix(watch: str, stream: str) -> str:
    """The names as levels of a topic, in which + and # must not stand for wildcards."""
    levels = (
        quote(watch, "", errors="surrogatepass"),
        quote(stream, "/ :,=", errors="surrogatepass"),
    )
    suffix = "/".join(levels)
    if len(suffix) <= _LONGEST_SUFFIX:
        return suffix
    digest = hashlib.sha256(suffix.encode()).hexdigest()
    return f"{suffix[:_LONGEST_SUFFIX]}~{digest[:12]}"
