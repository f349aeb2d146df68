"""Publishes events to one MQTT topic at QoS 1."""

import logging
import sys
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from stablewatch.connectors.broker import KEEPALIVE, LONGEST_RETRY_WAIT, BrokerUrl
from stablewatch.connectors.errors import ConnectorError
from stablewatch.connectors.sinks.base import Sink, encode

log = logging.getLogger(__name__)

_CLOSE_WAIT = 5


class MqttSink(Sink):
    """While the broker is away, paho keeps the events in memory and sends them on reconnecting."""

    def __init__(self, url: str, folder: Path) -> None:
        super().__init__(url, folder)
        self._address = BrokerUrl.parse(url, wildcards=False)
        self._client = self._address.client(MQTTProtocolVersion.MQTTv311)
        self._progress = threading.Condition()
        self._unconfirmed = 0
        self._trouble: str | None = None

    def open(self) -> None:
        client = self._client
        client.on_connect = self._on_connect
        # paho calls this while it handles the exception, and would otherwise hide the cause.
        client.on_connect_fail = lambda *_: self._report(str(sys.exception()))
        client.on_publish = lambda *_: self._count(-1)
        client.reconnect_delay_set(1, LONGEST_RETRY_WAIT)
        client.connect_async(self._address.host, self._address.port, KEEPALIVE)
        client.loop_start()

    def send(self, event: Mapping[str, object]) -> None:
        self._count(+1)
        self._client.publish(self._address.topic, encode(event), qos=1)

    def close(self) -> None:
        with self._progress:
            self._progress.wait_for(lambda: not self._unconfirmed, _CLOSE_WAIT)
        self._client.disconnect()
        if self._unconfirmed:
            raise ConnectorError(
                f"{self._unconfirmed} event(s) did not reach {self._address} "
                f"({self._trouble or 'the broker does not answer'})"
            )
        self._client.loop_stop()

    def _count(self, change: int) -> None:
        with self._progress:
            self._unconfirmed += change
            self._progress.notify_all()

    def _on_connect(self, _: Client, __: Any, ___: Any, reason: ReasonCode, ____: Any) -> None:
        self._report(f"the broker refused the connection: {reason}" if reason.is_failure else None)

    def _report(self, trouble: str | None) -> None:
        if trouble and trouble != self._trouble:
            log.warning("%s: %s; keeping events and trying again", self._address, trouble)
        self._trouble = trouble
