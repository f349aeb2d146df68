"""The state of every stream, in the form in which sinks publish it."""

import time
from collections.abc import Iterable, Mapping

from stablewatch.connectors.sinks.base import States, encode
from stablewatch.monitor.agent.watched import Condition, Key, WatchedStream
from stablewatch.monitor.watch.events import Event

# The condition, and the id and written onset of what is in progress, or why it is refused.
StreamState = tuple[Condition, str | None, object]

# A table that has not been updated for this long is not to be believed.
_STUCK = 5.0


class StateTable:
    """The state of each stream. Its mappings are replaced whole, since other threads read them."""

    def __init__(self) -> None:
        self.current: dict[Key, StreamState] = {}
        self._states: States = {}
        self._updated = time.monotonic()

    def messages(self) -> States:
        """The loop may be held up, as by a full standard output, while the sinks go on."""
        states = self._states
        if time.monotonic() < self._updated + _STUCK:
            return states
        stale = [key for key, state in self.current.items() if state[1]]
        return {**states, **{key: _message(key, ("stale", None, None)) for key in stale}}

    def update(
        self,
        streams: Mapping[Key, WatchedStream],
        caught_up: Mapping[str, float],
        only: Iterable[Key] | None = None,
    ) -> None:
        """A source that is not live has no `caught_up`."""
        self._updated = now = time.monotonic()
        changes: dict[Key, StreamState] = {}
        for key in streams if only is None else streams.keys() & only:
            watched, old = streams[key], self.current.get(key, ())
            condition = watched.condition(now, caught_up.get(watched.source))
            begun_by, onset = watched.ongoing.get(condition, (None, 0.0))
            if old[:2] != (condition, begun_by):
                detail = watched.refusal or (begun_by and watched.scale.write_time(onset))
                changes[key] = condition, begun_by, detail
        gone = (
            self.current.keys() if only is None else self.current.keys() & only
        ) - streams.keys()
        if changes or gone:
            current = self.current | changes
            states = {**self._states, **{key: _message(key, each) for key, each in changes.items()}}
            for key in gone:
                del current[key], states[key]
            self.current, self._states = current, states


def _message(key: Key, state: StreamState) -> str:
    (watch, stream), (condition, begun_by, detail) = key, state
    fields = {"schema": Event.schema, "id": begun_by, "type": "state", "watch": watch}
    more = {"onset": None, "reason": detail} if condition == "refused" else {"onset": detail}
    return encode(fields | {"stream": stream, "state": condition} | more)
