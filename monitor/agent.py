"""The long-running agent: a thread for each source, and one loop that tests and publishes."""

import math
import queue
import threading
import time
from collections.abc import Iterable
from contextlib import ExitStack
from typing import Protocol

from stablewatch.connectors.errors import ConnectorError
from stablewatch.connectors.items import Item
from stablewatch.connectors.sinks import make_sink
from stablewatch.connectors.sources import make_source
from stablewatch.monitor.config import Config
from stablewatch.monitor.config_loading import source_spec
from stablewatch.monitor.events import Event
from stablewatch.monitor.router import Router, Watched
from stablewatch.monitor.units import TimeScale

# Deliveries that may wait for the loop. A full queue holds the sources back.
_QUEUE_LENGTH = 64
_TICK = 0.1
# How long a source that is stuck in a read may hold up the end.
_GRACE = 0.5


class Display(Protocol):
    def event(self, watched: Watched, event: Event) -> None: ...

    def refresh(self, router: Router) -> None: ...


class Agent:
    def __init__(self, config: Config, display: Display) -> None:
        self.config = config
        self.router = Router(config)
        self.sources = {name: make_source(source_spec(config, name)) for name in config.sources}
        self.certified = False
        self._display = display
        self._sinks = [make_sink(url, config.folder) for url in config.sink_urls]
        # A source's last message is its failure, or None.
        self._inbox: queue.Queue[tuple[str, list[Item] | Exception | None]]
        self._inbox = queue.Queue(_QUEUE_LENGTH)
        self._stopping = threading.Event()
        self._stop_requested = False

    def stop(self) -> None:
        """Finish what was received, then end `run`. Takes no lock, so a signal handler may call."""
        self._stop_requested = True

    def run(self) -> None:
        with ExitStack() as cleanup:
            for sink in self._sinks:
                sink.open()
                cleanup.callback(sink.close)
            cleanup.callback(self._stopping.set)
            for name in self.sources:
                threading.Thread(target=self._read, args=(name,), name=name, daemon=True).start()
            self._loop()

    def _read(self, name: str) -> None:
        def deliver(items: list[Item]) -> None:
            if items:
                self._inbox.put((name, items))

        try:
            self.sources[name].run(deliver, self._stopping)
        except Exception as error:
            self._inbox.put((name, error))
        else:
            self._inbox.put((name, None))

    def _loop(self) -> None:
        timeout = self.config.timeout
        deadline = time.monotonic() + (TimeScale().length(timeout) if timeout else math.inf)
        running = len(self.sources)
        failure: Exception | None = None
        while running and not self._satisfied:
            if self._stop_requested or failure or time.monotonic() >= deadline:
                self._stopping.set()
            self._display.refresh(self.router)
            stopping = self._stopping.is_set()
            try:
                source, message = self._inbox.get(timeout=_GRACE if stopping else _TICK)
            except queue.Empty:
                if stopping:
                    break
                continue
            if isinstance(message, list):
                self._publish(self.router.route(source, message))
            else:
                running -= 1
                failure = failure or message or self._unusable(source)
        self._publish(self.router.flush())
        if failure:
            raise failure

    @property
    def _satisfied(self) -> bool:
        return self.certified and self.config.until_stable

    def _publish(self, events: Iterable[tuple[Watched, Event]]) -> None:
        for watched, event in events:
            if self._satisfied:
                return
            for sink in self._sinks:
                sink.send(event.to_dict(watched.scale.write_time))
            self._display.event(watched, event)
            self.certified |= event.type == "stable"

    def _unusable(self, source: str) -> ConnectorError | None:
        """A source that ended by itself without feeding a watch is set up wrongly."""
        fed = {name for name, _ in self.router.watched}
        starved = [name for name in self.config.readers_of(source) if name not in fed]
        if self._stopping.is_set() or not starved:
            return None
        if problem := self.router.problems.first.get(source):
            return ConnectorError(f"{problem.where}: {problem.message}")
        value = self.config.readers[starved[0]].members[0].value
        return ConnectorError(
            f"{self.sources[source]} has no samples" + (f" of {value!r}" if value else "")
        )
