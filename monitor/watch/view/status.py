"""Where a stream stands between events, in figures and in words."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal, Self

from stablewatch.core.criteria import Near, RateCriterion
from stablewatch.core.present.context import WithContext
from stablewatch.core.present.wording import Wording
from stablewatch.core.sensor.standstill import standstill_note
from stablewatch.core.timing import Time, Timeline
from stablewatch.monitor.watch.events import EndReason
from stablewatch.monitor.watch.view.forecast import Approach, Forecast

Stage = Literal[
    "warming_up",
    "gap",
    "no_baseline",
    "too_slow",
    "outside",
    "settling",
    "too_noisy",
    "too_coarse",
    "too_scattered",
    "artefacts",
    "worsening",
    "mode_unknown",
    "high_lr",
    "stable",
    "excursion",
]

NEARLY = 0.98  # the most progress without a certificate

_INTERRUPTIONS = {
    "gap": "after a gap in the samples",
    "invalid": "after a value that is not finite or not valid",
    "flatline": "after readings that stood still, or lay on a straight line",
    "clock": "after the clock went back",
}
_STATE_NAMES = {
    "too_noisy": "inside, too noisy",
    "too_coarse": "inside, too coarse",
    "improving": "still improving",
    "high_lr": "rate too high",
}


@dataclass(frozen=True)
class Status(WithContext):
    """Where a watch or a group stands, as of its latest look. What is not known yet is None.

    Attributes:
        state: "stable", or what stands in the way, such as "warming_up", "outside" or "too_noisy".
        progress: From 0 to 1: how much of the shortest wait has passed, and after that how much of
            the margin of error fits into the tolerance.
        wait: What is left of the shortest wait for a certificate.
        onset: Since when the trend is within the tolerance.
        deviation: The estimated deviation at the newest point, |d̂|.
        upper_bound: The bound of the newest window, where that window is within the tolerance.
        scatter: The scatter of the newest window, where that exceeds `max_noise`.
        best_bound: Any tolerance above this would have been certified by now.
        tolerance: The deviation that the criterion allows.
        interval: The usual time between samples.
        interruption: What last broke the stream.
        long_memory: Whether the noise that stands in the way wanders slowly.
        samples: How many samples were taken so far.
        dropped: How many were repeated, late, not finite or discarded.
        channel: For a group, the channel that these figures are of.
        reading: The latest reading.
        level: The trend at the newest point.
        signal: The distance from the reference there, or the rate, with its sign: d̂.
        still_since: When the readings of a stuck sensor last changed.

    >>> import numpy as np
    >>> from stablewatch import Near, Watch
    >>> watch = Watch(Near(20, 1), duration=100)
    >>> watch.update_many(range(200), np.random.default_rng(0).normal(23, 0.1, 200))
    []
    >>> status = watch.status
    >>> status.state, round(status.deviation), status.samples
    ('outside', 3, 200)
    """

    state: Stage
    progress: float
    wait: float
    onset: Time | None
    deviation: float | None
    upper_bound: float | None
    scatter: float | None
    best_bound: float | None
    tolerance: float
    interval: float | None
    interruption: EndReason | None
    long_memory: bool
    samples: int
    dropped: int
    channel: str | None = None
    reading: float | None = None
    level: float | None = None
    signal: float | None = None
    still_since: Time | None = None

    def _on(self, timeline: Timeline) -> Self:
        """Return a copy with its times in the caller's kind."""
        channels = {name: status._on(timeline) for name, status in self.channels.items()}
        written = timeline.write_fields(vars(self), ("onset", "still_since"))
        return self._changed(**written)._with(channels=channels)

    @property
    def channels(self) -> Mapping[str, "Status"]:
        """Each channel's own status, for a group. For a single watch this is empty."""
        return dict(self._context.get("channels", {}))

    @property
    def _shown_state(self) -> str:
        """The state as people are shown it. A loss that is still falling is no fault."""
        if self.state == "outside" and self._context.get("is_metric"):
            return "improving"
        return self.state

    @property
    def forecast(self) -> Forecast | None:
        """An estimate from a fit of the approach, where that fits well. No test rests on it."""
        if self.channels:
            return self._group_forecast()
        approach: Approach | None = self._context.get("approach")
        return approach.forecast(self.wait) if approach else None

    def _group_forecast(self) -> Forecast | None:
        """Return the forecast of the channel that will be last, unless another may take longer."""
        waiting = [status for status in self.channels.values() if status.state != "stable"]
        forecasts = []
        for status in waiting:
            forecast = status.forecast
            if forecast and forecast.wait is not None:
                forecasts.append(forecast)
            elif forecast or status.state != "settling":
                return None
        if not forecasts:
            return None
        last = max(forecasts, key=lambda forecast: forecast.wait or 0)
        return last if (last.wait or 0) >= max(status.wait for status in waiting) else None

    def describe(
        self, write_span: Callable[[float], str] | None = None, *, with_latest: bool = True
    ) -> str:
        """Say why the stream is in this state. The wording may change between releases.

        Args:
            write_span: Writes a length of time. By default lengths have the watch's own units.
            with_latest: Whether to name the latest reading of a single watch.

        Returns:
            One line for people. For a group it covers every channel.

        >>> from stablewatch import Near, Watch
        >>> watch = Watch(Near(20, 1), duration="10min", bandwidth="1min")
        >>> watch.update(0, 20.3)
        []
        >>> watch.status.describe()
        'a certificate in 12min at the earliest; latest 20.3'
        """
        if self.channels:
            return self._describe_group(write_span)
        wording = self._context.get("wording") or Wording(Near(0, self.tolerance or 1))
        return self._reason(wording, write_span or wording.span, with_latest)

    def _describe_group(self, write_span: Callable[[float], str] | None) -> str:
        reasons = "; ".join(
            f"{name} {state_name(status._shown_state)} ({status.describe(write_span)})"
            for name, status in self.channels.items()
        )
        if self.state == "stable":
            return reasons
        waiting = [name for name, status in self.channels.items() if status.state != "stable"]
        return f"held up by {' and '.join(waiting or [str(self.channel)])}: {reasons}"

    def _reason(self, wording: Wording, span: Callable[[float], str], with_latest: bool) -> str:
        """Say why a single stream is in its state."""
        if self.still_since is not None:
            return standstill_note(wording.time(self.still_since))
        latest = ""
        if with_latest and self.reading is not None:
            latest = f"latest {wording.level(self.reading)}"
        standing = self._standing(wording, latest)
        earliest = f"a certificate in {span(self.wait)} at the earliest" if self.wait else ""
        forecast = self.forecast
        estimate = forecast.describe(wording, span) if forecast else ""
        match self.state:
            case "warming_up" if not self.samples:
                return "no samples yet"
            case "warming_up" | "settling" if not self._context.get("is_ruled_out"):
                return _joined(estimate or earliest, standing)
            case "gap":
                cause = _INTERRUPTIONS.get(self.interruption or "", _INTERRUPTIONS["gap"])
                doubts = self._doubts if self.interruption == "invalid" else []
                return _joined(earliest, cause, latest, *doubts)
            case "no_baseline":
                return "the baseline stretch had too few samples"
            case "too_slow":
                return f"samples are {span(self.interval or 0)} apart, too few for this question"
            case "too_coarse" if self.upper_bound == math.inf:
                return "the readings do not change; if the sensor is not stuck, set the resolution"
        return _joined(estimate, standing + self._obstacle(wording))

    @property
    def _doubts(self) -> list[str]:
        return list(self._context.get("doubts", ()))

    def _standing(self, wording: Wording, latest: str) -> str:
        """Say where the trend stands. The `latest` reading stands in for it, or precedes a rate."""
        if self.level is None or self.signal is None or self.deviation is None:
            return latest
        standing = wording.standing(self.level, self.signal, self.deviation)
        if latest and isinstance(wording.criterion, RateCriterion):
            return f"{latest}, {standing}"
        return standing

    def _obstacle(self, wording: Wording) -> str:
        """Return the clause on what prevents a certificate although the trend is inside, if any."""
        match self.state:
            case "too_noisy" | "too_coarse":
                cause = "noise" if self.state == "too_noisy" else "steps of the readings"
                if self.long_memory:
                    cause = "slowly wandering noise"
                extent = wording.extent(self.upper_bound or 0)
                if verdict := self._context.get("verdict"):
                    extent = wording.trend_of(verdict, with_margin=True, is_doubt=True)
                return f", but for the {cause} it may be {extent}"
            case "worsening":
                return "; it is certain to be getting worse, which is no plateau"
            case "mode_unknown":
                return "; it may be a score, so set mode to max if higher is better, or to min"
            case "high_lr":
                return ", but no learning rate that is low enough has been logged"
            case "artefacts":
                return _joined(", but too many samples were discarded", *self._doubts)
            case "too_scattered":
                scatter = " ".join(filter(None, [f"{self.scatter:.3g}", wording.unit]))
                return f", but the readings scatter by {scatter}"
        return ""


def _joined(*clauses: str) -> str:
    return "; ".join(filter(None, clauses))


def state_name(state: str) -> str:
    """Return a state's name as people are shown it."""
    return _STATE_NAMES.get(state, state.replace("_", " "))
