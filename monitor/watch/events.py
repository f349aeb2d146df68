"""What a watch reports. docs/events.md describes the fields."""

import dataclasses
import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, Self

from stablewatch.core.criteria import BaselineLevel
from stablewatch.core.present.context import WithContext
from stablewatch.core.sequential.search import Fault
from stablewatch.core.timing import Timeline

Break = Literal["gap", "invalid", "clock", "flatline", "reset"]  # of a stretch
Withdrawal = Literal["signal_lost", "stopped"]  # why it is no longer known to hold
EndReason = Fault | Break | Withdrawal | Literal["inside", "settings"]

_TIME_FIELDS = frozenset(
    {"at", "onset", "best_onset", "safe_onset", "best_at", "ended", "moment", "window"}
)

# These are no part of the id.
_REMARKS = frozenset({"best", "best_at", "lr_share", "baseline", "safe_onset", "trend_range"})
_BY_CRITERION = frozenset({"baseline", "trend_range"})


def plain(number: float) -> float:
    """Write whole numbers without a decimal point, as steps and epochs are written."""
    return int(number) if number.is_integer() and abs(number) < 2**63 else number


def as_zoneless(seconds: float) -> str:
    """Write seconds since 1970 as a date without a zone, for a clock that stated none."""
    return str(Timeline("python", True).write(seconds).isoformat())


def as_utc(seconds: float) -> str:
    """Write seconds since 1970 as a date in the form of RFC 3339."""
    return f"{as_zoneless(seconds)}Z"


