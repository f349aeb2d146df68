"""Files, read from the start and then followed. Each file of a pattern is a stream."""

import glob
import logging
import os
import threading
import time
from pathlib import Path
from typing import BinaryIO

from stablewatch.connectors.errors import ConnectorError
from stablewatch.connectors.formats.reader import Reader
from stablewatch.connectors.items import Deliver, Problem, Selection
from stablewatch.connectors.sources.base import CHUNK, POLL, Source
from stablewatch.connectors.sources.replay import DivergedError, ReplayFilter

log = logging.getLogger(__name__)

_RESCAN = 1.0
_OVERLAP = 256


class FollowedFile:
    """One path, through rotation and truncation."""

    def __init__(self, path: Path, stream: str, selection: Selection) -> None:
        self._path = path
        self._stream = stream
        self._reader = Reader(stream, selection)
        self._replay = ReplayFilter()
        self._handle: BinaryIO | None = None
        self._rewind()

    def _rewind(self) -> None:
        self._offset = 0
        self._tail = b""
        self._unfit = False
        self._reader.restart()
        self._replay.restart()

    def read(self, deliver: Deliver, last: bool) -> bool:
        """Deliver one chunk, and tell whether there was any. With `last`, the end is final."""
        if self._handle is None:
            try:
                self._handle = self._path.open("rb", buffering=0)
            except FileNotFoundError:
                return False
        # Reading the last bytes again shows a rewritten file, even one that has grown since.
        self._handle.seek(self._offset - len(self._tail))
        data = self._handle.read(len(self._tail) + CHUNK)
        if not data.startswith(self._tail):
            self._rewind()
            return True
        fresh = data[len(self._tail) :]
        self._offset += len(fresh)
        self._tail = data[-_OVERLAP:]
        try:
            if not self._unfit:
                items = (
                    self._reader.feed(fresh, not fresh) if fresh or last else self._reader.idle()
                )
                deliver(items if last else self._replay.fresh(items))
        except DivergedError:
            self._replay.forget()
            self._rewind()
            return True
        except ConnectorError as error:
            # Lightning adds a metric's column when it is first logged, by rewriting the file.
            if last or self._path.name != "metrics.csv":
                raise
            log.warning("%s; waiting for the file to change", error)
            self._unfit = True
        # On Windows, an open handle would keep the logger from renaming its file.
        if not fresh and (last or os.name == "nt" or self._superseded(self._handle)):
            self.close()
        return bool(fresh)

    def close(self) -> None:
        if self._handle:
            self._handle.close()
            self._handle = None

    def _superseded(self, handle: BinaryIO) -> bool:
        """Whether the path now leads to another file, which the writer has begun to use."""
        try:
            current = self._path.stat()
        except FileNotFoundError:
            return not os.fstat(handle.fileno()).st_nlink
        return current.st_size > 0 and not os.path.samestat(current, os.fstat(handle.fileno()))


class FileSource(Source):
    def run(self, deliver: Deliver, stop: threading.Event) -> None:
        files: dict[str, FollowedFile] = {}
        seen: set[str] = set()
        follow, scanned = self.spec.follow, time.monotonic()
        self._scan(files, seen)
        if not files and not follow:
            raise ConnectorError(f"there is no file {self.spec.url}; check the path")
        if not files:
            log.info("waiting for %s to appear", self.spec.url)
        try:
            while not stop.is_set() and (follow or files):
                # Finished files go one after the other, so that the output is the same each time.
                turn = list(files) if follow else [next(iter(files))]
                busy = [self._read(name, files, len(seen) > 1, deliver) for name in turn]
                if not follow:
                    if not busy[0]:
                        files.pop(turn[0], None)
                    continue
                if time.monotonic() > scanned + _RESCAN:
                    self._scan(files, seen)
                    scanned = time.monotonic()
                if not any(busy):
                    stop.wait(POLL)
        finally:
            for file in files.values():
                file.close()

    def _scan(self, files: dict[str, FollowedFile], seen: set[str]) -> None:
        url, folder = os.path.expanduser(self.spec.url), self.spec.folder  # noqa: PTH111
        path = folder / url
        if path.is_dir():
            raise ConnectorError(f"{url} is a folder; give a file, or a pattern such as *.csv")
        if path.exists() and not path.is_file():
            raise ConnectorError(f"{url} is not a regular file; pipe it in, with - as the source")
        found = [url] if path.exists() else glob.glob(url, root_dir=folder, recursive=True)  # noqa: PTH207
        for name in sorted(set(found) - seen):
            if (folder / name).is_file():
                seen.add(name)
                files[name] = FollowedFile(folder / name, name, self.spec.selection)

    def _read(
        self, name: str, files: dict[str, FollowedFile], several: bool, deliver: Deliver
    ) -> bool:
        """One unreadable file among several is left out; the only one is an error."""
        try:
            return files[name].read(deliver, last=not self.spec.follow)
        except OSError as error:
            message = f"{name}: cannot be read ({error.strerror})"
        except ConnectorError as error:
            message = str(error)
        files.pop(name).close()
        if not several or (self.spec.follow and not files):
            raise ConnectorError(message)
        deliver([Problem(name, message.removeprefix(f"{name}: "))])
        return False
