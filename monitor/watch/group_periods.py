"""Finds the periods in which all channels of a group are certified over one common window."""

from bisect import bisect_right
from dataclasses import dataclass, field

from stablewatch.monitor.watch.engine import StreamEngine
from stablewatch.monitor.watch.events import (
    ChannelSummary,
    Event,
    GroupEnded,
    GroupStable,
    StableEnded,
)
from stablewatch.monitor.watch.interface import Period

_MOST_CERTIFICATES = 100  # that are kept for drawing, besides the newest


@dataclass(slots=True)
class GroupState:
    """What a group remembers besides its channels."""

    onset: float | None = None  # of the period in progress
    begun_by: str = ""  # the id of its event
    past: list[tuple[float, float]] = field(default_factory=list)  # the latest onsets and ends
    tried: float | None = None  # the end of the last window that was judged
    doubtful: str | None = None  # the channel that failed in it


class GroupPeriods:
    """Turns the periods of a group's channels into the group's `stable` and `stable_ended`."""

    def __init__(self, channels: dict[str, StreamEngine], name: str, stream: str) -> None:
        self.state = GroupState()
        self.certificates: list[Event] = []
        self._channels = channels
        self._samplers = [channel.sampler for channel in channels.values()]
        self._labels = name, stream
        self._duration = self._samplers[0].settings.duration
        self._alpha = self._samplers[0].settings.alpha

    @property
    def is_open(self) -> bool:
        """Whether each channel has a period of its own, and the group none yet."""
        if self.state.onset is not None:
            return False
        return all(sampler.tracker.periods.state.onset is not None for sampler in self._samplers)

    def search(self, at: float) -> list[Event]:
        """Judge the newest window that all channels have, and begin a period if it is certified.

        The channels' own certificates do not suffice, since they are of different windows.
        """
        if not self.is_open:
            return []
        trackers = {name: channel.tracker for name, channel in self._channels.items()}
        for tracker in trackers.values():
            tracker.catch_up(for_status=False)
        end = min(tracker.buffer.time_of(tracker.periods.newest) for tracker in trackers.values())
        if end == self.state.tried:
            return []
        self.state.tried = end
        window = end - self._duration, end
        summaries: dict[str, ChannelSummary] = {}
        for name, tracker in trackers.items():
            summary = tracker.periods.summary(*window)
            if not summary:
                self.state.doubtful = name
                return []
            summaries[name] = summary
        onset = max(tracker.periods.state.onset or 0.0 for tracker in trackers.values())
        p_value = max(summary.p_value for summary in summaries.values())
        safe_onset = max(tracker.periods.state.safe_onset for tracker in trackers.values())
        event = GroupStable(
            watch=self._labels[0],
            stream=self._labels[1],
            at=at,
            onset=onset,
            window=window,
            duration=self._duration,
            alpha=self._alpha,
            p_value=p_value,
            channels=summaries,
            safe_onset=safe_onset,
        )
        self._begin(event)
        return [event]

    def follow(self, name: str, events: list[Event]) -> list[Event]:
        """End the group's period if these events of a channel end that channel's period."""
        state = self.state
        if not events or state.onset is None:
            return []
        ending = next((event for event in events if isinstance(event, StableEnded)), None)
        if ending is None:
            return []
        onset = state.onset
        state.onset = None
        state.past = [*state.past[1 - self._channels[name].overview.size :], (onset, ending.ended)]
        event = GroupEnded(
            *self._labels, ending.at, onset, ending.ended, ending.reason, state.begun_by, name
        )
        return [event]

    def listed(self) -> list[Period]:
        """Return the group's periods that all of its channels still know."""
        by_channel = [channel.periods() for channel in self._channels.values()]
        periods: list[Period] = [
            period
            for period in self.state.past
            if all(_lies_in(period, channel_periods) for channel_periods in by_channel)
        ]
        if self.state.onset is not None:
            periods.append((self.state.onset, None))
        return periods

    def _begin(self, event: GroupStable) -> None:
        self.state.onset = event.onset
        self.state.begun_by = event.id
        self.state.doubtful = None
        self.certificates = [*self.certificates[-_MOST_CERTIFICATES:], event]


def _lies_in(period: tuple[float, float], channel_periods: list[Period]) -> bool:
    """Tell whether a period lies within one of a channel's.

    It may not: after the clock has gone back, old times come again and replace what they overlap.
    """
    onset, ended = period
    place = bisect_right(channel_periods, onset, key=lambda candidate: candidate[0])
    if place == 0:
        return False
    _, channel_ended = channel_periods[place - 1]
    return channel_ended is None or ended <= channel_ended
