"""Appends events to a JSON Lines file."""

import os
from collections.abc import Mapping
from pathlib import Path

from stablewatch.connectors.errors import ConnectorError
from stablewatch.connectors.sinks.base import Sink, encode

_EVENT_START = b'{"schema"'


class JsonLinesSink(Sink):
    """Opens the file for each event, so that it can be rotated or removed at any time."""

    def __init__(self, url: str, folder: Path) -> None:
        super().__init__(url, folder)
        if url == "-":
            raise ConnectorError("cannot publish to -; use json for events on standard output")
        self._path = folder / Path(url).expanduser()

    def open(self) -> None:
        self._append(b"")

    def send(self, event: Mapping[str, object]) -> None:
        self._append(encode(event).encode() + b"\n")

    def close(self) -> None:
        """Nothing is held back."""

    def _append(self, line: bytes) -> None:
        try:
            with self._path.open("a+b") as file:
                if file.seek(0, os.SEEK_END):
                    file.seek(0)
                    if not _EVENT_START.startswith(file.read(len(_EVENT_START))):
                        raise ConnectorError(
                            f"{self.url} holds something other than events; publish to a new file"
                        )
                    # A line that a crash cut short must not swallow the next event.
                    file.seek(-1, os.SEEK_END)
                    line = line if file.read(1) == b"\n" else b"\n" + line
                file.write(line)
        except OSError as error:
            raise ConnectorError(f"cannot write to {self.url} ({error.strerror})") from None
