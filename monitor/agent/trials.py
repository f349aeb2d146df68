"""Keeps the first samples of streams without a certificate, to try other settings on them."""

from array import array

from stablewatch.core.errors import SettingError
from stablewatch.monitor.agent.watched import WatchedStream
from stablewatch.monitor.config.agent import WatchConfig
from stablewatch.monitor.watch.events import Event
from stablewatch.monitor.watch.interface import Rows

_MOST_STREAMS = 3
_MOST_SAMPLES = 100_000
_AT_ONCE = 5000


class Trials:
    """Only a stream that is known from its first sample on can be tried again."""

    def __init__(self) -> None:
        self._kept: dict[WatchedStream, tuple[array[float], ...]] = {}
        self._room = _MOST_STREAMS

    def begin(self, watched: WatchedStream) -> None:
        if self._room and isinstance(watched.config, WatchConfig):
            self._room -= 1
            self._kept[watched] = array("d"), array("d"), array("d")

    def add(self, watched: WatchedStream, rows: Rows) -> None:
        for column, more in zip(self._kept.get(watched, ()), rows[1:], strict=False):
            column.extend(more[: _MOST_SAMPLES - len(column)])

    def forget(self, watched: WatchedStream) -> None:
        self._kept.pop(watched, None)

    def first_working(self, watched: WatchedStream) -> tuple[dict[str, str], Event] | None:
        """Settings at the same tolerance that give a certificate, and that certificate."""
        config = watched.config
        if watched not in self._kept or not isinstance(config, WatchConfig):
            return None
        for settings in config.alternatives(config.duration):
            try:
                watch = config.changed(settings).build(
                    watched.scale, watched.name, watched.stream, watched.titles
                )
            except (SettingError, ValueError):  # it does not go with what else was given
                continue
            for start in range(0, len(self._kept[watched][0]), _AT_ONCE):
                times, values, setpoints = (
                    e[start : start + _AT_ONCE] for e in self._kept[watched]
                )
                for event in watch.update_many(times, values, setpoints or None):
                    if event.type == "stable":
                        return settings, event
        return None
