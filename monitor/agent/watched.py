"""A stream as the agent keeps it: its watch, its units and its silence."""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Literal, NamedTuple

from stablewatch.connectors.fields.clocks import SECONDS
from stablewatch.connectors.items import Clock
from stablewatch.connectors.saving import Saved, encode
from stablewatch.core.arrays import Floats
from stablewatch.core.criteria import Slope
from stablewatch.core.present.wording import Wording
from stablewatch.monitor.agent import silence
from stablewatch.monitor.agent.recency import Recency
from stablewatch.monitor.agent.silence import Silence
from stablewatch.monitor.agent.snapshots import Ongoing, StreamSnapshot, StreamState
from stablewatch.monitor.config.agent import GroupConfig, Titles, WatchConfig
from stablewatch.monitor.config.units import TimeScale
from stablewatch.monitor.watch.events import (
    Ending,
    Event,
    ExcursionEnded,
    SignalBack,
    SignalLost,
    StableEnded,
)
from stablewatch.monitor.watch.group_engine import ChannelColumn, GroupEngine
from stablewatch.monitor.watch.interface import ChannelView, Rows, engine_of
from stablewatch.monitor.watch.view.status import Status

Key = tuple[str, str]  # the names of a watch and a stream
Condition = Literal["stable", "excursion", "not_stable", "stale", "signal_lost", "refused"]


class Emitted(NamedTuple):
    """An event, and what is needed to put it into words."""

    event: Event
    scale: TimeScale
    wording: Mapping[str, Wording] = {}  # for each channel
    moved: float | None = None  # how far the level went over the period that it ends


