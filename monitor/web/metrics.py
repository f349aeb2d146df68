"""Prometheus metrics. Labels hold only names from the config and fixed words, never a stream's."""

import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import get_args

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    Metric,
    SummaryMetricFamily,
)
from prometheus_client.registry import Collector

from stablewatch.connectors.errors import Reason
from stablewatch.monitor.agent.loop import Agent
from stablewatch.monitor.agent.watched import Condition
from stablewatch.monitor.display.sentences import TAGS
from stablewatch.monitor.store.database import as_text
from stablewatch.monitor.watch.interface import Drop

Rows = Mapping[tuple[str, ...], float]


def registry_for(agent: Agent) -> CollectorRegistry:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_AgentCollector(agent))
    return registry


class _AgentCollector(Collector):
    """Asks the agent's loop for its counts."""

    def __init__(self, agent: Agent) -> None:
        self._agent = agent
        self._begun = time.monotonic()

    def collect(self) -> Iterable[Metric]:
        return self._agent.ask(lambda: [*self._watches(), *self._sources(), *self._sinks()])

    def _watches(self) -> Iterator[Metric]:
        agent = self._agent
        counters = {name: agent.router.counters[name] for name in agent.config.readers}
        states = Counter((key[0], current[0]) for key, current in agent.states.current.items())
        taken: Rows = {(w,): each.offered - each.dropped.total() for w, each in counters.items()}
        dropped: Rows = {(w, r): e.dropped[r] for w, e in counters.items() for r in get_args(Drop)}
        events: Rows = {(w, kind): e.events[kind] for w, e in counters.items() for kind in TAGS}
        streams: Rows = {(w, s): states[w, s] for w in counters for s in get_args(Condition)}
        yield _family("samples_total", "Samples taken.", "watch", taken)
        yield _family("samples_dropped_total", "Samples left out.", "watch reason", dropped)
        yield _family("events_total", "Events decided.", "watch type", events)
        yield _family("streams", "Streams in each state.", "watch state", streams)
        looks = SummaryMetricFamily("stablewatch_look_seconds", "Time in tests.", labels=["watch"])
        for name, each in counters.items():
            looks.add_metric([as_text(name)], each.looks, each.look_seconds)
        yield looks
        refused: Rows = {(): agent.reloader.refused}
        yield _family("config_refused", "Whether the last reload was refused.", "", refused)

    def _sources(self) -> Iterator[Metric]:
        agent, now = self._agent, time.monotonic()
        feeds, counts = agent.sources.by_name, agent.router.problems.reasons
        skipped: Rows = {(name, r): counts[name, r] for name in feeds for r in get_args(Reason)}
        repeats: Rows = {(name,): feed.source.repeats for name, feed in feeds.items()}
        up: Rows = {(name,): feed.running and feed.source.ready for name, feed in feeds.items()}
        lags: Rows = {
            (name,): now - max(moment, self._begun)
            for name, moment in agent.sources.caught_up().items()
        }
        yield _family(
            "input_skipped_total", "Lines and payloads refused.", "source reason", skipped
        )
        yield _family("input_repeated_total", "Messages that came again.", "source", repeats)
        yield _family("source_up", "Whether the source is connected.", "source", up)
        yield _family("source_lag_seconds", "Time since it had no backlog.", "source", lags)

    def _sinks(self) -> Iterator[Metric]:
        deliveries = {(name,): each for name, each in self._agent.outbox.deliveries.items()}
        up: Rows = {key: not each.trouble for key, each in deliveries.items()}
        waiting: Rows = {key: each.waiting for key, each in deliveries.items()}
        lost: Rows = {key: each.given_up for key, each in deliveries.items()}
        yield _family("sink_up", "Whether its last delivery worked.", "sink", up)
        yield _family("outbox_events", "Events that wait for the sink.", "sink", waiting)
        yield _family("outbox_dropped_total", "Events given up at max_outbox.", "sink", lost)


def _family(name: str, meaning: str, labels: str, rows: Rows) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"stablewatch_{name}", meaning, labels=labels.split())
    for values, number in rows.items():
        family.add_metric([as_text(each) for each in values], float(number))
    return family
