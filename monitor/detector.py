"""A watch in the shape of a river estimator."""

import dataclasses
from collections.abc import Iterator
from typing import Any

from river import base

from stablewatch.core.criteria import BaselineLevel, Criterion, Near, has_units
from stablewatch.core.defaults import Calibration
from stablewatch.core.errors import SettingError
from stablewatch.core.timing import Length, Time, Timeline, as_length, as_time
from stablewatch.monitor import old_pickles
from stablewatch.monitor.watch.events import Event, Stable, StableEnded
from stablewatch.monitor.watch.interface import engine_of
from stablewatch.monitor.watch.view.status import Status
from stablewatch.monitor.watch.watch import Watch

old_pickles.add_stand_ins()


class StabilityDetector(base.DriftDetector, base.Estimator):
    """Detects that a stream has become stable, one value at a time.

    As with river's drift detectors, `drift_detected` is true right after the update that brings
    the news, here a certificate. `stable` stays true until the period ends. Lengths count
    updates, unless `update` is given times. `Watch` says more about each argument.

    Args:
        criterion: What the trend must do: a `Between`, `Near`, `Drift`, `Slope` or `Spread`.
        duration: How long it must do so.
        bandwidth: The half-width of the smoothing window. By default several are tried.
        alpha: The chance of a false certificate that you accept.
        period: The length for which `alpha` holds: by default 24 durations, or "forever".
        calibration: "sequential", or "gaussian" or "gumbel", which hold `alpha` for one look only.
        resolution: The step of the readings, where 0 means exact. By default it is learned.
        max_noise: A cap on the standard deviation around the trend that a window showed.

    Raises:
        SettingError: An argument is out of range, or does not go with another.

    >>> import random
    >>> from stablewatch import Slope
    >>> rng = random.Random(0)
    >>> detector = StabilityDetector(Slope(0.01, per=100), duration=200)
    >>> for step in range(2000):
    ...     detector.update(1 + 0.99**step + rng.gauss(0, 0.005))
    ...     if detector.drift_detected:
    ...         print(round(detector.onset, -2))
    500.0
    """

    def __init__(
        self,
        criterion: Criterion,
        duration: Length,
        bandwidth: Length | None = None,
        alpha: float = 0.05,
        period: Length | None = None,
        calibration: Calibration = "sequential",
        resolution: float | None = None,
        max_noise: float | None = None,
    ) -> None:
        super().__init__()
        self.criterion = criterion
        self.duration = duration
        self.bandwidth = bandwidth
        self.alpha = alpha
        self.period = period
        self.calibration = calibration
        self.resolution = resolution
        self.max_noise = max_noise
        self._watch = Watch(
            criterion,
            duration,
            bandwidth,
            alpha=alpha,
            period=period,
            calibration=calibration,
            resolution=resolution,
            max_noise=max_noise,
        )
        self._updates = 0
        self._events: list[Event] = []
        self._onset: float | None = None

    @property
    def _needs_times(self) -> bool:
        """Whether a length has a unit, so that counting the updates will not do."""
        settings = self.duration, self.bandwidth, self.period
        lengths = [as_length("", length) for length in settings if length != "forever"]
        return has_units(self.criterion, *lengths)

    def update(self, x: float, t: Time | None = None) -> None:
        """Add one value. `drift_detected`, `stable` and `events` then tell what it has decided.

        Args:
            x: The value.
            t: Its time, as a number or a date. By default it is the count of earlier updates.

        Raises:
            DataError: The value is no number, or the time is not finite.
            SettingError: A length was given with a unit, and the first update has no time.

        >>> import random
        >>> rng = random.Random(0)
        >>> detector = StabilityDetector(Near(20, 1), duration="2min")
        >>> for second in range(0, 300, 2):
        ...     detector.update(rng.gauss(20, 0.1), t=second)
        >>> detector.stable
        True
        """
        if t is None and not self._updates and self._needs_times:
            raise SettingError("a length with a unit needs a time with each update")
        self._events = self._watch.update(self._updates if t is None else t, x)
        self._updates += 1
        self._drift_detected = False
        for event in self._events:
            self._drift_detected = event.type == "stable"
            self._onset = event.onset if self._drift_detected else None

    @property
    def stable(self) -> bool:
        """Whether a certified period is in progress."""
        return self._onset is not None

    @property
    def onset(self) -> float | None:
        """When the period in progress began, or None if there is none."""
        return self._onset

    @property
    def events(self) -> list[Event]:
        """The events that the latest update decided."""
        return self._events

    @property
    def status(self) -> Status:
        """How far the stream is from a certificate."""
        return self._watch.status

    def __getstate__(self) -> dict[str, Any]:
        """Pickle only the arguments and the versioned state, so that the inside may change."""
        events = [(event.type, dataclasses.asdict(event._plain)) for event in self._events]  # noqa: SLF001
        return vars(self) | {"format": 2, "_watch": self._watch.__getstate__(), "_events": events}

    def __setstate__(self, pickled: dict[str, Any]) -> None:
        vars(self).update(pickled)
        if vars(self).pop("format", None):
            self._load(pickled["_watch"], pickled["_events"])
        else:
            self._load_inner_objects(pickled["_watch"], pickled["_events"])

    def _load(self, watch: dict[str, Any], events: list[tuple[str, dict[str, Any]]]) -> None:
        """Rebuild the watch and the latest events from what `__getstate__` gave for them."""
        self._watch = Watch.__new__(Watch)
        self._watch.__setstate__(watch)
        # Format 1 kept the kind of the times only in its events.
        if events and (timeline := Timeline.of(events[0][1]["at"])):
            self._watch._follow(timeline)  # noqa: SLF001
        self._events = self._watch._answer([_event(*event) for event in events])  # noqa: SLF001

    def _load_inner_objects(self, watch: Any, events: list[Any]) -> None:
        """Rebuild the watch and the latest events from the objects of the first release."""
        self._watch = Watch(**old_pickles.arguments_of(watch))
        [channel] = engine_of(self._watch).channels.values()
        self._watch.restore(old_pickles.state_of(watch) | {"settings": channel.asked.fingerprint})
        self._events = [
            _event(Stable.type if hasattr(event, "window") else StableEnded.type, vars(event))
            for event in events
        ]

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        yield {"criterion": Near(0, 1), "duration": 100}


def _event(kind: str, fields: dict[str, Any]) -> Event:
    """Rebuild a pickled event of this type, with its times as numbers."""
    numbers: dict[str, Any] = {
        name: tuple(map(as_time, value)) if name == "window" else as_time(value)
        for name, value in fields.items()
    }
    if baseline := fields.get("baseline"):
        numbers["baseline"] = BaselineLevel(**baseline)
    if kind != Stable.type:
        return StableEnded(**numbers)
    numbers.setdefault("safe_onset", numbers["window"][1])  # where a release estimated none
    return Stable(**numbers)
