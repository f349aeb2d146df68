"""Stores the events."""

import time
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from stablewatch.monitor.store.database import Database, as_text, checksum

_COLUMNS = "id, type, watch, stream, text, data, number, recorded"
_PAGE = 1000


class Entry(NamedTuple):
    """An event as it is stored."""

    id: str
    type: str
    watch: str
    stream: str
    text: str  # the event as a sentence
    line: str  # and as JSON
    number: int = 0
    recorded: float = 0.0  # on the wall clock


@dataclass(frozen=True)
class Filter:
    """Which events to list."""

    watch: str | None = None
    stream: str | None = None
    types: Sequence[str] = ()
    since: float | None = None
    until: float | None = None

    def as_sql(self) -> tuple[str, list[object]]:
        tests: dict[str, object] = {
            "watch = ?": self.watch and as_text(self.watch),
            "stream = ?": self.stream and as_text(self.stream),
            "recorded >= ?": self.since,
            "recorded < ?": self.until,
        }
        given = {test: value for test, value in tests.items() if value is not None}
        types = [f"type IN ({', '.join('?' * len(self.types))})"] if self.types else []
        return " AND ".join(["1", *given, *types]), [*given.values(), *map(as_text, self.types)]


class History:
    """The events, in order. It is also the outbox: each sink has a mark for how far it has come."""

    def __init__(self, database: Database) -> None:
        self._database = database
        with database.reading() as connection:
            counters = dict(connection.execute("SELECT name, seq FROM sqlite_sequence"))
            self.marks: dict[str, int] = dict(connection.execute("SELECT * FROM sinks"))
        self.newest: int = counters.get("events", 0)

    def add(self, entries: Sequence[Entry]) -> None:
        now = time.time()
        with self._database.transaction() as connection:
            for each in entries:
                texts = map(as_text, each[:6])
                row = *texts, self.newest + 1, now, checksum(each.line)
                connection.execute(
                    f"INSERT INTO events ({_COLUMNS}, checksum) VALUES ({', '.join('?' * 9)})", row
                )
                self.newest += 1

    def page(self, wanted: Filter, after: int, most: int) -> list[Entry]:
        return self._select(wanted, "number > ? ORDER BY number", after, most)

    def latest(self, wanted: Filter, most: int) -> list[Entry]:
        return self._select(wanted, "number > ? ORDER BY number DESC", 0, most)[::-1]

    def all(self, wanted: Filter) -> Iterator[Entry]:
        """A page at a time, so that a slow reader does not keep the agent's log from shrinking."""
        after = 0
        while page := self.page(wanted, after, _PAGE):
            yield from page
            after = page[-1].number

    def _select(self, wanted: Filter, order: str, after: int, most: int) -> list[Entry]:
        tests, values = wanted.as_sql()
        query = f"SELECT {_COLUMNS} FROM events WHERE {tests} AND {order} LIMIT ?"
        with self._database.reading() as connection:
            return [Entry(*row) for row in connection.execute(query, [*values, after, most])]

    def enrol(self, sinks: Collection[str]) -> dict[str, int]:
        """A new sink gets the events from now on. Return what still waits for former ones."""
        with self._database.transaction() as connection:
            for name in sinks:
                self.mark(name, self.marks.get(name, self.newest))
            left = {name: self.waiting(name) for name in self.marks if name not in sinks}
            for name in [name for name, count in left.items() if not count]:
                connection.execute("DELETE FROM sinks WHERE name = ?", [name])
                del self.marks[name], left[name]
            return left

    def pending(self, sink: str, most: int) -> list[Entry]:
        return self.page(Filter(), self.marks.get(sink, self.newest), most)

    def waiting(self, sink: str) -> int:
        return self.newest - self.marks.get(sink, self.newest)

    def mark(self, sink: str, number: int) -> None:
        with self._database.transaction() as connection:
            number = max(number, self.marks.get(sink, 0))
            connection.execute("REPLACE INTO sinks VALUES (?, ?)", [sink, number])
            self.marks[sink] = number

    def prune(self, before: float, most: int | None, sinks: Collection[str]) -> None:
        """Delete what is older than `before` or beyond the `most`, unless `sinks` wait for it."""
        with self._database.transaction() as connection:
            query = "SELECT number FROM events WHERE recorded >= ? ORDER BY number LIMIT 1"
            [first] = connection.execute(query, [before]).fetchone() or [self.newest + 1]
            last = max(first - 1, self.newest - most if most else 0)
            last = min([last, *(self.marks[name] for name in sinks)])
            if connection.execute("DELETE FROM events WHERE number <= ?", [last]).rowcount:
                for name in [name for name, mark in self.marks.items() if mark < last]:
                    self.mark(name, last)
