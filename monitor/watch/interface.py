"""What `Watch` and `Group` both offer: a public face, and behind it an `Engine`."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from stablewatch.connectors.saving import Saved, encode
from stablewatch.core.arrays import Floats
from stablewatch.core.criteria import BaselineLevel
from stablewatch.core.errors import DataError, SettingError
from stablewatch.core.noise.estimate import Verdict
from stablewatch.core.present.picture import Picture
from stablewatch.core.present.wording import Wording
from stablewatch.core.timing import Time, Timeline, as_time
from stablewatch.monitor.watch.events import Event, Withdrawal
from stablewatch.monitor.watch.intake.baseline import KnownBaseline
from stablewatch.monitor.watch.intake.cleaning import Drop
from stablewatch.monitor.watch.intake.overview import Overview
from stablewatch.monitor.watch.settings import Settings
from stablewatch.monitor.watch.view.status import Status

Period = tuple[float, float | None]  # its onset, and its end unless it is in progress


class Rows(NamedTuple):
    """Samples of one channel. Channels are numbered in the order of their names."""

    channel: int
    times: Sequence[float]
    values: Sequence[float]
    setpoints: Sequence[float]  # or for a training metric, its learning rates


class ChannelView(Protocol):
    """One channel, for showing it. Only `use_baseline` changes what it decides."""

    timeline: Timeline | None  # how a caller in Python writes times
    wording: Wording  # in which its status is put

    @property
    def asked(self) -> Settings:
        """The settings as they were asked for."""

    @property
    def settings(self) -> Settings:
        """The settings as fitted to the sampling rate."""

    @property
    def samples(self) -> int:
        """How many samples were usable."""

    @property
    def causes(self) -> Counter[str]:
        """Why samples were dropped: a ruling, "late", "second_sensor", or what the reading was."""

    @property
    def doubts(self) -> list[str]:
        """What the guards have found in the readings, each with what would settle it."""

    @property
    def restarts(self) -> int:
        """How often the clock has gone back."""

    @property
    def passes(self) -> list[int]:
        """The latest few passes of the clock that had a certificate, counted from 1."""

    @property
    def status(self) -> Status: ...

    @property
    def interval(self) -> float:
        """The usual time between samples; 0 until it is known."""

    @property
    def best(self) -> Verdict | None:
        """The verdict on the window with the least bound so far."""

    @property
    def reported(self) -> float:
        """The time of the newest sample, without the repeats of a held reading."""

    @property
    def baseline(self) -> KnownBaseline | None:
        """The measured baseline, for another watch to take over."""

    @property
    def baseline_level(self) -> BaselineLevel | None:
        """The measured baseline, as events report it."""

    def use_baseline(self, known: KnownBaseline | None) -> None:
        """Take over a baseline, or with None measure a new one. No stretch may be under way."""

    @property
    def overview(self) -> Overview: ...

    def latest_means(self) -> Floats:
        """Return the mean reading of each cell within the horizon."""

    def whole_run(self) -> Floats:
        """Return the run as rows of times, mean readings, references, lowest and highest."""

    def picture(self, periods: Sequence[Period], certificates: Sequence[Event]) -> Picture:
        """Return a picture of the whole run, with these periods and their certificates marked."""

    def moved(self, onset: float) -> float | None:
        """Return how far the level has gone over the period with this onset, if that is known."""

    def sketch(self) -> dict[str, Any]:
        """Return the recent trend in a few points, as JSON values."""

    def chart(self) -> dict[str, Any]:
        """Return the samples, the trend and the limits, as JSON values for the page."""


class Engine(Protocol):
    """All that the agent, the cluster and the page may ask of a watch or a group."""

    @property
    def certificates(self) -> list[Event]:
        """The latest `stable` events since the engine was made, for drawing."""

    @property
    def bandwidth(self) -> float: ...

    @property
    def latest(self) -> float:
        """The time of the newest sample."""

    @property
    def reported(self) -> float:
        """The time of the newest sample, without the repeats of a held reading."""

    @property
    def samples(self) -> int: ...

    @property
    def status(self) -> Status: ...

    @property
    def channels(self) -> Mapping[str, ChannelView]: ...

    def gap_limit(self) -> float:
        """Return the longest time between two samples that is no gap."""

    def periods(self) -> list[Period]:
        """Return the certified periods, as many as the overview keeps."""

    def take(self, rows: Rows) -> list[Event]:
        """Take samples of one channel, and return the events that they decide."""

    def take_counts(self, drops: Counter[Drop]) -> int:
        """Add the samples that were dropped since the last call, and return the looks since."""

    def hold_until(self, time: float) -> list[Event]:
        """Repeat each held reading up to this time, before which no change was reported."""

    def release(self) -> None:
        """Let no held reading stand until its next report."""

    def flush(self) -> list[Event]:
        """Judge the samples since the last look."""

    def reset(self) -> list[Event]:
        """End what is in progress, and let no later window reach back before now."""

    def withdraw(self, reason: Withdrawal) -> list[Event]:
        """End what is in progress, because the samples or the agent have stopped."""

    def snapshot(self) -> Saved:
        """Return all that the engine remembers, as JSON values and numpy arrays."""

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Go on from a snapshot, or its JSON form. After an error the engine must not be used."""


