"""Tells whether a broker has more messages waiting, which MQTT does not say."""

import math
import time

# A broker that pauses after this many messages may be waiting for their acknowledgements.
SMALLEST_WINDOW = 10
_LARGEST_WINDOW = 100
_INTERVAL = 0.5


class Backlog:
    """A subscriber that has time to wait has caught up.

    With a small window it also waits a little for each next handful, so there it takes more.
    """

    def __init__(self) -> None:
        self.caught_up = -math.inf
        self._begun = time.monotonic()
        self._idle = 0.0
        self._enough = _INTERVAL / 10

    def note(self, waited: float, unacknowledged: int, came: bool) -> None:
        if unacknowledged > _LARGEST_WINDOW:
            self._enough = _INTERVAL / 100
        if came or unacknowledged < SMALLEST_WINDOW:
            self._idle += waited
        if (now := time.monotonic()) > self._begun + _INTERVAL:
            if self._idle > self._enough:
                self.caught_up = self._begun
            self._begun, self._idle = now, 0.0