def _without_remarks(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    return {name: value for name, value in fields if name not in _REMARKS}


def _with_baseline_written(holder: Any, write_time: Callable[[float], object]) -> Any:
    """Put the times of an event's baseline, or of its channels' baselines, into another form."""
    if baseline := getattr(holder, "baseline", None):
        return dataclasses.replace(holder, baseline=baseline.written(write_time))
    if channels := getattr(holder, "channels", None):
        written = {
            name: _with_baseline_written(summary, write_time) for name, summary in channels.items()
        }
        return dataclasses.replace(holder, channels=written)
    return holder


def _published(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    """Return the fields as a table, without those that the criterion has no value for."""
    return {name: value for name, value in fields if value or name not in _BY_CRITERION}


def _coarse(value: object) -> object:
    """Drop the last digits of an event's statistics, which may differ between processors."""
    if isinstance(value, dict):
        return {
            name: item if name in _TIME_FIELDS else _coarse(item) for name, item in value.items()
        }
    return f"{value:.5g}" if isinstance(value, float) else value


@dataclass(frozen=True)
class Event(WithContext):
    """Something that a watch has decided. Times are of the kind that the watch was given.

    Attributes:
        schema: The version of the published form.
        type: "stable", "stable_ended", "excursion" or "excursion_ended". The agent also reports
            "signal_lost" and "signal_back".
        watch: The name of the watch or group.
        stream: The name of its stream.
        at: The time of the sample that decided it.
        onset: When the period or excursion began.

    >>> import numpy as np
    >>> from stablewatch import Near, Watch
    >>> watch = Watch(Near(20, 1), duration=100, bandwidth=10)
    >>> [event] = watch.update_many(range(200), np.random.default_rng(0).normal(20, 0.1, 200))
    >>> event.type, event.watch, event.onset
    ('stable', 'watch', 10.0)
    """

    schema: ClassVar[int] = 1
    type: ClassVar[str]

    watch: str
    stream: str
    at: float
    onset: float

    def _on(self, timeline: Timeline) -> Self:
        """Return a copy with times in the caller's kind, and the same id and published form."""
        written: Self = _with_baseline_written(self, timeline.write)
        written = written._changed(**timeline.write_fields(vars(self), _TIME_FIELDS))
        return written._with(plain=self, is_dated=timeline.is_dated, has_zone=bool(timeline.zone))

    @property
    def _plain(self) -> Self:
        """This event with its times as numbers."""
        return self._context.get("plain", self)  # type: ignore[no-any-return]

    @property
    def id(self) -> str:
        """A digest of the content, by which a replayed event can be recognised."""
        fields = dataclasses.asdict(self._plain, dict_factory=_without_remarks)
        content = [self.type, _coarse(fields)]
        return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:32]

    @property
    def _order(self) -> tuple[float, int]:
        """The key that sorts events along the trend. At one point, an end comes first."""
        raise NotImplementedError

    def to_dict(self, write_time: Callable[[float], object] = plain) -> dict[str, Any]:
        """Return the event as it is published.

        Args:
            write_time: Writes each time, given as a number. By default numbers stay numbers, and
                dates become texts: in UTC, or without a zone if they had none.

        Returns:
            JSON values: `schema`, `id`, `type`, and then the event's fields.

        >>> from stablewatch import StableEnded
        >>> event = StableEnded("pump", "rig", 210.0, 10.0, 195.0, reason="outside", ends="4f1c")
        >>> published = event.to_dict()
        >>> published["type"], published["ended"]
        ('stable_ended', 195)
        """
        fields: dict[str, Any] = {"schema": self.schema, "id": self.id, "type": self.type}
        if self._context.get("is_dated") and write_time is plain:
            write_time = as_utc if self._context.get("has_zone", True) else as_zoneless
        event = _with_baseline_written(self._plain, write_time)
        for name, value in dataclasses.asdict(event, dict_factory=_published).items():
            if name == "window":
                fields[name] = [write_time(end) for end in value]
            elif name in _TIME_FIELDS and value is not None:
                fields[name] = write_time(value)
            elif name == "trend_range":
                fields[name] = list(value)
            elif name in ("duration", "bandwidth"):
                fields[name] = plain(value)
            else:
                fields[name] = value
        return fields


@dataclass(frozen=True)
class Stable(Event):
    """The trend is certified to have met the criterion throughout `window`.

    Attributes:
        window: The start and end of the certified window.
        best_onset: The start of the first window that is nearly as good as the best.
        deviation: The largest estimated deviation in the window.
        upper_bound: The bound on the true deviation, which is below `tolerance`.
        tolerance: The deviation that the criterion allows.
        level: The mean of the readings in the window.
        duration: How long the criterion had to hold.
        bandwidth: The bandwidth that gave the certificate.
        alpha: The accepted chance of a false certificate.
        p_value: The least alpha at which this window would have been certified.
        calibration: How the bound was worked out.
        discarded: How many artefacts were left out of the samples that the window rests on.
        safe_onset: A later estimate of the onset, which is seldom too early.
        trend_range: For `Between`, the lowest and highest that the trend may have been in the
            window, with the margin of error. Otherwise None.
        baseline: The baseline's level and times, if the criterion has one.

    >>> import numpy as np
    >>> from stablewatch import Near, Watch
    >>> watch = Watch(Near(20, 1), duration=100, bandwidth=10)
    >>> [event] = watch.update_many(range(200), np.random.default_rng(0).normal(20, 0.1, 200))
    >>> event.window, round(event.level, 1)
    ((10.0, 110.0), 20.0)
    >>> event.deviation < event.upper_bound < event.tolerance
    True
    """

    type: ClassVar[str] = "stable"

    window: tuple[float, float]
    best_onset: float
    deviation: float
    upper_bound: float
    tolerance: float
    level: float
    duration: float
    bandwidth: float
    alpha: float
    p_value: float
    calibration: str
    discarded: int
    safe_onset: float = field(kw_only=True)
    trend_range: tuple[float, float] | None = field(default=None, kw_only=True)
    baseline: BaselineLevel | None = field(default=None, kw_only=True)

    @property
    def _order(self) -> tuple[float, int]:
        return self.window[1], 1


@dataclass(frozen=True)
class PlateauStable(Stable):
    """A metric of a training run has stopped improving."""

    course: Literal["flat", "rising", "falling"]  # the last two where it is certain to get worse
    best: float | None = None  # the best single value so far
    best_at: float | None = None
    lr_share: float | None = None  # the learning rate as a share of its peak, if it is known


@dataclass(frozen=True)
class Excursion(Event):
    """The trend is certified to have been outside the tolerance at `moment`.

    Attributes:
        moment: The first time at which that is certain.
        deviation: The estimated deviation there.
        lower_bound: The bound on the true deviation, which is above `tolerance`.
        tolerance: The deviation that the criterion allows.
        level: The mean of the readings around that moment.
        bandwidth: The bandwidth of the trend.
        alpha: The accepted chance of a false excursion.
        p_value: The least alpha at which this excursion would have been reported.
        baseline: The baseline's level and times, if the criterion has one.

    >>> import numpy as np
    >>> from stablewatch import Near, Watch
    >>> watch = Watch(Near(20, 1), duration=100, excursions=True)
    >>> [event] = watch.update_many(range(300), np.random.default_rng(0).normal(25, 0.1, 300))
    >>> event.type, round(event.deviation)
    ('excursion', 5)
    """

    type: ClassVar[str] = "excursion"

    moment: float
    deviation: float
    lower_bound: float
    tolerance: float
    level: float
    bandwidth: float
    alpha: float
    p_value: float
    baseline: BaselineLevel | None = field(default=None, kw_only=True)

    @property
    def _order(self) -> tuple[float, int]:
        return self.moment, 1


@dataclass(frozen=True)
class Ending(Event):
    """What began at `onset` is over."""

    ended: float
    reason: EndReason
    ends: str  # the id of the event that began it. It tells two runs with the same times apart

    @property
    def _order(self) -> tuple[float, int]:
        return self.ended, 0


class StableEnded(Ending):
    """A certified period is over.

    Attributes:
        ended: The time at which it ended.
        reason: Why it ended, such as "outside", "gap" or "reset".
        ends: The `id` of the `Stable` event that began it.

    >>> import numpy as np
    >>> from stablewatch import Near, Watch
    >>> watch = Watch(Near(20, 1), duration=100, bandwidth=10)
    >>> [began] = watch.update_many(range(200), np.random.default_rng(0).normal(20, 0.1, 200))
    >>> [event] = watch.update(500, 20.0)
    >>> event.reason, event.ends == began.id
    ('gap', True)
    """

    type: ClassVar[str] = "stable_ended"


class ExcursionEnded(Ending):
    """An excursion is over.

    Attributes:
        ended: The time at which it ended.
        reason: Why it ended, such as "inside", "gap" or "reset".
        ends: The `id` of the `Excursion` that began it.

    >>> import numpy as np
    >>> from stablewatch import Near, Watch
    >>> readings = np.random.default_rng(0).normal(20, 0.1, 300)
    >>> readings[:250] += 5
    >>> watch = Watch(Near(20, 1), duration=100, bandwidth=10, excursions=True)
    >>> began, event = watch.update_many(range(300), readings)
    >>> event.reason, event.ends == began.id
    ('inside', True)
    """

    type: ClassVar[str] = "excursion_ended"


@dataclass(frozen=True)
class ChannelSummary:
    """One channel over a group's window. The true mean is within `uncertainty` of `mean`."""

    mean: float
    uncertainty: float | None  # at the confidence 1 − alpha; None where it cannot be told
    deviation: float
    upper_bound: float
    tolerance: float
    p_value: float
    discarded: int
    baseline: BaselineLevel | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class DriftSummary(ChannelSummary):
    """A channel whose drift is certified over this long, up to the end of the group's window."""

    averaged_over: float


@dataclass(frozen=True)
class GroupStable(Event):
    """Every channel of a group is certified to have met its criterion throughout `window`.

    Attributes:
        window: The start and end of the common window.
        duration: How long the criteria had to hold.
        alpha: The accepted chance of a false certificate.
        p_value: The largest of the channels' p-values.
        channels: For each channel, its `mean` over the window, the `uncertainty` of that mean,
            and the figures of its test.
        safe_onset: The latest of the channels' safe onsets.

    >>> import numpy as np
    >>> from stablewatch import Group, Near, Watch
    >>> group = Group({"left": Watch(Near(20, 1), 100), "right": Watch(Near(30, 1), 100)})
    >>> noise = np.random.default_rng(0).normal(0, 0.1, (2, 200))
    >>> [event] = group.update_many(range(200), {"left": 20 + noise[0], "right": 30 + noise[1]})
    >>> {name: round(channel.mean) for name, channel in event.channels.items()}
    {'left': 20, 'right': 30}
    """

    type: ClassVar[str] = "stable"

    window: tuple[float, float]
    duration: float
    alpha: float
    p_value: float
    channels: dict[str, ChannelSummary]
    safe_onset: float = field(kw_only=True)

    @property
    def level(self) -> float:
        """The mean of its first channel."""
        return next(iter(self.channels.values())).mean


@dataclass(frozen=True)
class GroupEnded(StableEnded):
    """A group's certified period is over."""

    channel: str  # the one that ended it


@dataclass(frozen=True)
class SignalChange(Event):
    """A stream has fallen silent or resumed. `onset` is the time of its last sample before."""

    samples: int  # taken until then


class SignalLost(SignalChange):
    """The samples have stopped."""

    type: ClassVar[str] = "signal_lost"


class SignalBack(SignalChange):
    """The samples have resumed."""

    type: ClassVar[str] = "signal_back"
