"""Remembers the latest messages, so that one that comes again is recognised."""

import hashlib
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from stablewatch.connectors.items import Progress

_SIZE = 8
_PER_PAGE = 128
# Together over the 65,535 messages that a broker may send again.
_PAGES = 640
# One set that kept losing and gaining members would be copied whole, megabytes at a time.
_PAGES_PER_SET = 32


class Receipts:
    """A message with its own time is known by its content. Any other may rightly be the same as
    an earlier one, and is known by its content and its packet number together.
    """

    def __init__(self) -> None:
        self._sets: defaultdict[int, set[bytes]] = defaultdict(set)
        self._pages: defaultdict[int, bytearray] = defaultdict(bytearray)  # those not yet taken
        self._count = self._saved = 0

    def restore(self, saved: Mapping[str, Any]) -> None:
        keys = [key for key in saved if key.startswith("receipts ")]
        for number, key in sorted((int(key.split()[1]), key) for key in keys):
            self._count, data = number * _PER_PAGE, bytes.fromhex(saved[key])
            for start in range(0, len(data), _SIZE):
                self.add(data[start : start + _SIZE])
        self.take()

    def __contains__(self, receipt: bytes) -> bool:
        return any(receipt in each for each in self._sets.values())

    def add(self, receipt: bytes) -> None:
        page = self._count // _PER_PAGE
        self._sets[page // _PAGES_PER_SET].add(receipt)
        self._pages[page] += receipt
        self._count += 1

    def take(self) -> Progress:
        progress: Progress = {}
        if self._saved < self._count:
            for number, page in list(self._pages.items()):
                progress[f"receipts {number}"] = page.hex()
                if len(page) == _PER_PAGE * _SIZE:
                    del self._pages[number]
                if number >= _PAGES and number * _PER_PAGE >= self._saved:
                    progress[f"receipts {number - _PAGES}"] = None
                    self._sets.pop((number - _PAGES) // _PAGES_PER_SET - 1, None)
        self._saved = self._count
        return progress


def receipt_for(topic: str, payload: bytes) -> bytes:
    return hashlib.blake2b(topic.encode() + b"\0" + payload, digest_size=_SIZE).digest()


def numbered(receipt: bytes, packet_number: int) -> bytes:
    return (int.from_bytes(receipt) ^ packet_number).to_bytes(_SIZE)
