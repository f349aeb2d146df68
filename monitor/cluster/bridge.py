"""The bridge: forwards each MQTT source to its Kafka topic. It stores nothing itself."""

import logging
import signal
import threading
import time
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial

from stablewatch.connectors.items import Item, Problem, Progress
from stablewatch.connectors.kafka.client import Kafka
from stablewatch.connectors.kafka.relay import Relay
from stablewatch.connectors.sources.base import POLL
from stablewatch.core.errors import SettingError
from stablewatch.monitor.agent.failures import explained
from stablewatch.monitor.agent.health import Health
from stablewatch.monitor.cluster.topics import REPORT_EVERY, connect
from stablewatch.monitor.config.agent import Config
from stablewatch.monitor.config.connections import source_spec

log = logging.getLogger(__name__)


def run_bridge(config: Config, health: Health) -> None:
    """Until SIGINT or SIGTERM."""
    names = [name for name, source in config.sources.items() if source.url]
    if not names:
        raise SettingError("there is nothing to forward; give a source the url of an MQTT topic")
    kafka, _ = connect(config, with_events=False)
    relays = {name: _relay(config, name, kafka) for name in names}
    problems, lock, stop = health.problems, threading.Lock(), threading.Event()
    health.unready = lambda: next(filter(None, (each.unready for each in relays.values())), "")
    health.figures |= {
        "forwarded_total": (
            "Messages that Kafka has taken.",
            lambda: sum(e.forwarded for e in relays.values()),
        ),
        "sources_up": (
            "Sources that are subscribed to.",
            lambda: sum(e.ready for e in relays.values()),
        ),
    }

    def count(source: str, items: list[Item], _: Progress) -> None:
        with lock:
            for problem in items:
                assert isinstance(problem, Problem)
                problems.add(source, problem)

    def report() -> None:
        with lock:
            forwarded = sum(relay.forwarded for relay in relays.values())
            log.info("%d message(s) forwarded, %s", forwarded, problems.summary())

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    with ThreadPoolExecutor(len(relays)) as threads:
        runs = {
            threads.submit(relay.run, {}, partial(count, name), stop): relay
            for name, relay in relays.items()
        }
        reported = time.monotonic()
        while not wait(runs, POLL, FIRST_EXCEPTION).done:
            health.last_round = time.monotonic()
            if time.monotonic() > reported + REPORT_EVERY:
                reported = time.monotonic()
                report()
        stop.set()
    report()
    for run, relay in runs.items():
        if error := run.exception():
            raise explained(f"the source {relay}", error)


def _relay(config: Config, name: str, kafka: Kafka) -> Relay:
    topic = config.kafka_topic(name)
    spec = source_spec(config, name)
    # The MQTT session outlives the bridge. With nothing stored, a later one could not take an
    # earlier filter out of it, and so each filter has a session of its own.
    wanted = config.sources[name].address().topic
    spec = replace(spec, identity=f"bridge {kafka.cluster_id} {topic} {wanted}", durable=True)
    return Relay(spec, kafka, topic, config.kafka_keys[name])
