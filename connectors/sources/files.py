import glob
import logging
import math
import os
import threading
import time
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from stablewatch.connectors.errors import ConnectorError, RecordError
from stablewatch.connectors.items import Deliver, Problem
from stablewatch.connectors.limits import admit
from stablewatch.connectors.sources.base import POLL, Source, SourceSpec
from stablewatch.connectors.sources.followed import FollowedFile

log = logging.getLogger(__name__)

_RESCAN = 1.0
_MOST_PROBED = 20


class FileSource(Source):
    """Files, read from the start and then followed. Each file of a pattern is a stream."""

    def __init__(self, spec: SourceSpec) -> None:
        super().__init__(spec)
        self._files: dict[str, FollowedFile] = {}
        self._seen: dict[str, float] = {}  # when each was last found
        self._saved: dict[str, Any] = {}
        self._has_found = False
        self._failed: dict[str, tuple[int, int]] = {}

    @property
    def absence(self) -> str:
        return "" if self._has_found else f"there never was a file {self.spec.url}"

    def probe(self) -> None:
        """One file that fits is enough."""
        failure = None
        for name in self._find()[:_MOST_PROBED]:
            file = FollowedFile(self.spec.folder / name, name, self.spec.selection, saves=False)
            with closing(file):
                if not (failure := _attempt(file, name, lambda *_: None, last=False)[1]):
                    return
        if failure:
            raise ConnectorError(failure)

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
        # Known files come first, so that they can recognise themselves under a new name.
        for name in sorted(self._find(), key=lambda name: name not in self._saved):
            is_new, self._seen[name] = name not in self._seen, now
            path, self._has_found = spec.folder / name, True
            if not is_new and (name not in self._failed or self._failed[name] == _look(path)):
                continue
            self._failed.pop(name, None)
            saved, inode = self._saved.pop(name, None), _look(path)[0]
            if not saved and any(each.has_read(path, inode) for each in self._files.values()):
                continue
            try:
                admit(name, len(self._files), spec.selection.max_streams)
            except RecordError as error:
                deliver([Problem.of(name, error)], {})
                continue
            self._files[name] = FollowedFile(
                path, name, spec.selection, spec.follow or spec.durable
            )
            if saved:
                self._files[name].restore(saved)

    def _expire(self, started: float, deliver: Deliver) -> None:
        oldest = time.monotonic() - self.spec.expire
        last_found = dict.fromkeys(self._saved, started) | self._seen
        for name in [name for name, when in last_found.items() if when < oldest]:
            self._seen.pop(name, None)
            self._saved.pop(name, None)
            self._failed.pop(name, None)
            if file := self._files.pop(name, None):
                file.close()
            deliver([], {f"file {name}": None})

    def _read(self, name: str, deliver: Deliver) -> bool:
        """A file that cannot be read is tried again when it changes, unless it is all there is."""
        file = self._files[name]
        busy, failure = _attempt(file, name, deliver, last=not self.spec.follow)
        if not failure:
            return busy
        self._files.pop(name).close()
        from_the_start = not self._files and self._caught_up == -math.inf and self.spec.follow
        alone = len(self._seen) == 1 and (not self.spec.follow or not glob.has_magic(self.spec.url))
        if alone or from_the_start:
            raise ConnectorError(failure)
        self._failed[name] = _look(self.spec.folder / name)
        if file.saved:
            self._saved[name] = file.saved
        deliver([Problem(name, failure.removeprefix(f"{name}: "))], {})
        return False


def _attempt(file: FollowedFile, name: str, deliver: Deliver, last: bool) -> tuple[bool, str]:
    """Whether there was anything to read, and what went wrong."""
    try:
        return file.read(deliver, last), ""
    except OSError as error:
        return False, f"{name}: cannot be read ({error.strerror})"
    except ConnectorError as error:
        return False, str(error)


def _look(path: Path) -> tuple[int, int]:
    """The file's inode, and when its content or its permissions last changed."""
    try:
        status = path.stat()
    except OSError:
        return 0, 0
    return status.st_ino, max(status.st_ctime_ns, status.st_mtime_ns)
