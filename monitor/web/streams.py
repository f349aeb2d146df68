import re
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, get_args

from stablewatch.monitor.agent.loop import Agent
from stablewatch.monitor.agent.watched import Condition, WatchedStream
from stablewatch.monitor.config.agent import GroupConfig
from stablewatch.monitor.display import sentences

T = TypeVar("T")
Key = tuple[str, str]

# However many pages are open, they get this share of the loop's time, and this much at a stretch.
_SHARE, _BURST = 0.04, 0.25
_ROWS_AT_ONCE = 50
_NO_PROGRESS = ("outside", "excursion", "stale", "signal_lost")


class Streams:
    """Finds streams, and has the agent's loop describe them."""

    def __init__(self, agent: Agent) -> None:
        self._agent = agent
        self._index: dict[Key, str] = {}  # in order, each with the text that a search sees
        self._turn = threading.Lock()
        self._paid_until = 0.0

    def find(
        self, search: str, watch: str | None, stream: str | None, state: str | None
    ) -> tuple[list[Key], dict[str, int]]:
        """Those that match, and how many are in each state."""
        current, index = self._agent.states.current, self._index
        if index.keys() != current.keys():
            ordered = sorted(current, key=_natural)
            index = self._index = {key: " ".join(key).casefold() for key in ordered}
        keys = list(index)
        for word in search.casefold().split()[:10]:
            keys = [key for key in keys if word in index[key]]
        if watch is not None or stream is not None:
            keys = [key for key in keys if watch in (None, key[0]) and stream in (None, key[1])]
        states = [current[key][0] for key in keys]
        counts = {name: states.count(name) for name in get_args(Condition)}
        if state:
            keys = [key for key, own in zip(keys, states, strict=True) if own == state]
        return keys, counts

    def rows(self, keys: Sequence[Key], for_page: bool) -> list[dict[str, Any]]:
        def describe(part: Sequence[Key]) -> list[dict[str, Any]]:
            found = filter(None, map(self._agent.router.watched.get, part))
            return [self._row(watched, for_page) for watched in found]

        parts = (
            keys[start : start + _ROWS_AT_ONCE] for start in range(0, len(keys), _ROWS_AT_ONCE)
        )
        return [row for part in parts for row in self._in_loop(describe, part)]

    def in_full(self, key: Key) -> dict[str, Any] | None:
        def describe(key: Key) -> dict[str, Any] | None:
            watched = self._agent.router.watched.get(key)
            return watched and self._row(watched, True) | _charts(watched)  # type: ignore[return-value]

        return self._in_loop(describe, key)

    def _row(self, watched: WatchedStream, for_page: bool) -> dict[str, Any]:
        status, condition = watched.engine.status, self._agent.condition(watched)
        detail, reason = sentences.state_and_reason(watched, status, condition)
        write, ongoing = watched.scale.write_time, watched.ongoing.get(condition)
        # Between two looks, or just after a silence, only the events say what is certified.
        detail = "settling" if detail == "stable" and condition != "stable" else detail
        # The shortest wait may be over while the noise still stands in the way.
        most = 1.0 if condition == "stable" else 0.0 if detail in _NO_PROGRESS else 0.99
        row = {
            "watch": watched.name,
            "stream": watched.stream,
            "criterion": _criterion(watched),
            "state": condition,
            "detail": detail,
            "reason": reason,
            "progress": min(status.progress, most),
            "onset": ongoing and write(ongoing[1]),
            "latest": write(watched.engine.latest) if status.samples else None,
            "samples": status.samples,
            "dropped": status.dropped,
        }
        if not for_page:
            return row
        span = watched.scale.write_span
        return row | {
            "title": sentences.state_name(detail),
            "lasted": ongoing
            and span(watched.engine.latest - watched.engine.bandwidth - ongoing[1]),
            "warning": status.long_memory
            and sentences.memory_warning(span(watched.engine.bandwidth)),
            "sketch": watched.engine.channels[status.channel or watched.name].sketch(),
        }

    def _in_loop(self, work: Callable[[Any], T], argument: object) -> T:
        def timed() -> T:
            begun = time.thread_time()
            result = work(argument)
            earliest = max(self._paid_until, time.monotonic() - _BURST / _SHARE)
            self._paid_until = earliest + (time.thread_time() - begun) / _SHARE
            return result

        with self._turn:
            time.sleep(max(self._paid_until - time.monotonic(), 0))
            return self._agent.ask(timed)


def _criterion(watched: WatchedStream) -> str:
    text = watched.config.describe()
    return text if text.startswith(f"{watched.name} ") else f"{watched.name}: {text}"


def _charts(watched: WatchedStream) -> dict[str, Any]:
    config, scale, channels = watched.config, watched.scale, watched.engine.channels
    settings = config.channels if isinstance(config, GroupConfig) else {watched.name: config}
    charts = [
        {
            "name": each.value or watched.column,
            "goal": each.goal(),
            "per": each.rate and str(each.rate).partition("/")[2],
            "relative": bool(each.rate and each.rate.relative),
            "cell": scale.write_span(channels[name].settings.smoother.step),
            **channels[name].chart(),
        }
        for name, each in settings.items()
    ]
    axis = {"unit": scale.unit, "dated": scale.dated, "origin": scale.origin}
    return {"axis": axis, "charts": charts, "periods": watched.engine.periods()}


def _natural(key: Key) -> list[str]:
    """bed/2 before bed/10."""
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(12), name.casefold()) for name in key]
