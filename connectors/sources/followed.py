"""One path, read from its start and followed through rotation, truncation and restarts."""

import logging
import math
import os
import time
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

from stablewatch.connectors.errors import ConnectorError
from stablewatch.connectors.items import Deliver, Item, Selection, State
from stablewatch.connectors.reading.file import Reader
from stablewatch.connectors.sources import sharing
from stablewatch.connectors.sources.base import CHUNK, POLL
from stablewatch.connectors.sources.replay import DivergedError, ReplayFilter

log = logging.getLogger(__name__)

_OVERLAP = 256
_CLOSE_AFTER = 60.0
_LOCK_PATIENCE = 10.0
_MOST_FORMERS = 30

_Look = tuple[int, int, int]  # an inode, a size, and the time of the last change


class _Place(NamedTuple):
    """How far a file was read, and its last bytes there."""

    inode: int
    offset: int
    tail: str


class FollowedFile:
    """Without `saves`, a file is read once and leaves no progress."""

    def __init__(
        self, path: Path, stream: str, selection: Selection, saves: bool = True, header: str = ""
    ) -> None:
        self._path = path
        self._stream = stream
        self._selection = selection
        self._saves = saves
        self._reader = Reader(stream, selection, path=path, header=header)
        self._replay = ReplayFilter(selection.max_streams * len(selection.channels))
        self._handle: BinaryIO | None = None
        self._inode = 0
        self._formers: list[_Place] = []  # where the files that had this path were left
        self.saved: State | None = None
        self._grown = time.monotonic()
        self.behind = False  # whether more was waiting after the last chunk
        self.stays_open = True  # or else it shares the process's descriptors with many others
        self._locked_since: float | None = None
        self._exhausted: _Look | None = None  # as of when all of it had been read
        self._rewind()

    def restore(self, saved: State) -> None:
        if saved["reading"] != self._selection.reading:
            return
        self.saved, self._formers = saved, [_Place(*each) for each in saved["formers"]]
        self._replay.restore(saved["replay"])
        if saved["reader"] is None:
            self._replay.restart()
            return
        self._offset, self._inode = saved["offset"], saved["inode"]
        self._tail = bytes.fromhex(saved["tail"])
        try:
            self._reader.restore(saved["reader"])
        except ConnectorError:  # a newly watched column, which a newer file may have
            self._rewind()

    def read(self, deliver: Deliver, last: bool) -> bool:
        """Deliver one chunk, and tell whether there was any. With `last`, the end is final."""
        try:
            busy = self._read(deliver, last)
        except PermissionError:
            # On Windows, that is also what a file says while its logger is writing to it.
            self.close()
            self._locked_since = self._locked_since or time.monotonic()
            is_long = time.monotonic() > self._locked_since + _LOCK_PATIENCE
            if os.name != "nt" or (is_long and last):
                raise
            if is_long:
                log.warning("%s is locked by another program; trying again", self._stream)
                self._locked_since = math.inf
            time.sleep(POLL * last)
            return last
        self._locked_since = None
        if not (self.stays_open or self.behind):
            self.close()
        return busy

    def _read(self, deliver: Deliver, last: bool) -> bool:
        look = self._look() if sharing.HOLDS_BRIEFLY else None
        fresh = b"" if look and look == self._exhausted else self._fetch(look)
        if fresh is None:
            return self.behind
        self.behind = True
        try:
            if not self._unfit:
                self._parse(fresh, last, deliver)
        except DivergedError:
            self._replay.forget()
            self._rewind()
            return True
        self.behind = len(fresh) == CHUNK
        if fresh:
            self._grown = time.monotonic()
        elif last or time.monotonic() > self._grown + _CLOSE_AFTER:
            self.close()
        return bool(fresh)

    def _look(self) -> _Look | None:
        """It changes when the file does, and takes no handle that a writer could meet."""
        with suppress(FileNotFoundError):
            status = self._path.stat()
            return status.st_ino, status.st_size, status.st_mtime_ns
        return None

    def _fetch(self, look: _Look | None) -> bytes | None:
        """The next bytes. None if there is no file, or another has to be turned to first."""
        self.behind, self._exhausted = bool(self._handle or self._open()), None
        if not (handle := self._handle):
            return None
        # Reading the last bytes again shows a rewritten file, even one that has grown since.
        handle.seek(self._offset - len(self._tail))
        data = handle.read(len(self._tail) + CHUNK)
        is_padded = data.endswith(b"\0") and _ends_in_zero(handle)
        if sharing.HOLDS_BRIEFLY:
            self.close()
        if not data.startswith(self._tail):
            self.close()
            if not self._open_predecessor():
                self._rewind()
            return None
        fresh = data[len(self._tail) :]
        if is_padded:
            fresh = self._reader.written(fresh, self._offset)
        if not fresh and self._is_superseded():
            self.close()
            self._leave()
            return None
        self._offset += len(fresh)
        self._tail = (self._tail + fresh[-_OVERLAP:])[-_OVERLAP:]
        if look and look[:2] == (self._inode, self._offset):
            self._exhausted = look
        return fresh

    def has_read(self, path: Path, inode: int) -> bool:
        """Whether that file is one of ours under a new name. Inodes are reused, so look inside."""
        places = [self._place] if inode == self._inode else self._formers
        for place in places:
            tail = bytes.fromhex(place.tail) if place.inode == inode else b""
            if tail.count(b"\n") > 2 or len(tail) == _OVERLAP:
                with suppress(OSError), sharing.open_shared(path) as other:
                    if _holds(other, place.offset, tail):
                        return True
        return False

    @property
    def _place(self) -> _Place:
        return _Place(self._inode, self._offset, self._tail.hex())

    def close(self) -> None:
        if self._handle:
            self._handle.close()
            self._handle = None

    def _parse(self, fresh: bytes, last: bool, deliver: Deliver) -> None:
        # A last line without its newline may be half written, and the next run would be too late.
        if last and not fresh and self._saves and self._reader.state():
            last = False
        try:
            items = self._reader.feed(fresh, not fresh) if fresh or last else self._reader.idle()
        except ConnectorError as error:
            # Lightning adds a metric's column when it is first logged, by rewriting the file.
            if last or self._path.name != "metrics.csv":
                raise
            log.warning("%s; waiting for the file to change", error)
            self._unfit = True
            return
        self._deliver(items, deliver, bool(fresh), bool(fresh or not last))
        while self._reader.is_behind:
            self._deliver(self._reader.feed(b""), deliver, False, False)

    def _deliver(self, items: list[Item], deliver: Deliver, moved: bool, resumable: bool) -> None:
        kept = self._replay.fresh(items) if self._saves else items
        if kept or moved:
            self.saved = self._state(resumable) if self._saves else None
            deliver(kept, {f"file {self._stream}": self.saved} if self.saved else {})

    def _state(self, resumable: bool) -> State:
        is_private = self._reader.is_private  # and is read from its start again
        return {
            "reading": self._selection.reading,
            "offset": self._offset,
            "inode": self._inode,
            "tail": "" if is_private else self._tail.hex(),
            "formers": [] if is_private else self._formers,
            "reader": self._reader.state() if resumable else None,
            "replay": self._replay.state(),
        }

    def _rewind(self) -> None:
        self._offset = 0
        self._tail = b""
        self._unfit = False
        self._exhausted = None
        self._reader.restart()
        self._replay.restart()

    def _leave(self) -> None:
        """Turn from a file that is finished to the one at the path.

        That may be a copy with more lines, as editors and rsync make, and is then read on.
        """
        with suppress(OSError), sharing.open_shared(self._path) as current:
            if _holds(current, self._offset, self._tail):
                self._inode = os.fstat(current.fileno()).st_ino
                return
        self._formers = [*self._formers[1 - _MOST_FORMERS :], self._place]
        self._rewind()

    def _open(self) -> bool:
        with suppress(FileNotFoundError):
            if self._offset and self._path.stat().st_ino == self._inode:
                return self._use(sharing.open_shared(self._path))
        if self._offset and self._open_predecessor():
            return True
        try:
            return self._use(sharing.open_shared(self._path))
        except FileNotFoundError:
            self._rewind()
            return False

    def _open_predecessor(self) -> bool:
        """Find the file that was being read, if it has been renamed or copied aside."""
        name = self._path.name
        with suppress(OSError), os.scandir(self._path.parent) as entries:
            for entry in entries:
                # A short tail may be no more than a header that other files have too.
                copied = entry.name.startswith(self._path.stem) and len(self._tail) == _OVERLAP
                if entry.name != name and (copied or entry.inode() == self._inode):
                    with suppress(OSError):
                        if entry.is_file() and self._try(Path(entry.path)):
                            return True
        return False

    def _try(self, path: Path) -> bool:
        handle = sharing.open_shared(path)
        if _holds(handle, self._offset, self._tail):
            return self._use(handle)
        handle.close()
        return False

    def _use(self, handle: BinaryIO) -> bool:
        self._handle, self._inode = handle, os.fstat(handle.fileno()).st_ino
        return True

    def _is_superseded(self) -> bool:
        """Whether the path now leads to another file, which the writer has begun to use."""
        inode, size, _ = self._look() or (0, 0, 0)
        return size > 0 and inode != self._inode


def _ends_in_zero(handle: BinaryIO) -> bool:
    """Zeros in the middle of a file are what a crash has left, and no writer comes back to them."""
    handle.seek(-1, os.SEEK_END)
    return handle.read(1) == b"\0"


def _holds(handle: BinaryIO, offset: int, tail: bytes) -> bool:
    handle.seek(offset - len(tail))
    return handle.read(len(tail)) == tail
