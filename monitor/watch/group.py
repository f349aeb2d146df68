"""Several channels that must all be stable over one common window."""

import dataclasses
import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Mapping
from typing import Any

from stablewatch.core.errors import DataError, SettingError
from stablewatch.core.timing import Time
from stablewatch.monitor import old_pickles
from stablewatch.monitor.watch.engine import StreamEngine
from stablewatch.monitor.watch.events import (
    ChannelSummary,
    Event,
    GroupEnded,
    GroupStable,
    StableEnded,
)
from stablewatch.monitor.watch.interface import Drop, Period, Rows, Watcher
from stablewatch.monitor.watch.single import Watch
from stablewatch.monitor.watch.status import NEARLY, Status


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

    _engine: "GroupEngine"

    def __init__(
        self, channels: Mapping[str, Watch], *, name: str = "group", stream: str = "stream"
    ) -> None:
        self.channels = dict(channels)
        engines = {key: watch._engine for key, watch in self.channels.items()}
        self._engine = GroupEngine(engines, name, stream)
        self.duration, self.bandwidth = self._engine.duration, self._engine.bandwidth

    def update(
        self,
        t: Time,
        values: Mapping[str, float | None],
        setpoints: Mapping[str, float] | None = None,
    ) -> list[Event]:
        """Take the samples that any of the channels have at this time."""
        return self._answer(self._engine.update(self._time(t), values, setpoints or {}))

    def __getstate__(self) -> dict[str, Any]:
        return {"channels": self.channels, "labels": self._engine.labels, **self._engine.save()}

    def __setstate__(self, pickled: dict[str, Any]) -> None:
        pickled = old_pickles.group(pickled)
        name, stream = pickled["labels"]
        Group.__init__(self, pickled["channels"], name=name, stream=stream)
        self._engine.load(pickled)


