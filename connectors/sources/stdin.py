"""Standard input, as one stream."""

import os
import threading

from stablewatch.connectors.formats.reader import Reader
from stablewatch.connectors.formats.scalars import ArrivalTime
from stablewatch.connectors.items import Deliver
from stablewatch.connectors.sources.base import CHUNK, Source


class StdinSource(Source):
    def __str__(self) -> str:
        return "stdin"

    def run(self, deliver: Deliver, stop: threading.Event) -> None:
        reader = Reader(str(self), self.spec.selection, ArrivalTime())
        while not stop.is_set():
            # Not sys.stdin: a thread that waits there holds a lock that Python needs to exit.
            data = os.read(0, CHUNK)
            deliver(reader.feed(data, final=not data))
            if not data:
                return
