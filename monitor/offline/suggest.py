"""From a sample recording: its noise, a workable bandwidth, and what can be certified."""

import math
import shlex
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from stablewatch.core import Spread
from stablewatch.core.errors import DataError, adding
from stablewatch.core.recording.analysis import Analysis, Question, analyse
from stablewatch.core.recording.samples import Recording
from stablewatch.core.sensor.standstill import StuckRule, standstill_note
from stablewatch.core.sequential.boundary import Budget
from stablewatch.core.sequential.scatter import window_scatter
from stablewatch.monitor.config.agent import WatchConfig
from stablewatch.monitor.config.criterion import Name, Number, Section, SpanSetting
from stablewatch.monitor.config.endpoints import SourceConfig
from stablewatch.monitor.config.units import Span, TimeScale, check_times
from stablewatch.monitor.display.sentences import printable
from stablewatch.monitor.offline.loading import Loaded
from stablewatch.monitor.offline.preparing import connected, live

# The bandwidths to try, as shares of the duration. The first is a watch's default for levels.
_SHARES = (1 / 5, 1 / 3, 1 / 2, 1)
_FEWEST_INTERVALS = 5


class SuggestConfig(Section):
    """The flags of `suggest`."""

    value: Name | None = None
    duration: SpanSetting | None = Field(None, alias="for")
    resolution: Number | None = None

    def as_question(self) -> WatchConfig:
        """For choosing the columns."""
        return WatchConfig.model_validate(
            {"value": self.value, "spread": 1, "for": self.duration or 1}
        )


@dataclass(frozen=True)
class Suggestion:
    """What `suggest` prints."""

    scale: TimeScale
    samples: int
    interval: float
    noise: float  # the typical standard deviation of the readings around the trend
    memory: float  # the time that holds one independent reading
    long_memory: bool  # even for the suggested bandwidth
    duration: Span
    bandwidth: Span
    commands: dict[str, str]  # for each kind of criterion, with its smallest tolerance
    disconnected: int  # samples that were passed over

    def describe(self) -> str:
        span = self.scale.write_span
        lines = [
            f"samples    {self.samples}, usually {span(self.interval)} apart",
            f"noise      {self.noise:.3g} (standard deviation around the trend)",
            f"memory     {span(self.memory)} (the time that holds one independent reading)",
            f"bandwidth  {self.bandwidth}",
        ]
        if self.disconnected:
            lines += [
                f"passed over {self.disconnected} equal readings, as of a disconnected sensor"
            ]
        if self.long_memory:
            lines += [
                f"The noise remembers too long for any bandwidth that fits {self.duration}. A "
                "certificate is then about the smoothed readings, slow wander included."
            ]
        lines += ["", f"The smallest tolerances that this recording certifies for {self.duration}:"]
        for kind, command in self.commands.items():
            lines += ["", f"# {kind}", command]
        lines += ["", "They fit its quietest stretch, so allow more for new data."]
        return "\n".join(map(printable, lines))


