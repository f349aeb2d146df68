"""A config's sources and sinks, made and tried before anything depends on them."""

from dataclasses import dataclass
from typing import Self

from stablewatch.connectors.sinks.base import Sink
from stablewatch.connectors.sources.base import Source
from stablewatch.core.errors import SettingError
from stablewatch.monitor.config import Config
from stablewatch.monitor.connections import sinks_of, source_of

# These shape the process itself.
_FIXED = ("state", "once", "until_stable", "timeout", "json_output", "web")


@dataclass(frozen=True)
class Plan:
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

    def followed_by(self, config: Config, identity: str) -> "Plan":
        """Keeps the sources that are unchanged. It may wait for a broker, and changes nothing."""
        for key in _FIXED:
            if getattr(config, key) != getattr(self.config, key):
                raise SettingError(f"a change of {key.removesuffix('_output')} needs a restart")
        plan = Plan.of(config, identity)
        for name, source in self.sources.items():
            if name in plan.sources and plan.sources[name].spec == source.spec:
                plan.sources[name] = source
            elif not source.can_restart:
                raise SettingError(f"a change of what is read from {source} needs a restart")
        for name, source in plan.sources.items():
            if source is not self.sources.get(name):
                source.probe()
        return plan
