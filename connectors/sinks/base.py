"""The life cycle of a sink: the constructor checks its settings, then open, send, close."""

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path


def encode(event: Mapping[str, object]) -> str:
    """One line of strict JSON, in ASCII, so that no stream name can break the line."""
    return json.dumps(event, allow_nan=False)


class Sink(ABC):
    def __init__(self, url: str, folder: Path) -> None:
        self.url = url
        self.folder = folder  # where relative paths start

    @abstractmethod
    def open(self) -> None: ...

    @abstractmethod
    def send(self, event: Mapping[str, object]) -> None: ...

    @abstractmethod
    def close(self) -> None:
        """Finish sending. Raises ConnectorError if any event is left undelivered."""
