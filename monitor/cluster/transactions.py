"""A dead worker's open transaction hides all later state from the others, until Kafka ends it."""

import logging
import signal
import threading
from contextlib import closing

from confluent_kafka import Consumer, TopicPartition

from stablewatch.connectors.kafka.client import Kafka
from stablewatch.monitor.agent.health import Health

log = logging.getLogger(__name__)

_ANSWER_WAIT = 20.0
_USUAL = 3  # seconds, within which a live worker commits


def wait_for_open_transactions(kafka: Kafka, group: str, health: Health) -> bool | None:
    """Tell whether any held the workers' state up. None if a signal has ended the wait."""
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    written, waited = _ends(kafka, group, "read_uncommitted"), 0
    while any(
        end < written.get(place, 0) for place, end in _ends(kafka, group, "read_committed").items()
    ):
        if (waited := waited + 1) == _USUAL:
            log.warning("waiting for Kafka to end a transaction that a worker has left open")
            health.unready, health.is_busy = (
                lambda: "it waits for an open transaction",
                lambda: True,
            )
        if stop.wait(1):
            return None
    return waited >= _USUAL


def _ends(kafka: Kafka, group: str, isolation: str) -> dict[tuple[str, int], int]:
    options = kafka.options(**{"group.id": group, "isolation.level": isolation})
    with closing(Consumer(options)) as consumer:
        topics = consumer.list_topics(timeout=_ANSWER_WAIT).topics
        return {
            (name, each): consumer.get_watermark_offsets(TopicPartition(name, each), _ANSWER_WAIT)[
                1
            ]
            for name, topic in topics.items()
            if name.startswith(f"changelog__{group}--")
            for each in topic.partitions
        }