class WatchedStream:
    """One watch or group on one stream, with what the agent knows of it besides.

    `now` is always a moment on the monotonic clock, and `caught_up` the moment up to which all
    input of the source has been taken in.
    """

    def __init__(
        self,
        source: str,
        name: str,
        stream: str,
        config: WatchConfig | GroupConfig,
        column: str,
        clock: Clock,
        titles: Titles,
    ) -> None:
        self.source = source
        self.name = name
        self.stream = stream
        self.config = config
        self.column = column
        self.clock = clock
        self.titles = titles
        self.scale = TimeScale.of(clock, config.uses_units)
        self.engine = engine_of(config.build(self.scale, name, stream, titles))
        self.holds = any(member.hold for member in config.members)
        self.state = StreamState()
        self.silence = Silence(len(config.members), self._usual_limit(), config.silence is None)
        self.recency = Recency(len(config.members))
        self.awaited_baselines = self._with_baselines()  # the channels whose baseline is not kept
        self.refusals: dict[str, str] = {}  # why, for each of its streams that is refused

    @property
    def key(self) -> Key:
        return self.name, self.stream

    @property
    def is_group(self) -> bool:
        return isinstance(self.config, GroupConfig)

    @property
    def offered(self) -> int:
        """The number of samples that came, usable or not."""
        return self.state.offered

    @property
    def periods(self) -> int:
        """The number of stable periods so far."""
        return self.state.periods

    @property
    def ongoing(self) -> dict[str, Ongoing]:
        """What is in progress, under the key `stable` or `excursion`."""
        return self.state.ongoing

    @property
    def refusal(self) -> str:
        """The reason why the stream is refused, or an empty text."""
        return next(iter(self.refusals.values()), "")

    @property
    def longest_age(self) -> float:
        """The seconds for which a reading's date counts as now: the duration, or the silence."""
        duration = self._first_channel.settings.duration
        return max(duration * SECONDS[self.clock.unit or "s"], self.silence.limit)

    @cached_property
    def wording(self) -> dict[str, Wording]:
        """The words for each channel, with the stream's own column names and units."""
        return {
            name: member.wording(self.scale, self.titles.get(name, ""))
            for name, member in self.config.members_by_name(self.name).items()
        }

    @property
    def status(self) -> Status:
        """The watch's status, in the terms of the stream's columns and units."""
        for name, channel in self.engine.channels.items():
            channel.wording = self.wording[name]
        return self.engine.status

    def numbered_channels(self) -> list[ChannelView]:
        """Return the channels in the order of their numbers, which is that of their names."""
        channels = self.engine.channels
        return [channels[name] for name in sorted(channels)]

    def goal(self) -> str:
        """Say what a certificate would say, as in `map stays between 65 and 80 for 10min`."""
        goals = [f"{wording.name} {wording.goal()}" for wording in self.wording.values()]
        settings = self._first_channel.settings
        clauses = [f"{' and '.join(goals)} for {self.scale.say_span(settings.duration)}"]
        asked = [channel.settings for channel in self.engine.channels.values()]
        if reaches := [
            channel.bandwidth for channel in asked if isinstance(channel.criterion, Slope)
        ]:
            reach = self.scale.say_span(2 * max(reaches))
            clauses.append(f"with the slope smoothed over up to {reach}")
        if settings.after:
            clauses.append(f"after the first {self.scale.say_span(settings.after)}")
        return ", ".join(clauses)

    def condition(self, now: float, caught_up: float | None) -> Condition:
        """Return the stream's condition. `caught_up` is None for input that is not live."""
        if self.refusals:
            return "refused"
        ongoing = self.state.ongoing
        if caught_up is not None:
            if self.silence.state.lost:
                return "signal_lost"
            if ongoing and self.silence.is_stale(now, caught_up):
                return "stale"
        if "stable" in ongoing:
            return "stable"
        return "excursion" if ongoing else "not_stable"

    def take(self, rows: Rows, now: float) -> list[Emitted]:
        """Give the watch samples of one channel, and return the events that they decide."""
        count_before = self.engine.samples
        back = self._signal(SignalBack, rows.times[0]) if self.silence.state.lost else []
        events = self.engine.take(rows)
        self.state.offered += len(rows.times)
        # A repeated time or a NaN is no sign of life: a frozen gateway sends those.
        if self.engine.samples > count_before and self.silence.hear(rows.channel, now):
            events = back + events
        return self.noted(events) if events else []

    def take_together(
        self, times: Floats, columns: Mapping[int, ChannelColumn], now: float
    ) -> list[Emitted]:
        """Give a group many samples of its channels at once. Its signal must not be lost."""
        assert isinstance(self.engine, GroupEngine)
        names = sorted(self.engine.channels)
        channels = self.numbered_channels()
        counts_before = [channel.samples for channel in channels]
        named_columns = {names[number]: column for number, column in columns.items()}
        events = self.engine.update_many(times, named_columns)
        self.state.offered += len(times)
        for number in columns:
            if channels[number].samples > counts_before[number]:
                self.silence.hear(number, now)
        return self.noted(events)

    def flush(self) -> list[Emitted]:
        """Have the watch judge its last samples."""
        return self.noted(self.engine.flush())

    def stop(self) -> list[Emitted]:
        """End what is in progress, because the agent stops."""
        return self.noted(self.engine.withdraw("stopped"))

    def reset(self, takes_new_baseline: bool = False) -> list[Emitted]:
        """Start afresh, so that no later window reaches back before this."""
        emitted = self.noted(self.engine.reset())
        if takes_new_baseline:
            self.awaited_baselines = self._with_baselines()
            for name in self.awaited_baselines:
                self.engine.channels[name].use_baseline(None)
        return emitted

    def retire(self) -> list[Emitted]:
        """End a loss of the signal and what is in progress, because a new watch takes over."""
        back = self._signal(SignalBack, self.engine.latest) if self.silence.state.lost else []
        return self.noted(back + self.engine.reset())

    def check(self, now: float, caught_up: float) -> list[Emitted]:
        """Let a held reading stand for longer, or declare the signal lost if it has stopped."""
        quiet = self.silence
        quiet.note_backlog_end(now, caught_up)
        if self.refusals:
            return []
        if events := self._hold_reading(min(now, caught_up)):
            return self.noted(events)
        is_already_ended = quiet.state.lost and not self.ongoing
        if now - quiet.heard <= quiet.limit or is_already_ended:
            return []
        quiet.usual_limit = self._usual_limit()  # the sampling interval is known by now
        return self.lose() if quiet.is_over(now, caught_up) else []

    def lose(self) -> list[Emitted]:
        """Declare the signal lost and end what is in progress, unless there never was a sample."""
        if not math.isfinite(self.engine.latest):
            return []
        lost = [] if self.silence.state.lost else self._signal(SignalLost, self.engine.latest)
        self.silence.state.lost = True
        self.engine.release()
        return self.noted(self.engine.withdraw("signal_lost") + lost)

    def noted(self, events: Iterable[Event]) -> list[Emitted]:
        """Note what the events begin and end, and return them with their wording."""
        emitted = []
        only_channel = self.engine.channels.get(self.name)
        for event in events:
            moved = None
            if only_channel and event.type == "stable_ended":
                moved = only_channel.moved(event.onset)
            emitted.append(Emitted(event, self.scale, self.wording, moved))
            if isinstance(event, Ending):
                self.ongoing.pop(event.type.removesuffix("_ended"), None)
            elif event.type in ("stable", "excursion"):
                self.ongoing[event.type] = Ongoing(event.id, event.onset)
            if event.type == "stable":
                self.state.periods += 1
        return emitted

    def snapshot(self) -> Saved:
        """Return all that is remembered of the stream, as JSON values and numpy arrays."""
        snapshot = StreamSnapshot(
            source=self.source,
            name=self.name,
            stream=self.stream,
            column=self.column,
            clock=self.clock,
            titles=dict(self.titles),
            state=self.state,
            silence=self.silence.on_wall_clock(),
            scale=(self.scale.unit, self.scale.dated, self.scale.origin),
            latest=self.engine.latest,
            bandwidth=self.engine.bandwidth,
        )
        return {**encode(snapshot), "watch": self.engine.snapshot()}

    def resume(self, snapshot: StreamSnapshot, engine_snapshot: Saved) -> None:
        """Go on from a snapshot. Raise SettingError if that was made with other settings."""
        self.engine.restore(engine_snapshot)
        self.state = snapshot.state
        self.silence.resume(snapshot.silence)
        self.silence.usual_limit = self._usual_limit()

    @property
    def _first_channel(self) -> ChannelView:
        return next(iter(self.engine.channels.values()))

    def _with_baselines(self) -> set[str]:
        """Return the names of the channels that are judged against a baseline."""
        members = self.config.members_by_name(self.name)
        return {name for name, member in members.items() if member.baseline}

    def _hold_reading(self, until: float) -> list[Event]:
        """Tell a watch that holds its readings that no change was reported up to this moment."""
        if not (self.holds and self.scale.unit) or self.silence.state.lost:
            return []
        waited = until - self.silence.last_sign
        if waited <= 0:
            return []
        return self.engine.hold_until(self.engine.reported + waited / SECONDS[self.scale.unit])

    def _signal(self, kind: type[SignalLost | SignalBack], at: float) -> list[Event]:
        """Make the event that says that the signal is lost, or back."""
        return [kind(self.name, self.stream, float(at), self.engine.latest, self.engine.samples)]

    def _usual_limit(self) -> float:
        """Return the seconds of silence that are allowed: by default, as many as make no gap."""
        if self.config.silence is not None:
            return self.config.seconds("silence")
        if self.scale.unit is None:
            return silence.FOR_STEPS
        held = max(channel.settings.hold or 0 for channel in self.engine.channels.values())
        return max((held + self.engine.gap_limit()) * SECONDS[self.scale.unit], silence.SHORTEST)


def final_events(snapshot: StreamSnapshot) -> list[Emitted]:
    """End what was in progress in the snapshot of a watch that has been changed or removed."""
    endings = {"stable": StableEnded, "excursion": ExcursionEnded}
    judged_until = snapshot.latest - snapshot.bandwidth
    scale = TimeScale(*snapshot.scale, lacks_zone=snapshot.clock.lacks_zone)
    emitted = []
    for kind, (begun_by, onset) in snapshot.state.ongoing.items():
        ended = max(judged_until, onset)
        event = endings[kind](
            snapshot.name, snapshot.stream, snapshot.latest, onset, ended, "settings", begun_by
        )
        emitted.append(Emitted(event, scale))
    return emitted
