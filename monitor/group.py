"""Several channels that must all be stable over one common window."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from stablewatch.core.errors import DataError, SettingError
from stablewatch.monitor import state
from stablewatch.monitor.events import ChannelSummary, Event, GroupEnded, GroupStable, StableEnded
from stablewatch.monitor.periods import REMEMBERED
from stablewatch.monitor.status import Status
from stablewatch.monitor.watch import Watch


class Group:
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
    (60.0, 180.0) 126
    """

    def __init__(
        self, channels: Mapping[str, Watch], *, name: str = "group", stream: str = "stream"
    ) -> None:
        self.channels = dict(channels)
        settings = [watch._settings for watch in self.channels.values()]
        if len({(each.duration, each.alpha, each.period, each.forever) for each in settings}) != 1:
            raise SettingError("a group needs channels with the same duration, alpha and period")
        if any(each.calibration != "sequential" or each.excursions for each in settings):
            raise SettingError("a group needs the sequential calibration, and has no excursions")
        self.duration = settings[0].duration
        self.bandwidth = max(each.bandwidth for each in settings)
        self._alpha = settings[0].alpha
        self._labels = name, stream
        self._onset: float | None = None
        self._begun_by = ""  # the id of the event of the period in progress
        self._past: list[tuple[float, float]] = []  # the onsets and ends of the latest few
        self._tried: float | None = None  # the end of the last window that was judged
        self._doubtful: str | None = None  # the channel that failed in it

    def update(
        self,
        t: float,
        values: Mapping[str, float | None],
        setpoints: Mapping[str, float] | None = None,
    ) -> list[Event]:
        """Take the samples that any of the channels have at this time."""
        if unknown := values.keys() - self.channels.keys():
            raise SettingError(f"the group has no channel {min(unknown)!r}")
        events: list[Event] = []
        for name, watch in self.channels.items():
            # A channel that has fallen this far behind the others is silent, not merely late.
            if name not in values and self.duration + self.bandwidth < t - watch._latest < math.inf:
                events += self._follow(
                    name, watch._tracker.interrupt(watch._latest, float(t), "gap")
                )
        for name, value in values.items():
            own = self.channels[name].update(t, value, (setpoints or {}).get(name))
            events += self._follow(name, own)
        return events + self._search(float(t))

    def flush(self) -> list[Event]:
        """Look now. Call it when the input has ended."""
        events = [
            e for name, each in self.channels.items() for e in self._follow(name, each.flush())
        ]
        return events + self._search(max(each._latest for each in self.channels.values()))

    def reset(self) -> list[Event]:
        """Start afresh, as for a new operating point."""
        events = self.flush()
        for name, watch in self.channels.items():
            events += self._follow(name, watch.reset())
        return events

    def state(self) -> dict[str, Any]:
        """All that the group remembers, as JSON values."""
        return dict(state.as_json(self._snapshot()))

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Go on from the `state` of a group with the same channels and settings."""
        try:
            own = [saved[key] for key in ("onset", "begun_by", "past", "tried", "doubtful")]
            channels = saved["channels"]
        except KeyError:
            raise DataError("the state is not that of a group") from None
        if channels.keys() != self.channels.keys():
            raise SettingError("the state is of a group with other channels")
        before = self._snapshot()
        try:
            for name, watch in self.channels.items():
                watch.restore(channels[name])
        except (DataError, SettingError):
            self.restore(before)
            raise
        self._onset, self._begun_by, self._past, self._tried, self._doubtful = own

    @property
    def status(self) -> Status:
        """The status of the channel that holds the group up, which `channel` names."""
        statuses = {name: watch.status for name, watch in self.channels.items()}
        counts = {
            "samples": sum(each.samples for each in statuses.values()),
            "dropped": sum(each.dropped for each in statuses.values()),
            "long_memory": any(each.long_memory for each in statuses.values()),
        }
        name = max(statuses, key=lambda n: (statuses[n].state != "stable", statuses[n].wait))
        status = statuses[name]
        if self._onset is not None:
            status = dataclasses.replace(status, onset=self._onset)
        elif status.state == "stable":
            name = self._doubtful or name
            status = dataclasses.replace(statuses[name], state="settling")
        return dataclasses.replace(status, channel=name, **counts)  # type: ignore[arg-type]

    def _snapshot(self) -> dict[str, Any]:
        return {
            "channels": {name: watch._snapshot() for name, watch in self.channels.items()},
            "onset": self._onset,
            "begun_by": self._begun_by,
            "past": [list(each) for each in self._past],
            "tried": self._tried,
            "doubtful": self._doubtful,
        }

    def _withdraw(self) -> list[Event]:
        """End the period, in the name of the channel that has been silent longest."""
        if self._onset is None:
            return []
        channels = sorted(self.channels.items(), key=lambda each: each[1]._latest)
        return [e for name, watch in channels for e in self._follow(name, watch._withdraw())]

    def _follow(self, name: str, events: list[Event]) -> list[Event]:
        """The group's period ends with that of any channel."""
        ending = next((each for each in events if isinstance(each, StableEnded)), None)
        if ending is None or self._onset is None:
            return []
        onset, self._onset = self._onset, None
        at, ended, reason = ending.at, ending.ended, ending.reason
        self._past = [*self._past[1 - REMEMBERED :], (onset, ended)]
        return [GroupEnded(*self._labels, at, onset, ended, reason, self._begun_by, name)]

    def _search(self, at: float) -> list[Event]:
        """The channels' own certificates are of different windows, so judge a common one."""
        trackers = {name: watch._tracker for name, watch in self.channels.items()}
        onsets = [
            each.periods.onset for each in trackers.values() if each.periods.onset is not None
        ]
        if self._onset is not None or len(onsets) < len(trackers):
            return []
        end = min(each.buffer.time_of(each.buffer.points - 1) for each in trackers.values())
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
            *self._labels, at, self._onset, window, self.duration, self._alpha, p_value, summaries
        )
        self._begun_by = event.id
        return [event]
