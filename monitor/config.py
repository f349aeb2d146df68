"""The agent's configuration. The command line fills the same models as a TOML file."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from stablewatch.connectors.items import Selection
from stablewatch.core.settings import Calibration
from stablewatch.monitor.question import Number, Question, Section, SpanSetting, Text, span_or
from stablewatch.monitor.units import Span, TimeScale
from stablewatch.monitor.watch import Watch


class SourceConfig(Section):
    url: Text
    time: Text | None = None
    time_unit: Literal["ns", "us", "ms", "s", "min", "h", "d"] | None = None


class SinkConfig(Section):
    url: Text


class WatchConfig(Question):
    source: Text | None = None
    duration: SpanSetting = Field(alias="for")
    calibration: Calibration = "sequential"
    period: Annotated[Span | Literal["forever"], span_or("forever")] | None = None
    horizon: SpanSetting | None = None
    every: SpanSetting | None = None
    excursions: bool = False
    excursion_alpha: Number = 0.05

    def build(self, scale: TimeScale, name: str, stream: str) -> Watch:
        return Watch(
            self.criterion(scale, "setpoint"),
            calibration=self.calibration,
            excursions=self.excursions,
            excursion_alpha=self.excursion_alpha,
            name=name,
            stream=stream,
            **self.arguments(scale),
            **self.lengths(scale, "duration", "period", "horizon", "every"),
        )

    def describe(self) -> str:
        return f"{self.goal()} for {self.duration}"


class Config(Section):
    sources: dict[str, SourceConfig] = Field(min_length=1)
    watches: dict[str, WatchConfig] = Field(min_length=1)
    sinks: dict[str, SinkConfig] = Field(default_factory=dict)
    publish: list[Text] = Field(default_factory=list)
    once: bool = False
    until_stable: bool = False
    timeout: SpanSetting | None = None
    json_output: bool = Field(default=False, alias="json")

    # Where relative paths start: the folder of the file that this came from.
    _folder: Path = Path()

    @property
    def folder(self) -> Path:
        return self._folder

    @property
    def sink_urls(self) -> list[str]:
        return [sink.url for sink in self.sinks.values()] + self.publish

    def watches_of(self, source: str) -> dict[str, WatchConfig]:
        return {name: each for name, each in self.watches.items() if each.source in (source, None)}

    def selection(self, source: str) -> Selection:
        channels = dict.fromkeys(watch.channel for watch in self.watches_of(source).values())
        return Selection(self.sources[source].time, tuple(channels))
