"""One worker. Quix Streams gives it partitions, recovers their state, and commits its work."""

import logging
import time
from typing import Any

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient
from quixstreams import Application
from quixstreams.exceptions import QuixException
from quixstreams.sinks import BaseSink
from quixstreams.state.exceptions import InvalidChangelogOffset, InvalidStoreChangelogOffset
from quixstreams.state.rocksdb import RocksDBOptions

from stablewatch.connectors.errors import ConnectorError, RecordError
from stablewatch.connectors.items import Problem
from stablewatch.connectors.kafka.client import Kafka
from stablewatch.connectors.kafka.records import Headers, Message
from stablewatch.monitor.cluster.claim import Claim, register_store
from stablewatch.monitor.cluster.seat import Seat, taking_a_seat
from stablewatch.monitor.cluster.topics import REPORT_EVERY, connect
from stablewatch.monitor.config import Config
from stablewatch.monitor.problems import Problems

log = logging.getLogger(__name__)

# Seconds. An event is visible once it is committed.
_COMMIT_EVERY = _TEND_EVERY = 1.0
_MOST_UNSETTLED = 1000
# librdkafka would leave a dead worker's partitions unwatched for 45 s.
_CONSUMER = {"session.timeout.ms": 10_000}
_PRODUCER = {"compression.type": "lz4"}
# The store is read only when a partition is taken over, so its caches can be small.
_ROCKSDB = RocksDBOptions(write_buffer_size=4 << 20, block_cache_size=8 << 20)


class Worker(BaseSink):
    """As a sink it is told of each commit beforehand, and so can work in batches."""

    def __init__(self, config: Config, application: Application, admin: AdminClient) -> None:
        super().__init__()
        self._config, self._admin = config, admin
        self._problems = Problems()
        self._claims: dict[tuple[str, int], Claim] = {}
        self._sources = {config.kafka_topic(name): name for name in config.sources}
        self._frames = {
            topic: application.dataframe(application.topic(topic, value_deserializer="bytes"))
            for topic in self._sources
        }
        for frame in self._frames.values():
            register_store(frame)
            frame.sink(self)
        self._states = frame.processing_context.state_manager
        frame.processing_context.dataframe_registry.register_periodic_task(self._tend)
        self._messages = self._events = 0
        self._tended = self._reported = time.monotonic()

    def add(
        self,
        value: Any,
        key: Any,
        timestamp: int,
        headers: Headers,
        topic: str,
        partition: int,
        offset: int,
    ) -> None:
        claim = self._claim(topic, partition)
        claim.next_offset = offset + 1
        self._messages += 1
        try:
            message = Message.of(key, value, headers)
        except RecordError as error:
            self._problems.add(claim.source, Problem.of(f"{claim.store} at {offset}", error))
            return
        claim.shard.read(message, timestamp / 1000 if timestamp > 0 else time.time())
        if claim.shard.unsettled >= _MOST_UNSETTLED:
            self._events += claim.settle()

    def flush(self) -> None:
        for claim in self._claims.values():
            if not claim.is_settled:
                self._events += claim.settle()

    def report(self) -> None:
        held = sum(claim.is_held for claim in self._claims.values())
        place = f"{held} partition(s), " if held else ""
        counts = f"{self._messages} message(s), {self._events} event(s)"
        log.info("%s%s, %s", place, counts, self._problems.summary())

    def _claim(self, topic: str, partition: int) -> Claim:
        claim = self._claims.get((topic, partition))
        if not (claim and claim.is_held):
            if not (claim and claim.renew()):
                source, frame = self._sources[topic], self._frames[topic]
                claim = Claim(self._config, source, frame, partition, self._admin, self._problems)
                self._claims[topic, partition] = claim
            log.info("watching %s", claim.store)
        return claim

    def _tend(self) -> None:
        """Quix Streams calls it after each message, and also while none comes."""
        now = time.monotonic()
        if now < self._tended + _TEND_EVERY or self._states.recovery_required:
            return
        self.flush()
        assigned = [
            (topic, partition)
            for topic, frame in self._frames.items()
            for partition in self._states.get_store(frame.stream_id).partitions
        ]
        for place in self._claims.keys() - assigned if assigned else ():
            del self._claims[place]
        for place in assigned:
            self._events += self._claim(*place).settle(check_silence=True)
            if time.monotonic() > now + 5 * _TEND_EVERY:  # Kafka must hear from us in between
                break
        self._tended = time.monotonic()
        if now > self._reported + REPORT_EVERY:
            self._reported = now
            self.report()


def application_for(config: Config, kafka: Kafka, seat: Seat) -> Application:
    assert config.kafka
    name = {"transactional.id": f"{config.kafka.consumer_group}-{seat.name}"}
    return Application(
        kafka.brokers,
        consumer_group=config.kafka.consumer_group,
        processing_guarantee="exactly-once",
        auto_offset_reset="earliest",
        commit_interval=_COMMIT_EVERY,
        consumer_poll_timeout=_COMMIT_EVERY / 10,
        consumer_extra_config=_CONSUMER | kafka.settings,
        producer_extra_config=_PRODUCER | kafka.settings | name,
        state_dir=seat.folder,
        rocksdb_options=_ROCKSDB,
        loglevel=None,
    )


def run_worker(config: Config) -> None:
    """Until SIGINT or SIGTERM."""
    kafka, admin = connect(config, with_events=True)
    with taking_a_seat(config.state_folder) as seat:
        try:
            application = application_for(config, kafka, seat)
            worker = Worker(config, application, admin)
            log.info("joining the workers of %s", kafka)
            application.run()
        except (KafkaException, QuixException) as error:
            cause = error.__cause__ or error
            if isinstance(cause, ConnectorError | OSError):
                raise cause from None
            if isinstance(cause, InvalidChangelogOffset | InvalidStoreChangelogOffset):
                raise ConnectorError(
                    f"{seat.folder} is ahead of the state in Kafka; if that lasts for over a "
                    "minute, as when the topics were made anew, delete the folder"
                ) from None
            raise ConnectorError(f"{kafka}: {kafka.cause(cause)}") from None
    worker.report()
