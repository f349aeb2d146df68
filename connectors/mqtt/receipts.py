"""Remembers the latest messages, so that one that comes again is recognised."""

import hashlib
from collections.abc import Mapping
from typing import Any

from stablewatch.connectors.items import Progress

_SIZE = 8
_PER_PAGE = 128
# Together over the 65,535 messages that a broker may send again.
_PAGES = 640


class Receipts:
    """A message with its own time is known by its content. Any other may rightly be the same as
    an earlier one, and is known by its content and its packet number together.
    """

    def __init__(self) -> None:
        self._known: set[bytes] = set()
        self._pages: dict[int, list[bytes]] = {}
        self._count = self._saved = 0

    def restore(self, saved: Mapping[str, Any]) -> None:
        for key, page in saved.items():
            kind, _, number = key.partition(" ")
            if kind == "receipts":
                data = bytes.fromhex(page)
                receipts = [data[start : start + _SIZE] for start in range(0, len(data), _SIZE)]
                self._pages[int(number)] = receipts
                self._known.update(receipts)
                self._count = max(self._count, int(number) * _PER_PAGE + len(receipts))
        self._saved = self._count

    def __contains__(self, receipt: bytes) -> bool:
        return receipt in self._known

    def add(self, receipt: bytes) -> None:
        if receipt not in self._known:
            self._known.add(receipt)
            self._pages.setdefault(self._count // _PER_PAGE, []).append(receipt)
            self._count += 1

    def take(self) -> Progress:
        progress: Progress = {}
        if self._saved < self._count:
            for number in range(self._saved // _PER_PAGE, (self._count - 1) // _PER_PAGE + 1):
                progress[f"receipts {number}"] = b"".join(self._pages[number]).hex()
                if oldest := self._pages.pop(number - _PAGES, None):
                    self._known.difference_update(oldest)
                    progress[f"receipts {number - _PAGES}"] = None
        self._saved = self._count
        return progress


def receipt_for(topic: str, payload: bytes) -> bytes:
    return hashlib.blake2b(topic.encode() + b"\0" + payload, digest_size=_SIZE).digest()


def numbered(receipt: bytes, packet_number: int) -> bytes:
    return (int.from_bytes(receipt) ^ packet_number).to_bytes(_SIZE)
