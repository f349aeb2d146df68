"""The sources at work, each in a thread of its own."""

import math
import queue
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from stablewatch.connectors.errors import ConnectorError
from stablewatch.connectors.items import Item, Progress
from stablewatch.connectors.sources.base import Source
from stablewatch.monitor.agent.plan import Plan
from stablewatch.monitor.agent.router import Router
from stablewatch.monitor.agent.watched import Key
from stablewatch.monitor.config import Config
from stablewatch.monitor.store.checkpoints import Checkpoints


@dataclass(frozen=True)
class Parcel:
    feed: "Feed"
    items: list[Item]
    progress: Progress


# Other threads reach the agent's loop with samples, or with something for it to call.
Inbox = queue.SimpleQueue[Parcel | Callable[[], None]]


class _Abandoned(BaseException):
    """Unwinds a source whose parcel will never be stored."""


class Feed:
    """The source waits until each parcel is stored, so nothing piles up in between."""

    def __init__(self, name: str, source: Source, inbox: Inbox) -> None:
        self.name = name
        self.source = source
        self.running = False
        self.resumed = False  # whether it goes on from saved progress
        self._inbox = inbox
        self._stopping = threading.Event()
        self._stored = threading.Semaphore(0)
        self._abandoned = False

    @property
    def stopping(self) -> bool:
        return self._stopping.is_set()

    def start(
        self, saved: Mapping[str, Any], ended: Callable[["Feed", BaseException | None], None]
    ) -> None:
        """`ended` is called in the agent's loop, with the source's failure if it had one."""

        def run() -> None:
            failure = None
            try:
                self.source.run(saved, self._deliver, self._stopping)
            except BaseException as error:
                failure = error
            self._inbox.put(lambda: ended(self, failure))

        self.running, self.resumed = True, bool(saved)
        threading.Thread(target=run, name=f"source {self.name}", daemon=True).start()

    def release(self) -> None:
        self._stored.release()

    def stop(self, for_good: bool = False) -> None:
        if for_good:
            self.source.finish()
        self._stopping.set()

    def abandon(self) -> None:
        self._abandoned = True
        self.stop()
        self.release()

    def _deliver(self, items: list[Item], progress: Progress) -> None:
        if not self._abandoned and (items or progress):
            self._inbox.put(Parcel(self, items, progress))
            self._stored.acquire()
        if self._abandoned:
            raise _Abandoned


class Feeds:
    def __init__(
        self,
        config: Config,
        inbox: Inbox,
        checkpoints: Checkpoints,
        router: Router,
        failed: Callable[[str, BaseException], None],
    ) -> None:
        self.by_name: dict[str, Feed] = {}
        self.interrupted = False  # whether any was stopped before its input had ended
        self._config = config
        self._inbox = inbox
        self._checkpoints = checkpoints
        self._router = router
        self._failed = failed
        self._caught_up: dict[str, float] = {}

    @property
    def running(self) -> bool:
        return any(feed.running for feed in self.by_name.values())

    @property
    def ready(self) -> bool:
        return self.running and all(feed.source.ready for feed in self.by_name.values())

    def start(self, plan: Plan) -> None:
        self._config, feeds = plan.config, {}
        for name, source in plan.sources.items():
            feed = self.by_name.get(name)
            if feed is None or feed.source is not source:
                feed = Feed(name, source, self._inbox)
                feed.start(self._checkpoints.progress(name), self._ended)
            feeds[name] = feed
        self.by_name = feeds

    def make_way_for(self, plan: Plan) -> bool:
        """Stop the sources that the plan replaces, and tell whether they have all ended."""
        old = [f for name, f in self.by_name.items() if f.source is not plan.sources.get(name)]
        for feed in old:
            feed.stop(for_good=feed.name not in plan.sources)
        return not any(feed.running for feed in old)

    def stop_all(self, for_good: bool) -> None:
        self.interrupted |= self.running
        for feed in self.by_name.values():
            feed.stop(for_good)

    def abandon(self) -> None:
        for feed in self.by_name.values():
            feed.abandon()

    def caught_up(self) -> dict[str, float]:
        """For each live source: the moment up to which all its input has been taken in."""
        config = self._config
        return {} if config.once else dict.fromkeys(config.sources, -math.inf) | self._caught_up

    def check_for_silence(self) -> set[Key] | None:
        """By what the sources said last time, so that they have had their turn since.

        Otherwise a process that wakes from a pause would find every stream silent.
        """
        if self._config.once or not self.running:
            return None
        checked = self._router.check(self.caught_up(), time.monotonic())
        for name, feed in self.by_name.items():
            moment = feed.source.caught_up if feed.running or feed.stopping else time.monotonic()
            self._caught_up[name] = max(moment, self._caught_up.get(name, -math.inf))
        return checked

    def _ended(self, feed: Feed, failure: BaseException | None) -> None:
        feed.running = False
        if failure := failure or self._unusable(feed):
            self.interrupted = True
            self._failed(f"the source {feed.source}", failure)

    def _unusable(self, feed: Feed) -> ConnectorError | None:
        """A source that ended by itself without feeding a watch is set up wrongly."""
        fed = {name for name, _ in self._router.watched}
        starved = [name for name in self._config.readers_of(feed.name) if name not in fed]
        if feed.stopping or feed.resumed or not starved:
            return None
        if problem := self._router.problems.first.get(feed.name):
            return ConnectorError(f"{problem.where}: {problem.message}")
        value = self._config.readers[starved[0]].members[0].value
        return ConnectorError(f"{feed.source} has no samples" + (f" of {value!r}" if value else ""))
