"""The agent's configuration. The command line fills the same models as a TOML file."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, PlainValidator, Strict, model_validator

from stablewatch.connectors.items import Selection
from stablewatch.core.criteria import Between, Criterion, Near, Slope
from stablewatch.core.settings import Calibration, NanRule
from stablewatch.monitor.units import Rate, Span, TimeScale
from stablewatch.monitor.watch import Watch

SpanSetting = Annotated[Span, PlainValidator(Span.parse)]
RateSetting = Annotated[Rate, PlainValidator(Rate.parse)]
Number = Annotated[float, Strict()]
Text = Annotated[str, Field(min_length=1)]

_SPANS = ("duration", "bandwidth", "period", "horizon", "every", "max_gap")
_CRITERIA = ("between", "near", "slope")


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class SourceConfig(Section):
    url: Text
    time: Text | None = None
    time_unit: Literal["ns", "us", "ms", "s", "min", "h", "d"] | None = None


class SinkConfig(Section):
    url: Text


class WatchConfig(Section):
    source: Text | None = None
    value: Text | None = None
    between: tuple[Number, Number] | None = None
    near: tuple[Number, Number] | None = None
    slope: RateSetting | None = None
    duration: SpanSetting = Field(alias="for")
    bandwidth: SpanSetting | None = None
    alpha: Number = 0.05
    period: SpanSetting | None = None
    horizon: SpanSetting | None = None
    every: SpanSetting | None = None
    calibration: Calibration = "sequential"
    max_gap: SpanSetting | None = None
    resolution: Number | None = None
    nan: NanRule | None = None

    @model_validator(mode="after")
    def _has_one_criterion(self) -> Self:
        given = [name for name in _CRITERIA if getattr(self, name) is not None]
        if len(given) != 1:
            found = " and ".join(given) or "none"
            raise ValueError(f"give exactly one of {', '.join(_CRITERIA)} (found {found})")
        return self

    @property
    def uses_units(self) -> bool:
        spans = [getattr(self, name) for name in _SPANS] + [self.slope and self.slope.per]
        return any(span and span.unit for span in spans)

    def criterion(self, scale: TimeScale) -> Criterion:
        if self.between:
            return Between(*self.between)
        if self.near:
            return Near(*self.near)
        assert self.slope
        return Slope(self.slope.amount, per=scale.length(self.slope.per))

    def build(self, scale: TimeScale, name: str, stream: str) -> Watch:
        lengths: dict[str, Any] = {
            key: scale.length(span) for key in _SPANS if (span := getattr(self, key))
        }
        return Watch(
            self.criterion(scale),
            alpha=self.alpha,
            calibration=self.calibration,
            resolution=self.resolution,
            nan=self.nan,
            name=name,
            stream=stream,
            **lengths,
        )

    def describe(self) -> str:
        if self.between:
            goal = "between {:g} and {:g}".format(*self.between)
        elif self.near:
            goal = "near {:g} within {:g}".format(*self.near)
        else:
            assert self.slope
            goal = f"changing by less than {self.slope.amount:g} per {self.slope.per}"
        return f"{goal} for {self.duration}"


class Config(Section):
    sources: dict[str, SourceConfig] = Field(min_length=1)
    watches: dict[str, WatchConfig] = Field(min_length=1)
    sinks: dict[str, SinkConfig] = {}
    publish: list[Text] = []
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
        values = dict.fromkeys(watch.value for watch in self.watches_of(source).values())
        return Selection(self.sources[source].time, tuple(values))
