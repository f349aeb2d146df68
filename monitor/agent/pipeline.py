"""Makes the sources and sinks that a config names."""

from dataclasses import dataclass
from typing import Self

from stablewatch.connectors.sinks.base import Sink
from stablewatch.connectors.sources.base import Source
from stablewatch.core.errors import SettingError
from stablewatch.monitor.config.agent import Config
from stablewatch.monitor.config.connections import sinks_of, source_of

# These shape the process itself.
_FIXED = ("state", "once", "keep_running", "until_stable", "timeout", "json_output", "web", "plot")


@dataclass(frozen=True)
class Pipeline:
    """A config's sources and sinks, made and tried before anything depends on them."""

    config: Config
    sources: dict[str, Source]
    sinks: dict[str, Sink]

    @classmethod
    def of(cls, config: Config, identity: str) -> Self:
        sources = {name: source_of(config, name, identity) for name in config.sources}
        sinks = sinks_of(config, identity)
        for sink in sinks.values():
            sink.open()
        return cls(config, sources, sinks)

    def followed_by(self, config: Config, identity: str) -> "Pipeline":
        """Keeps the sources that are unchanged. It may wait for a broker, and changes nothing."""
        for key in _FIXED:
            if getattr(config, key) != getattr(self.config, key):
                raise SettingError(f"a change of {key.removesuffix('_output')} needs a restart")
        pipeline = Pipeline.of(config, identity)
        for name, source in self.sources.items():
            if name in pipeline.sources and pipeline.sources[name].spec == source.spec:
                pipeline.sources[name] = source
            elif not source.can_restart:
                raise SettingError(f"a change of what is read from {source} needs a restart")
        for name, source in pipeline.sources.items():
            if source is not self.sources.get(name):
                source.probe()
        return pipeline
