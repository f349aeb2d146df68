"""Standard input, as one stream."""

import os
import threading
import time

from stablewatch.connectors.formats.reader import Reader
from stablewatch.connectors.formats.times import ArrivalTime
from stablewatch.connectors.items import Deliver
from stablewatch.connectors.sources.base import CHUNK, Source

# A pipe that keeps us waiting this long is fed as things happen, and not from a file.
_LIVE = 0.5


class StdinSource(Source):
    def __str__(self) -> str:
        return "stdin"

    def run(self, deliver: Deliver, stop: threading.Event) -> None:
        reader = Reader(str(self), self.spec.selection, ArrivalTime())
        begun = False
        while not stop.is_set():
            # Not sys.stdin: a thread that waits there holds a lock that Python needs to exit.
            asked = time.monotonic()
            data = os.read(0, CHUNK)
            waited = time.monotonic() - asked
            deliver(reader.feed(data, final=not data))
            if not data:
                return
            if begun and waited > _LIVE:
                deliver(reader.idle())
            begun = True
