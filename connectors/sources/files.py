"""Files, read from the start and then followed. Each file of a pattern is a stream."""

import glob
import logging
import os
import threading
import time
from collections.abc import Mapping
from typing import Any

from stablewatch.connectors.errors import ConnectorError, RecordError
from stablewatch.connectors.items import Deliver, Problem
from stablewatch.connectors.limits import admit
from stablewatch.connectors.sources.base import POLL, Source, SourceSpec
from stablewatch.connectors.sources.followed import FollowedFile

log = logging.getLogger(__name__)

_RESCAN = 1.0


class FileSource(Source):
    def __init__(self, spec: SourceSpec) -> None:
        super().__init__(spec)
        self._files: dict[str, FollowedFile] = {}
        self._seen: dict[str, float] = {}  # when each was last found
        self._saved: dict[str, Any] = {}

    def probe(self) -> None:
        names = self._find()
        if len(names) == 1:
            file = FollowedFile(self.spec.folder / names[0], names[0], self.spec.selection, False)
            try:
                file.read(lambda *_: None, last=False)
            except OSError as error:
                raise ConnectorError(f"{names[0]}: cannot be read ({error.strerror})") from None
            finally:
                file.close()

    def run(self, saved: Mapping[str, Any], deliver: Deliver, stop: threading.Event) -> None:
        self._saved = {key[5:]: each for key, each in saved.items() if key.startswith("file ")}
        self._scan(deliver)
        if not self._files and not self.spec.follow:
            raise ConnectorError(f"there is no file {self.spec.url}; check the path")
        if not self._files:
            log.info("waiting for %s to appear", self.spec.url)
        try:
            if self.spec.follow:
                self._follow(deliver, stop)
            # Finished files go one after the other, so that the output is the same each time.
            for name in list(self._files):
                while not stop.is_set() and self._read(name, deliver):
                    pass
        finally:
            for file in self._files.values():
                file.close()

    def _follow(self, deliver: Deliver, stop: threading.Event) -> None:
        started = scanned = time.monotonic()
        while not stop.is_set():
            asked = time.monotonic()
            busy = [self._read(name, deliver) for name in list(self._files) if not stop.is_set()]
            if not any(file.behind for file in self._files.values()):
                self._caught_up = asked
            if time.monotonic() > scanned + _RESCAN:
                self._scan(deliver)
                self._expire(started, deliver)
                scanned = time.monotonic()
            if not any(busy):
                stop.wait(POLL)

    def _find(self) -> list[str]:
        url, folder = os.path.expanduser(self.spec.url), self.spec.folder  # noqa: PTH111
        path = folder / url
        if path.is_dir():
            raise ConnectorError(f"{url} is a folder; give a file, or a pattern such as *.csv")
        if path.exists() and not path.is_file():
            raise ConnectorError(f"{url} is not a regular file; pipe it in, with - as the source")
        found = [url] if path.exists() else glob.glob(url, root_dir=folder, recursive=True)  # noqa: PTH207
        return sorted(name for name in found if name in self._seen or (folder / name).is_file())

    def _scan(self, deliver: Deliver) -> None:
        spec, now = self.spec, time.monotonic()
        for name in self._find():
            is_new, self._seen[name] = name not in self._seen, now
            if not is_new:
                continue
            try:
                admit(name, len(self._files), spec.selection.max_streams)
            except RecordError as error:
                deliver([Problem.of(name, error)], {})
                continue
            file = FollowedFile(
                spec.folder / name, name, spec.selection, spec.follow or spec.durable
            )
            if name in self._saved:
                file.restore(self._saved.pop(name))
            self._files[name] = file

    def _expire(self, started: float, deliver: Deliver) -> None:
        oldest = time.monotonic() - self.spec.expire
        last_found = dict.fromkeys(self._saved, started) | self._seen
        for name in [name for name, when in last_found.items() if when < oldest]:
            self._seen.pop(name, None)
            self._saved.pop(name, None)
            if file := self._files.pop(name, None):
                file.close()
            deliver([], {f"file {name}": None})

    def _read(self, name: str, deliver: Deliver) -> bool:
        """One unreadable file among several is left out; the only one is an error."""
        try:
            return self._files[name].read(deliver, last=not self.spec.follow)
        except OSError as error:
            message = f"{name}: cannot be read ({error.strerror})"
        except ConnectorError as error:
            message = str(error)
        self._files.pop(name).close()
        if len(self._seen) == 1 or (self.spec.follow and not self._files):
            raise ConnectorError(message)
        deliver([Problem(name, message.removeprefix(f"{name}: "))], {})
        return False
