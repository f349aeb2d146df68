"""The life cycle of a source: the constructor checks its settings, `run` does the work."""

import threading
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path

from stablewatch.connectors.formats.times import zone_named
from stablewatch.connectors.items import Deliver, Selection

CHUNK = 1 << 16
POLL = 0.1


@dataclass(frozen=True)
class SourceSpec:
    url: str
    selection: Selection
    follow: bool = True  # or stop at the end of what is there
    folder: Path = Path()  # where relative paths start


class Source(ABC):
    def __init__(self, spec: SourceSpec) -> None:
        self.spec = spec
        zone_named(spec.selection.timezone)

    def __str__(self) -> str:
        return self.spec.url

    @abstractmethod
    def run(self, deliver: Deliver, stop: threading.Event) -> None:
        """Deliver samples until the input ends or `stop` is set. `deliver` may block."""
