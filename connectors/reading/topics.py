"""The payloads of an MQTT subscription."""

import math
import time
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import orjson

from stablewatch.connectors.errors import RecordError
from stablewatch.connectors.formats import TOPICS
from stablewatch.connectors.items import (
    Item,
    Parsed,
    Problem,
    Progress,
    Record,
    Reset,
    Selection,
    State,
)
from stablewatch.connectors.limits import admit, check_payload
from stablewatch.connectors.parsing.times import ARRIVAL, ArrivalTime
from stablewatch.connectors.reading.collector import Collector, Steps
from stablewatch.connectors.reading.messages import FieldParser, decode

# A device that reports by exception is given this many messages to show the wanted field.
_PATIENCE = 20
_LONGEST_USUAL = 10_000
_SWEEPS = 10  # for idle topics, in the time that one takes to expire


@dataclass
class _Topic:
    """What is known of one topic."""

    parser: FieldParser
    steps: Steps = field(default_factory=dict)
    heard: float = field(default_factory=time.monotonic)
    latest: float = math.inf  # the time in its last message, where that is known
    empty: int = 0  # messages that had nothing to read
    saved: State | None = None


_Read = tuple[str, _Topic, list[Parsed]]


class Topics:
    """Reads each payload in the light of its topic's earlier ones."""

    def __init__(self, selection: Selection, clock: Callable[[], float] = time.time) -> None:
        """`clock` gives the time of a message that has none."""
        self._selection = selection
        self._clock = clock
        self._collector = Collector(selection)
        self._formats = {mark: kind(selection.max_streams, clock) for mark, kind in TOPICS.items()}
        self._topics: dict[str, _Topic] = {}
        self._touched: dict[str, _Topic | None] = {}
        self._swept = -math.inf

    def restore(self, saved: Mapping[str, Any]) -> None:
        for key, state in saved.items():
            kind, _, name = key.partition(" ")
            for each in self._formats.values():
                if kind == each.key:
                    each.restore(name, state)
            if kind == "topic" and state["reading"] != self._selection.reading:
                self._touched[name] = None
            elif kind == "topic":
                self._topics[name] = _Topic(self._parser(), deepcopy(state["steps"]), saved=state)
                self._topics[name].parser.restore(state["fields"])

    def read(
        self, topic: str, payload: bytes, retained: bool, seen: Callable[[], bool] = bool
    ) -> bool:
        """Add a message's samples to those to `take`, and tell whether they have their own times.

        `seen` says whether the very same message has come before.
        """
        try:
            name, known, parsed = self._usual(topic, payload, retained) or self._parse(
                topic, payload, retained
            )
        except RecordError as error:
            self._collector.add(topic, [Problem.of("", error)], {})
            return False
        last = parsed[-1] if parsed else None
        timed = isinstance(last, Record) and last.clock != ARRIVAL
        if timed:
            assert isinstance(last, Record)
            # Going back in time would otherwise mean that the clock has started anew.
            if last.time <= known.latest and seen():
                return True
            known.latest = last.time
        self._collector.add(name, parsed, known.steps)
        return timed

    def take(self) -> tuple[list[Item], Progress]:
        progress = {
            f"{e.key} {name}": state
            for e in self._formats.values()
            for name, state in e.changes().items()
        }
        now, reading = time.monotonic(), self._selection.reading
        for name, known in self._touched.items():
            if known is None:
                progress[f"topic {name}"] = None
                continue
            known.heard = now
            if known.saved and not known.parser.has_learned:
                continue
            known.parser.has_learned = False
            state = {"reading": reading, "fields": known.parser.state(), "steps": known.steps}
            if state != known.saved:
                known.saved = progress[f"topic {name}"] = deepcopy(state)
        self._touched.clear()
        return self._collector.take(), progress

    def expire(self, seconds: float) -> None:
        """Forget the topics that have been idle this long. A step may last any time."""
        if (now := time.monotonic()) - self._swept < seconds / _SWEEPS:
            return
        self._swept, oldest = now, now - seconds
        for name, known in list(self._topics.items()):
            if known.heard < oldest and not known.steps and name not in self._touched:
                del self._topics[name]
                self._touched[name] = None

    def _parser(self) -> FieldParser:
        return FieldParser(self._selection, ArrivalTime(self._clock), sparse=False)

    def _usual(self, topic: str, payload: bytes, retained: bool) -> _Read | None:
        """Most messages are flat JSON like the last. Any other is left to `_parse`."""
        known = self._topics.get(topic)
        if known is None or retained or len(payload) > _LONGEST_USUAL or b"reset" in payload:
            return None
        try:
            fields = orjson.loads(payload)
        except ValueError:
            return None
        if not (type(fields) is dict and (record := known.parser.parse_usual(fields))):
            return None
        self._touched[topic] = known
        return topic, known, [record]

    def _parse(self, topic: str, payload: bytes, retained: bool) -> _Read:
        check_payload(payload)
        name, measurements, selection = topic, None, self._selection
        for mark, each in self._formats.items():
            if topic.startswith(mark):
                name, measurements = each.read(topic, payload)
        is_new = name not in self._topics
        known = _Topic(self._parser()) if is_new else self._topics[name]
        parsed: list[Parsed]
        if retained and not is_new:
            parsed = []
        elif measurements is None:
            text = payload.decode("utf-8", "replace").removeprefix("\ufeff")
            parsed = list(known.parser.read(decode(text)))
        else:
            parsed = list(known.parser.read([measurements]))
        # A retained value may be from a sensor that died long ago, and a retained reset is old.
        if retained:
            parsed = [each for each in parsed if isinstance(each, Record) and each.clock != ARRIVAL]
        if not parsed:
            known.empty += 1
            if known.empty == _PATIENCE:
                parsed += known.parser.unseen()
        if is_new and (any(not isinstance(e, Reset) for e in parsed) or known.parser.is_waiting):
            admit(name, len(self._topics), selection.max_streams)
            self._topics[name] = known
        if name in self._topics:
            self._touched[name] = known
        return name, known, parsed
