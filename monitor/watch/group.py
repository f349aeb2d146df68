"""Several channels that must all be stable over one common window."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stablewatch.core.arrays import as_samples
from stablewatch.core.timing import Time, as_times
from stablewatch.monitor import old_pickles
from stablewatch.monitor.watch.events import Event
from stablewatch.monitor.watch.group_engine import ChannelColumn, GroupEngine
from stablewatch.monitor.watch.interface import Watcher
from stablewatch.monitor.watch.watch import Watch


class Group(Watcher):
    """Gives one `stable` event when every channel is certified over the same window.

    The channels need not share their sample times, but they do share a duration. Alpha is not
    divided among them: a window that is not stable contains a point at which one particular
    channel is outside, and that channel alone must then be wrong.

    >>> import numpy as np
    >>> from stablewatch.core import Near, Slope
    >>> group = Group({"flow": Watch(Near(126, 3), 120), "heat": Watch(Slope(0.02), 120)})
    >>> rng = np.random.default_rng(0)
    >>> for t in range(300):
    ...     for event in group.update(t, {"flow": rng.normal(126), "heat": rng.normal(65, 0.1)}):
    ...         print(event.window, round(event.channels["flow"].mean))
    (30.0, 150.0) 126
    """

    _engine: GroupEngine

    def __init__(
        self, channels: Mapping[str, Watch], *, name: str = "group", stream: str = "stream"
    ) -> None:
        self.channels = dict(channels)
        engines = {key: watch._engine for key, watch in self.channels.items()}
        self._engine = GroupEngine(engines, name, stream)
        self.duration = self._engine.duration

    @property
    def bandwidth(self) -> float:
        """The coarsest of its channels."""
        return self._engine.bandwidth

    def update(
        self,
        t: Time,
        values: Mapping[str, float | None],
        setpoints: Mapping[str, float] | None = None,
    ) -> list[Event]:
        """Take the samples that any of the channels have at this time."""
        return self._answer(self._engine.update(self._time(t), values, setpoints or {}))

    def update_many(
        self,
        times: Any,
        values: Mapping[str, ArrayLike],
        setpoints: Mapping[str, ArrayLike] | None = None,
    ) -> list[Event]:
        """Take a column for each channel. The events are those of `update`, row by row."""
        times, timeline = as_times(times)
        moments, _ = as_samples(times, times)
        if len(moments):
            self._follow(timeline)
        rows, given = np.arange(len(moments)), dict(setpoints or {})
        columns = {name: ChannelColumn(rows, own, given.get(name)) for name, own in values.items()}
        return self._answer(self._engine.update_many(moments, columns))

    def __getstate__(self) -> dict[str, Any]:
        own = {"channels": self.channels, "labels": self._engine.labels, "timeline": self._timeline}
        return own | self._engine.save()

    def __setstate__(self, pickled: dict[str, Any]) -> None:
        pickled = old_pickles.group(pickled)
        name, stream = pickled["labels"]
        Group.__init__(self, pickled["channels"], name=name, stream=stream)
        self._engine.load(pickled)
        self._follow(pickled.get("timeline"))
