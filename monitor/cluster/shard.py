"""The streams of one partition, read and watched as the single agent does it."""

import math

from stablewatch.connectors.formats.topics import Topics
from stablewatch.connectors.kafka.records import Message
from stablewatch.monitor.agent.keeper import Keeper
from stablewatch.monitor.agent.outbox import entry_of
from stablewatch.monitor.agent.router import Router
from stablewatch.monitor.cluster.storage import Storage
from stablewatch.monitor.config import Config
from stablewatch.monitor.problems import Problems
from stablewatch.monitor.store.history import Entry


class Shard:
    """It goes on from what the store holds."""

    def __init__(self, config: Config, source: str, storage: Storage, problems: Problems) -> None:
        self.storage = storage
        self.unsettled = 0  # messages that are not yet in the store
        self._source = source
        self._expire = config.seconds("expire")
        self._arrived = -math.inf
        self._repeated = False
        self._topics = Topics(config.selection(source), clock=lambda: self._arrived)
        self._topics.restore(self.storage.progress())
        self._keeper = Keeper(config, self.storage)
        self._router = Router(config, self._keeper, problems)
        self._keeper.restore(self._router)

    def read(self, message: Message, arrived: float) -> None:
        """`arrived` is the time of samples that have none, in seconds since 1970."""
        if message.repeated != self._repeated:
            self._route()
        self._arrived, self._repeated = arrived, message.repeated
        self.unsettled += 1
        self._topics.read(message.topic, message.payload, message.retained)

    def settle(self, caught_up: float = -math.inf) -> list[Entry]:
        """Write all changes to the store. The events must be committed together with them.

        Silence is judged as of the moment up to which the partition has been read.
        """
        self._topics.expire(self._expire)
        self._route()
        if math.isfinite(caught_up):
            self._router.check({self._source: caught_up}, caught_up)
        self._keeper.save()
        self.unsettled = 0
        return [entry_of(each) for each in self._router.take_events()]

    def _route(self) -> None:
        items, progress = self._topics.take()
        self._router.route(self._source, items, self._repeated)
        self.storage.save_progress(progress)
