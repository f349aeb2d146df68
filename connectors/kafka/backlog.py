"""Tells up to which moment a partition has been read, so that a backlog is not silence."""

import math
import time
from concurrent.futures import Future
from typing import Any

from confluent_kafka import IsolationLevel, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec

_ANSWER_WAIT = 10.0


class Backlog:
    """It asks where the partition ends. A reader who gets there has all that came until then."""

    def __init__(self, admin: AdminClient, topic: str, partition: int) -> None:
        self._admin = admin
        self._place = TopicPartition(topic, partition)
        self._caught_up = self._asked = -math.inf
        self._end: Future[Any] | None = None

    def caught_up(self, position: int) -> float:
        """On the monotonic clock, for a reader whose next offset is `position`. It never waits."""
        if self._end and self._end.done():
            if self._end.exception():
                self._end = None
            elif position >= self._end.result().offset:
                self._caught_up, self._end = self._asked, None
        if not self._end:
            self._asked = time.monotonic()
            [self._end] = self._admin.list_offsets(
                {self._place: OffsetSpec.latest()},
                isolation_level=IsolationLevel.READ_COMMITTED,
                request_timeout=_ANSWER_WAIT,
            ).values()
        return self._caught_up
