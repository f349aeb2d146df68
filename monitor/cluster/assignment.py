"""Ties a worker's partitions to Quix Streams."""

import math
from collections.abc import Iterator
from contextlib import suppress

from confluent_kafka import TopicPartition
from confluent_kafka.admin import AdminClient
from quixstreams.checkpointing import InvalidStoredOffset
from quixstreams.dataframe import StreamingDataFrame
from quixstreams.models import TopicConfig
from quixstreams.state.rocksdb import RocksDBStorePartition

from stablewatch.connectors.errors import ConnectorError
from stablewatch.connectors.kafka.backlog import PartitionBacklog
from stablewatch.monitor.agent.problems import Problems
from stablewatch.monitor.cluster.shard import Shard
from stablewatch.monitor.cluster.storage import Storage
from stablewatch.monitor.config.agent import Config


def register_store(frame: StreamingDataFrame) -> None:
    """Kafka compacts only the segments that are full, and a recovery has to read the rest."""
    samples = frame.topics[0].broker_config
    limits = {"segment.bytes": str(64 << 20), "retention.ms": "-1", "retention.bytes": "-1"}
    changelog = TopicConfig(samples.num_partitions, samples.replication_factor, limits)
    states = frame.processing_context.state_manager
    states.register_store(frame.stream_id, changelog_config=changelog)


class QuixStore:
    """Writes go into the transaction that Quix Streams commits with the offsets and events."""

    def __init__(self, frame: StreamingDataFrame, partition: int) -> None:
        self._context, self._stream_id = frame.processing_context, frame.stream_id
        self._name, self._partition = frame.topics[0].name, partition
        self._assigned = self._context.state_manager.get_store(frame.stream_id).partitions

    def __str__(self) -> str:
        return f"{self._name}[{self._partition}]"

    @property
    def opened(self) -> object:
        """Another object after each rebalance, and None while the partition is not ours."""
        return self._assigned.get(self._partition)

    def scan(self, prefix: bytes) -> Iterator[tuple[bytes, bytes]]:
        database = self.opened
        assert isinstance(database, RocksDBStorePartition)
        return database.iter_items(prefix, prefix + b"\xff")

    def put(self, key: bytes, value: bytes) -> None:
        writes = self._context.checkpoint.get_store_transaction(self._stream_id, self._partition)
        writes.set_bytes(key, value, prefix=b"")

    def delete(self, key: bytes) -> None:
        writes = self._context.checkpoint.get_store_transaction(self._stream_id, self._partition)
        writes.delete(key, prefix=b"")


class Assignment:
    """A partition that this worker has been given: its store, its offsets and its events."""

    def __init__(
        self,
        config: Config,
        source: str,
        frame: StreamingDataFrame,
        partition: int,
        admin: AdminClient,
        problems: Problems,
    ) -> None:
        assert config.kafka
        self.source = source
        self.checked: set[bytes] = set()  # keys that are known to be their streams' own
        self.store = QuixStore(frame, partition)
        self._context, self._events = frame.processing_context, config.kafka.events
        self._place = TopicPartition(frame.topics[0].name, partition)
        self._backlog = PartitionBacklog(admin, frame.topics[0].name, partition)
        self._opened, self.next_offset = self.store.opened, self._committed()
        self.shard = Shard(config, source, Storage(self.store, self.next_offset), problems)

    @property
    def is_held(self) -> bool:
        return self.store.opened is self._opened

    @property
    def is_settled(self) -> bool:
        return self.next_offset == self.shard.storage.offset

    def renew(self) -> bool:
        """A rebalance takes all partitions away and gives most of them back. Tell whether this
        one is as it was left, which saves reading it again.
        """
        kept = self.is_settled and self.shard.storage.is_current()
        if unchanged := kept and self.next_offset == self._committed():
            self._opened = self.store.opened
        return unchanged

    def settle(self, check_silence: bool = False) -> int:
        """Return the number of events."""
        if not self.is_held:
            raise ConnectorError(
                f"Kafka took {self.store} away, as this worker did not answer in time; "
                "nothing is lost, and it can be started again"
            )
        caught_up = -math.inf
        if check_silence:
            # The consumer's position also passes the markers of transactions.
            [read] = self._context.consumer.position([self._place])
            caught_up = self._backlog.caught_up(max(read.offset, self.next_offset))
        events = self.shard.settle(caught_up)
        for event in events:
            key = event.stream.encode("utf-8", "backslashreplace")
            self._context.producer.produce(self._events, event.line, key)
        # Only a transaction with an offset is refused if the partition has a new owner by then.
        if self.shard.storage.seal(self.next_offset) and check_silence and self.next_offset:
            with suppress(InvalidStoredOffset):
                place = self._place.topic, self._place.partition
                self._context.store_offset(*place, self.next_offset - 1)
        return len(events)

    def _committed(self) -> int:
        [committed] = self._context.consumer.committed([self._place], timeout=30)
        return max(int(committed.offset), 0)