class GroupEngine:
    """The `Engine` of a `Group`."""

    def __init__(self, channels: dict[str, StreamEngine], name: str, stream: str) -> None:
        self.channels, self._names = channels, sorted(channels)
        settings = [each.settings for each in channels.values()]
        if len({(each.duration, each.alpha, each.period, each.forever) for each in settings}) != 1:
            raise SettingError("a group needs channels with the same duration, alpha and period")
        if any(each.calibration != "sequential" or each.excursions for each in settings):
            raise SettingError("a group needs the sequential calibration, and has no excursions")
        self.duration = settings[0].duration
        self._alpha, self._holds = settings[0].alpha, any(each.hold for each in settings)
        self.labels = name, stream
        self._onset: float | None = None
        self._begun_by = ""  # the id of the event of the period in progress
        self._past: list[tuple[float, float]] = []  # the onsets and ends of the latest few
        self._tried: float | None = None  # the end of the last window that was judged
        self._doubtful: str | None = None  # the channel that failed in it

    @property
    def bandwidth(self) -> float:
        return max(each.bandwidth for each in self.channels.values())

    @property
    def latest(self) -> float:
        return max(each.latest for each in self.channels.values())

    @property
    def reported(self) -> float:
        return max(each.reported for each in self.channels.values())

    @property
    def samples(self) -> int:
        return sum(each.samples for each in self.channels.values())

    def gap_limit(self) -> float:
        return max(each.gap_limit() for each in self.channels.values())

    def take(self, rows: Rows) -> list[Event]:
        name, events = self._names[rows.channel], []
        for row, time in enumerate(rows.times):
            setpoint = {name: rows.setpoints[row]} if len(rows.setpoints) else {}
            events += self.update(time, {name: rows.values[row]}, setpoint)
        return events

    def take_counts(self, drops: Counter[Drop]) -> int:
        return sum(each.take_counts(drops) for each in self.channels.values())

    def update(
        self, t: float, values: Mapping[str, float | None], setpoints: Mapping[str, float]
    ) -> list[Event]:
        if unknown := values.keys() - self.channels.keys():
            raise SettingError(f"the group has no channel {min(unknown)!r}")
        events = self.hold_until(float(t)) if self._holds else []
        for name, watch in self.channels.items():
            # A channel that has fallen this far behind the others is silent, not merely late.
            if name not in values and self.duration + self.bandwidth < t - watch.latest < math.inf:
                events += self._follow(name, watch.tracker.interrupt(watch.latest, float(t), "gap"))
        for name, value in values.items():
            own = self.channels[name].update(t, value, setpoints.get(name))
            events += self._follow(name, own)
        return events + self._search(float(t))

    def hold_until(self, time: float) -> list[Event]:
        events: list[Event] = []
        while (moment := min(each.next_held for each in self.channels.values())) < time:
            for name, each in self.channels.items():
                events += self._follow(name, each.hold_until(math.nextafter(moment, math.inf)))
            events += self._search(moment)
        return events

    def release(self) -> None:
        for each in self.channels.values():
            each.release()

    def flush(self) -> list[Event]:
        events = [
            e for name, each in self.channels.items() for e in self._follow(name, each.flush())
        ]
        return events + self._search(self.latest)

    def reset(self) -> list[Event]:
        events = self.flush()
        for name, watch in self.channels.items():
            events += self._follow(name, watch.reset())
        return events

    def snapshot(self) -> dict[str, Any]:
        channels = {name: each.snapshot() for name, each in self.channels.items()}
        return {"channels": channels, **self.save()}

    def restore(self, saved: Mapping[str, Any]) -> None:
        if not saved.keys() >= {"channels", *self.save()}:
            raise DataError("the state is not that of a group")
        if saved["channels"].keys() != self.channels.keys():
            raise SettingError("the state is of a group with other channels")
        for name, each in self.channels.items():
            each.restore(saved["channels"][name])
        self.load(saved)

    def save(self) -> dict[str, Any]:
        periods = {
            "onset": self._onset,
            "begun_by": self._begun_by,
            "past": [*map(list, self._past)],
        }
        return periods | {"tried": self._tried, "doubtful": self._doubtful}

    def load(self, saved: Mapping[str, Any]) -> None:
        self._onset, self._begun_by, self._past = saved["onset"], saved["begun_by"], saved["past"]
        self._tried, self._doubtful = saved["tried"], saved["doubtful"]

    @property
    def status(self) -> Status:
        statuses = {name: watch.status for name, watch in self.channels.items()}
        counts = {
            "samples": sum(each.samples for each in statuses.values()),
            "dropped": sum(each.dropped for each in statuses.values()),
            "long_memory": any(each.long_memory for each in statuses.values()),
        }
        name = max(statuses, key=lambda n: _hindrance(statuses[n]))
        status = statuses[name]
        if self._onset is not None:
            status = dataclasses.replace(status, onset=self._onset)
        elif status.state == "stable":
            name = self._doubtful or name
            status = dataclasses.replace(statuses[name], state="settling")
        progress = min(
            1 if self._onset is not None else NEARLY, *(e.progress for e in statuses.values())
        )
        status = dataclasses.replace(status, channel=name, progress=progress, **counts)  # type: ignore[arg-type]
        return status._with(channels=statuses)

    def periods(self) -> list[Period]:
        channels = [each.periods() for each in self.channels.values()]

        def is_current(onset: float, ended: float) -> bool:
            """After the clock has gone back, old times may come again."""
            places = (bisect_right(each, onset, key=lambda period: period[0]) for each in channels)
            around = (
                each[place - 1] if place else (0, -math.inf)
                for each, place in zip(channels, places, strict=True)
            )
            return all(stop is None or ended <= stop for _, stop in around)

        past = [each for each in self._past if is_current(*each)]
        return [*past, *([] if self._onset is None else [(self._onset, None)])]

    def withdraw(self) -> list[Event]:
        """End the period, in the name of the channel that has been silent longest."""
        if self._onset is None:
            return []
        channels = sorted(self.channels.items(), key=lambda each: each[1].latest)
        return [e for name, watch in channels for e in self._follow(name, watch.withdraw())]

    def _follow(self, name: str, events: list[Event]) -> list[Event]:
        """The group's period ends with that of any channel."""
        ending = next((each for each in events if isinstance(each, StableEnded)), None)
        if ending is None or self._onset is None:
            return []
        onset, self._onset = self._onset, None
        at, ended, reason = ending.at, ending.ended, ending.reason
        self._past = [*self._past[1 - self.channels[name].history.size :], (onset, ended)]
        return [GroupEnded(*self.labels, at, onset, ended, reason, self._begun_by, name)]

    def _search(self, at: float) -> list[Event]:
        """The channels' own certificates are of different windows, so judge a common one."""
        trackers = {name: watch.tracker for name, watch in self.channels.items()}
        onsets = [
            each.periods.onset for each in trackers.values() if each.periods.onset is not None
        ]
        if self._onset is not None or len(onsets) < len(trackers):
            return []
        end = min(each.buffer.time_of(each.periods.newest) for each in trackers.values())
        if end == self._tried:
            return []
        self._tried, window = end, (end - self.duration, end)
        summaries: dict[str, ChannelSummary] = {}
        for name, tracker in trackers.items():
            if not (summary := tracker.periods.certify(*window)):
                self._doubtful = name
                return []
            summaries[name] = summary
        self._onset, self._doubtful = max(onsets), None
        p_value = max(each.p_value for each in summaries.values())
        event = GroupStable(
            *self.labels, at, self._onset, window, self.duration, self._alpha, p_value, summaries
        )
        self._begun_by = event.id
        return [event]


def _hindrance(status: Status) -> tuple[bool, bool, bool, float]:
    is_stuck = status.still_since is not None
    return status.state != "stable", is_stuck, status.state == "outside", status.wait
