"""Tells up to which moment a partition has been read, so that a backlog is not silence."""

import logging
import math
import time
from concurrent.futures import Future
from typing import Any

from confluent_kafka import IsolationLevel, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec

log = logging.getLogger(__name__)

_ANSWER_WAIT = 10.0
_FAR_BEHIND = 60.0


class PartitionBacklog:
    """It asks where the partition ends. A reader who gets there has all that came until then."""

    def __init__(self, admin: AdminClient, topic: str, partition: int) -> None:
        self._admin = admin
        self._place = TopicPartition(topic, partition)
        self._caught_up = -math.inf
        self._begun = self._warned = time.monotonic()
        self._ask()

    def caught_up(self, position: int) -> float:
        """On the monotonic clock, for a reader whose next offset is `position`. It never waits."""
        if all(each.done() for each in self._ends):
            if any(each.exception() for each in self._ends):
                self._ask()
            # Retention may have deleted all that the reader had still to read.
            elif max(position, self._ends[0].result().offset) >= self._ends[1].result().offset:
                self._caught_up = self._asked
                self._ask()
        if (now := time.monotonic()) > max(self._caught_up, self._warned) + _FAR_BEHIND:
            self._warned, behind = now, now - max(self._caught_up, self._begun)
            place = self._place.topic, self._place.partition
            log.warning("%s[%d] is %.0f s behind, and so is the check for silence", *place, behind)
        return self._caught_up

    def _ask(self) -> None:
        self._asked = time.monotonic()
        options = {
            "isolation_level": IsolationLevel.READ_COMMITTED,
            "request_timeout": _ANSWER_WAIT,
        }
        self._ends: list[Future[Any]] = [
            answer
            for end in (OffsetSpec.earliest(), OffsetSpec.latest())
            for answer in self._admin.list_offsets({self._place: end}, **options).values()
        ]
