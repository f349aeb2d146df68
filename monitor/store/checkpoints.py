"""Stores what a restart needs."""

import json
import time
from collections.abc import Collection, Iterable, Iterator
from typing import Any

from stablewatch.connectors.items import Progress
from stablewatch.monitor.store import packing
from stablewatch.monitor.store.database import Database, checksum
from stablewatch.monitor.watch.interface import Rows

# Seconds of samples that a restart may have to replay, unless that takes more snapshots a second.
_LONGEST_REPLAY, _MOST_SNAPSHOTS = 60.0, 40


class Checkpoints:
    """The tables from which a restart goes on: progress, snapshots and the journal."""

    def __init__(self, database: Database) -> None:
        self._database = database
        with database.reading() as connection:
            newest = "SELECT max(entry) AS n FROM journal UNION SELECT max(covers) FROM snapshots"
            self.entry: int = (
                connection.execute(f"SELECT max(n) FROM ({newest})").fetchone()[0] or 0
            )

    def __str__(self) -> str:
        return "the state folder"

    def progress(self, source: str) -> dict[str, Any]:
        with self._database.reading() as connection:
            rows = connection.execute("SELECT key, data FROM progress WHERE source = ?", [source])
            return {json.loads(key): json.loads(data) for key, data in rows}

    def save_progress(self, source: str, progress: Progress) -> None:
        with self._database.transaction() as connection:
            for key, value in progress.items():
                place = source, json.dumps(key)
                if value is None:
                    connection.execute("DELETE FROM progress WHERE source = ? AND key = ?", place)
                else:
                    data = json.dumps(value)
                    row = *place, data, checksum(data)
                    connection.execute("REPLACE INTO progress VALUES (?, ?, ?, ?)", row)

    def keep_sources(self, names: Collection[str]) -> None:
        marks = ", ".join("?" * len(names))
        with self._database.transaction() as connection:
            connection.execute(f"DELETE FROM progress WHERE source NOT IN ({marks})", [*names])

    def snapshots(self) -> Iterator[tuple[int, int, dict[str, Any]]]:
        with self._database.reading() as connection:
            for number, covers, data in connection.execute(
                "SELECT number, covers, data FROM snapshots ORDER BY number"
            ):
                yield number, covers, packing.unpack_state(data)

    def save_snapshot(self, number: int, state: dict[str, Any]) -> int:
        data = packing.pack_state(state)
        row = number, self.entry, checksum(data), data
        with self._database.transaction() as connection:
            connection.execute("REPLACE INTO snapshots VALUES (?, ?, ?, ?)", row)
        return len(data)

    def delete_snapshot(self, number: int) -> None:
        with self._database.transaction() as connection:
            connection.execute("DELETE FROM snapshots WHERE number = ?", [number])

    def journal(self) -> Iterator[tuple[int, float, int, Rows]]:
        with self._database.reading() as connection:
            for entry, written, data in connection.execute(
                "SELECT entry, written, data FROM journal ORDER BY entry"
            ):
                for number, rows in packing.unpack_rows(data):
                    yield entry, written, number, rows

    def append(self, numbered: Iterable[tuple[int, Rows]]) -> None:
        if data := packing.pack_rows(numbered):
            self.entry += 1
            row = self.entry, time.time(), checksum(data), data
            with self._database.transaction() as connection:
                connection.execute("INSERT INTO journal VALUES (?, ?, ?, ?)", row)

    def is_overdue(self, entry: int, since: float, streams: int) -> bool:
        return since < time.monotonic() - max(_LONGEST_REPLAY, streams / _MOST_SNAPSHOTS)

    def prune(self, first_needed: int) -> None:
        with self._database.transaction() as connection:
            connection.execute("DELETE FROM journal WHERE entry < ?", [first_needed])