class Watcher:
    """The public methods that a watch and a group share."""

    _engine: Engine
    _timeline: Timeline | None = None  # how the caller writes times, unless as numbers

    def flush(self) -> list[Event]:
        """Look now. Call this when the input has ended, so that its last samples are judged too.

        Returns:
            The events that the samples since the last look decide.

        >>> import numpy as np
        >>> from stablewatch import Near, Watch
        >>> watch = Watch(Near(20, 1), duration=100, bandwidth=10)
        >>> watch.update_many(range(121), np.random.default_rng(0).normal(20, 0.1, 121))
        []
        >>> [event.type for event in watch.flush()]
        ['stable']
        """
        return self._answer(self._engine.flush())

    def reset(self) -> list[Event]:
        """Start afresh, as for a new setpoint: no later window reaches back before this.

        Returns:
            The events that the last samples decide, and the end of whatever is in progress.

        >>> import numpy as np
        >>> from stablewatch import Near, Watch
        >>> watch = Watch(Near(20, 1), duration=100)
        >>> events = watch.update_many(range(200), np.random.default_rng(0).normal(20, 0.1, 200))
        >>> [(event.type, event.reason) for event in watch.reset()]
        [('stable_ended', 'reset')]
        """
        return self._answer(self._engine.reset())

    def state(self) -> dict[str, Any]:
        """Save all that is remembered, so that `restore` can go on from here.

        Returns:
            Plain JSON values, which every later release can restore.

        >>> import json
        >>> from stablewatch import Near, Watch
        >>> saved = Watch(Near(20, 1), duration=100).state()
        >>> json.loads(json.dumps(saved)) == saved
        True
        """
        return dict(encode(self._engine.snapshot()))

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Go on from a saved state, as if there had been no pause. An error changes nothing.

        Args:
            saved: What `state` returned, for the same settings. The name, stream and seed may
                differ.

        Raises:
            DataError: The state is damaged, or is from a later release.
            SettingError: The state was saved with other settings.

        >>> import numpy as np
        >>> from stablewatch import Near, Watch
        >>> first = Watch(Near(20, 1), duration=100)
        >>> events = first.update_many(range(200), np.random.default_rng(0).normal(20, 0.1, 200))
        >>> second = Watch(Near(20, 1), duration=100)
        >>> second.restore(first.state())
        >>> second.status.state
        'stable'
        """
        before = self._engine.snapshot()
        try:
            self._engine.restore(saved)
        except (DataError, SettingError):
            self._engine.restore(before)
            raise

    @property
    def status(self) -> Status:
        """How far a certificate is. A group's status is that of the channel that holds it up."""
        status = self._engine.status
        return status._on(self._timeline) if self._timeline else status

    def _time(self, time: Time) -> Time:
        """Note how the caller writes this time, and return it as a number."""
        self._follow(Timeline.of(time))
        return as_time(time)

    def _follow(self, timeline: Timeline | None) -> None:
        """Write times in this way from now on."""
        if timeline != self._timeline:
            self._timeline = timeline
            for channel in self._engine.channels.values():
                channel.timeline = timeline

    def _answer(self, events: list[Event]) -> list[Event]:
        """Return these events with their times in the caller's kind."""
        return [event._on(self._timeline) for event in events] if self._timeline else events


def engine_of(watcher: Watcher) -> Engine:
    """Return the engine behind a public watch or group, for the rest of this package."""
    return watcher._engine
