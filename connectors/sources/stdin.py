"""Standard input, as one stream."""

import os
import threading
import time
from collections.abc import Mapping
from typing import Any

from stablewatch.connectors.items import Deliver
from stablewatch.connectors.parsing.times import ArrivalTime
from stablewatch.connectors.reading.file import Reader
from stablewatch.connectors.sources.base import CHUNK, Source

# A pipe that keeps us waiting this long is fed as things happen, and not from a file.
_LIVE = 0.5


class StdinSource(Source):
    """A pipe has no position to go back to, so there is no progress to save."""

    can_restart = False
    _waiting = False

    def __str__(self) -> str:
        return "stdin"

    @property
    def caught_up(self) -> float:
        return time.monotonic() if self._waiting else self._caught_up

    def run(self, saved: Mapping[str, Any], deliver: Deliver, stop: threading.Event) -> None:
        reader = Reader(str(self), self.spec.selection, ArrivalTime())
        begun = False
        while not stop.is_set():
            # Not sys.stdin: a thread that waits there holds a lock that Python needs to exit.
            asked, self._waiting = time.monotonic(), True
            data = os.read(0, CHUNK)
            waited, self._waiting = time.monotonic() - asked, False
            deliver(reader.feed(data, final=not data), {})
            if not data:
                return
            if waited > _LIVE / 100:
                self._caught_up = asked + waited
            if begun and waited > _LIVE:
                deliver(reader.idle(), {})
            begun = True
