"""The state of every stream, in the form in which sinks publish it."""

import time
from collections.abc import Mapping

from stablewatch.connectors.sinks.base import States, encode
from stablewatch.monitor.agent.watched import Condition, Watched
from stablewatch.monitor.events import Event

_Facts = tuple[Condition, tuple[str, float] | None]


class Board:
    def __init__(self) -> None:
        self.states: States = {}  # replaced whole, since other threads read it
        self.facts: dict[tuple[str, str], _Facts] = {}

    def update(
        self, streams: Mapping[tuple[str, str], Watched], caught_up: Mapping[str, float]
    ) -> None:
        """A source that is not live has no `caught_up`."""
        now, facts = time.monotonic(), {}
        for key, watched in streams.items():
            condition = watched.condition(now, caught_up.get(watched.source))
            facts[key] = condition, watched.ongoing.get(condition)
        if facts == self.facts:
            return
        self.states = {
            key: self.states[key] if self.facts.get(key) == each else _message(streams[key], each)
            for key, each in facts.items()
        }
        self.facts = facts


def _message(watched: Watched, facts: _Facts) -> str:
    condition, ongoing = facts
    return encode(
        {
            "schema": Event.schema,
            "id": ongoing and ongoing[0],
            "type": "state",
            "watch": watched.name,
            "stream": watched.stream,
            "state": condition,
            "onset": ongoing and watched.scale.write_time(ongoing[1]),
        }
    )
