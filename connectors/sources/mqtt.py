"""An MQTT subscription. Each topic is a stream."""

import logging
import threading
import time
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from stablewatch.connectors.broker import KEEPALIVE, LONGEST_RETRY_WAIT, BrokerUrl
from stablewatch.connectors.errors import ConnectorError
from stablewatch.connectors.formats.topics import Topics
from stablewatch.connectors.items import Deliver, Item, Problem
from stablewatch.connectors.sources.base import POLL, Source, SourceSpec

log = logging.getLogger(__name__)

_BAD_CREDENTIALS = ("Bad user name or password", "Not authorized")
# Some 3.1.1 brokers, amqtt among them, do not refuse an MQTT 5 greeting but wait for more of it.
_VERSION_5_WAIT = 2


class MqttSource(Source):
    """Runs paho's loop in the caller's thread, where no failure can go unnoticed."""

    def __init__(self, spec: SourceSpec) -> None:
        super().__init__(spec)
        self._url = BrokerUrl.parse(spec.url, wildcards=True)
        if not spec.follow:
            raise ConnectorError(f"{self} has no end for once to stop at; set a timeout instead")
        self._topics = Topics(spec.selection)
        self._accepted = False  # whether the broker took the current connection
        self._refusal: str | None = None
        self._has_worked = False
        self.subscribed = threading.Event()

    def __str__(self) -> str:
        return str(self._url)

    def run(self, deliver: Deliver, stop: threading.Event) -> None:
        wait, reported = POLL, None
        while not stop.is_set():
            try:
                # MQTT 5 lets the broker send far ahead, so that it drops nothing in a burst.
                for protocol in (MQTTProtocolVersion.MQTTv5, MQTTProtocolVersion.MQTTv311):
                    self._session(protocol, deliver, stop)
                    if self._accepted or stop.is_set():
                        break
                cause = self._refusal or "the connection was closed"
            except OSError as error:
                cause = str(error.strerror or error)
            if self.subscribed.is_set():
                self.subscribed.clear()
                wait, reported = POLL, None
            if cause != reported and not stop.is_set():
                log.warning("%s: %s; trying again", self, cause)
                reported = cause
            stop.wait(wait)
            wait = min(2 * wait, LONGEST_RETRY_WAIT)

    def _session(
        self, protocol: MQTTProtocolVersion, deliver: Deliver, stop: threading.Event
    ) -> None:
        self._accepted, self._refusal = False, None
        client = self._url.client(protocol)
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_message = lambda _client, _data, message: deliver(self._read(message))
        properties, patience = None, KEEPALIVE
        if protocol == MQTTProtocolVersion.MQTTv5:
            properties = Properties(PacketTypes.CONNECT)
            properties.ReceiveMaximum = 65535
            patience = _VERSION_5_WAIT
        client.connect(self._url.host, self._url.port, KEEPALIVE, properties=properties)
        deadline = time.monotonic() + patience
        try:
            while not (stop.is_set() or self._refusal or client.loop(POLL)):
                if not self._accepted and time.monotonic() > deadline:
                    self._refusal = "the broker does not answer"
        finally:
            client.disconnect()

    def _on_connect(self, client: Client, _: Any, __: Any, reason: ReasonCode, ___: Any) -> None:
        if reason.is_failure:
            self._refuse(
                f"the broker refused the connection ({reason})", reason in _BAD_CREDENTIALS
            )
        else:
            self._accepted = True
            client.subscribe(self._url.topic, qos=1)

    def _on_subscribe(
        self, _: Client, __: Any, ___: int, reasons: list[ReasonCode], ____: Any
    ) -> None:
        if reasons[0].is_failure:
            self._refuse(f"the broker refused the subscription ({reasons[0]})", True)
        else:
            log.info("subscribed to %s", self)
            self._has_worked = True
            self.subscribed.set()

    def _refuse(self, message: str, access: bool) -> None:
        """Access that never worked is a wrong setting. Anything else may pass."""
        if access and not self._has_worked:
            raise ConnectorError(f"{self}: {message}; check the user name, password and topic")
        self._refusal = message

    def _read(self, message: MQTTMessage) -> list[Item]:
        try:
            topic = message.topic
        except UnicodeDecodeError:
            return [Problem(str(self), "a topic is not UTF-8")]
        return self._topics.read(topic, bytes(message.payload), message.retain)
