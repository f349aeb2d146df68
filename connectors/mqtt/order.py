"""Restores the order of messages after a resumed session.

A broker should first send again what was not acknowledged. NATS sends newer messages first, and
the others half a minute later. The numbers of the packets show that some are missing.
"""

import math
import time

from stablewatch.connectors.errors import RecordError
from stablewatch.connectors.mqtt.intake import Publication

PATIENCE = 35.0  # seconds; NATS's ack_wait is 30 by default
TOO_LATE = RecordError("the broker has sent it again too long after newer ones")
_NUMBERS = 65535
_MOST_HELD = 20_000


class Order:
    """For one connection. `latest` is the number of the last packet that was taken before it."""

    def __init__(self, latest: int) -> None:
        self._expected = latest % _NUMBERS + 1 if latest else None
        self._first = 0  # that came ahead of its turn
        self._missing: set[int] = set()
        self._held: list[Publication] = []
        self._deadline = math.inf

    @property
    def is_waiting(self) -> bool:
        return bool(self._held)

    def is_too_late(self, message: Publication) -> bool:
        """Whether it was given up. Reading it now would look like a clock that has gone back."""
        if message.number not in self._missing:
            return False
        self._missing.remove(message.number)
        return message.again

    def in_turn(self, messages: list[Publication]) -> list[Publication]:
        """Those that can be read now."""
        if self._expected and (first := next((each for each in messages if each.number), None)):
            expected, self._expected = self._expected, None
            # Brokers may number from 1 again.
            if not first.again and first.number not in (1, expected):
                self._first, self._deadline = first.number, time.monotonic() + PATIENCE
                self._missing = set(range(expected if expected < first.number else 1, first.number))
        if math.isinf(self._deadline):
            return messages
        self._held += messages
        self._missing -= {each.number for each in messages if each.again}
        if self._missing and time.monotonic() < self._deadline and len(self._held) < _MOST_HELD:
            return []
        held, self._held, self._deadline = self._held, [], math.inf
        newer = [each for each in held if not each.again]
        numbers = {each.number for each in newer}
        older = {each.number: each for each in held if each.again and each.number not in numbers}
        return [*sorted(older.values(), key=lambda e: (e.number - self._first) % _NUMBERS), *newer]
