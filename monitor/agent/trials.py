"""Keeps the samples of a few streams without a certificate, to try other settings on them."""

from array import array

import numpy as np

from stablewatch.monitor.advice.remedies import MOST_SAMPLES, Case, Flags, Obstacle
from stablewatch.monitor.agent.watched import WatchedStream
from stablewatch.monitor.config.agent import WatchConfig
from stablewatch.monitor.watch.interface import Rows, engine_of

_MOST_STREAMS = 3
_AT_ONCE = 20_000


class Trials:
    """Only a stream that is known from its first sample to its last can be tried again."""

    def __init__(self) -> None:
        self._kept: dict[WatchedStream, tuple[array[float], ...]] = {}
        self._room = _MOST_STREAMS

    def begin(self, watched: WatchedStream) -> None:
        if self._room and isinstance(watched.config, WatchConfig):
            self._room -= 1
            self._kept[watched] = array("d"), array("d"), array("d")

    def add(self, watched: WatchedStream, rows: Rows) -> None:
        if kept := self._kept.get(watched):
            if len(kept[0]) + len(rows.times) > MOST_SAMPLES:
                self.forget(watched)
            for column, more in zip(kept, rows[1:], strict=True):
                column.frombytes(np.asarray(more, float).tobytes())

    def forget(self, watched: WatchedStream) -> None:
        self._kept.pop(watched, None)

    def case(self, watched: WatchedStream) -> Case | None:
        config, status = watched.config, watched.status
        if not (self._kept.get(watched, [()])[0] and isinstance(config, WatchConfig)):
            return None
        times, values, setpoints = map(np.array, self._kept[watched])

        def certifies(flags: Flags) -> bool:
            watch = config.changed(flags).build(watched.scale, watched.name, "", watched.titles)
            for part in (slice(e, e + _AT_ONCE) for e in range(0, len(times), _AT_ONCE)):
                rows = Rows(0, *(each[part].tolist() for each in (times, values, setpoints)))
                if any(each.type == "stable" for each in engine_of(watch).take(rows)):
                    return True
            return any(each.type == "stable" for each in watch.flush())

        obstacle: Obstacle = "other"
        if status.still_since is not None:
            obstacle = "stuck"
        elif watched.engine.channels[watched.name].causes["negative"] > status.samples:
            obstacle = "negative"
        elif status.interruption == "gap" and status.best_bound is None and not config.hold:
            obstacle = "gaps"
        question = config, watched.scale, watched.titles.get(watched.name, ""), config.duration
        return Case(*question, times, values, status.best_bound, obstacle, certifies)