def suggest(source: SourceConfig, data: Loaded, wish: SuggestConfig) -> Suggestion:
    uses_units = bool(wish.duration and wish.duration.unit)
    check_times(data.clock, data.times[0], uses_units)
    scale = TimeScale.of(data.clock, uses_units)
    whole, (data, flatline) = data, connected(data)
    recording = Recording.of(data.times, data.values, np.zeros(len(data.times)), "skip")
    duration = wish.duration or _tidy(recording.covered / 10, scale)
    length = scale.length(duration)
    data, since = live(data, StuckRule(length, wish.resolution))
    note = "" if since is None else standstill_note(scale.write_time(since))
    interval = recording.interval(max(length / 5, recording.covered / len(recording.times)))
    shortest = _FEWEST_INTERVALS * interval
    if length < shortest * 0.99:
        raise DataError(
            f"samples are {scale.write_span(interval)} apart, too few for {duration}; "
            f"give --for {_tidy(1.05 * shortest, scale)} or more"
        )

    ladder = [_tidy(min(max(length * share, shortest), length), scale) for share in _SHARES]
    ladder = [duration if scale.length(each) > length else each for each in ladder]
    ladder = [each for each in ladder if recording.can_trim(length, scale.length(each))]
    if not ladder:
        raise DataError(
            f"the recording spans {scale.write_span(recording.span)}, too short to watch for "
            f"{duration}; give --for {_tidy(recording.span / 2, scale)} or less"
        )
    analyses = []
    for each in ladder:
        with adding(note):
            analyses.append((each, _analyse(data, length, scale.length(each))))
        if not analyses[-1][1].long_memory:
            break
    bandwidth, analysis = analyses[0 if analyses[-1][1].long_memory else -1]

    half = _tidy(length / 2, scale)
    longer = scale.length(half) > scale.length(bandwidth) and recording.can_trim(length, length / 2)
    shared = {"value": wish.value, "for": str(duration), "resolution": wish.resolution}
    shared["flatline"] = flatline and str(_tidy(flatline, scale))
    questions: dict[str, dict[str, Any]] = {
        "level": {"near": (_best_level(analysis), 1e-99), "bandwidth": str(bandwidth)},
        "spread": {"spread": 1e-99, "bandwidth": str(bandwidth)},
        "slope": {"slope": f"1e-99/{duration}", "bandwidth": str(half if longer else bandwidth)},
        "drift": {"drift": f"1e-99/{duration}"},
    }
    commands = {}
    for kind, question in questions.items():
        config = WatchConfig.model_validate(shared | question)
        # The watch that the command would start finds the bound, so the command is sure to work.
        watch = config.build(scale, kind, source.url)
        watch.update_many(whole.times, whole.values)
        if (bound := watch.status.best_bound) and bound > 0:
            commands[kind] = _command(source, config.widened(bound))
    if not commands:
        raise DataError(
            "no tolerance can be certified: the readings never change (give --resolution), "
            "or gaps and invalid values leave no whole window"
        )
    noise, memory = _noise(analysis)
    spacing = float(np.median(np.diff(recording.times)))
    return Suggestion(
        scale=scale,
        samples=len(recording.times),
        interval=interval,
        noise=noise,
        memory=memory * spacing,
        long_memory=analysis.long_memory,
        duration=duration,
        bandwidth=bandwidth,
        commands=commands,
        disconnected=int(np.sum(np.isinf(data.values) & np.isfinite(whole.values))),
    )


def _analyse(data: Loaded, duration: float, bandwidth: float) -> Analysis:
    return analyse(Question(Spread(1), duration, bandwidth), data.times, data.values)


def _noise(analysis: Analysis) -> tuple[float, float]:
    """The scatter around the trend in a typical window, and the readings per independent one."""
    estimate = analysis.estimate
    scatter, _ = window_scatter(estimate, analysis.length, Budget(0.05, 1, 1))
    known = np.isfinite(analysis.worst)
    noise = float(np.median(scatter[known]))
    long_run = float(np.median(estimate.window_noise(analysis.length, np.ones(1))[0][known]))
    return noise, max((long_run / noise) ** 2, 1) if noise else 1


def _best_level(analysis: Analysis) -> float:
    """The middle of the flattest window, with no more digits than its spread warrants."""
    start = int(analysis.worst.argmin())
    level = analysis.estimate.trend.level[start : start + analysis.length + 1]
    width = max(float(np.ptp(level)), abs(float(level[0])) * 1e-12, 1e-90)
    return round(float(level.max() + level.min()) / 2, 1 - math.floor(math.log10(width)))


def _tidy(length: float, scale: TimeScale) -> Span:
    return scale.span(length, 2)


def _command(source: SourceConfig, config: WatchConfig) -> str:
    named = {
        **{name.replace("_", "-"): each for name, each in source if name not in ("url", "select")},
        "value": config.value,
        "for": config.duration,
        "bandwidth": config.bandwidth,
        "resolution": config.resolution,
        "flatline": config.flatline,
    }
    words = [
        word
        for name, each in named.items()
        if each is not None and each is not False
        for word in (f"--{name}", *[str(each)] * (each is not True))
    ]
    words += [word for pair in source.select for word in ("--select", *pair)]
    return f"{shlex.join(['stablewatch', 'watch', source.url, *words])} {config.option()} --once"
