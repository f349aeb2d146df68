"""Passes over what a rewritten file repeats, as Lightning's and Hugging Face's logs do."""

from dataclasses import dataclass, field

from stablewatch.connectors.items import Channel, Item, Reset, Samples


class DivergedError(Exception):
    """The new file began like the old one, but is another run. It must be read again, whole."""


@dataclass
class _History:
    """Digests of a channel's first 1, 2, 4 … samples, and of all of them."""

    count: int = 0
    digest: int = 0
    marks: dict[int, int] = field(default_factory=dict)

    def add(self, time: float, value: float) -> None:
        self.count += 1
        self.digest = hash((self.digest, time, value if value == value else 0.5))
        if self.count.bit_count() == 1:
            self.marks[self.count] = self.digest


class ReplayFilter:
    def __init__(self) -> None:
        self._delivered: dict[tuple[str, Channel], _History] = {}
        self._current: dict[tuple[str, Channel], _History] = {}

    def restart(self) -> None:
        """What has been read, and what had yet to come again, may now come again."""
        self._delivered = self._current | self._delivered
        self._current = {}

    def forget(self) -> None:
        self._delivered, self._current = {}, {}

    def fresh(self, items: list[Item]) -> list[Item]:
        kept: list[Item] = []
        for item in items:
            if isinstance(item, Samples):
                repeated = self._repeated(item)
                for column in (item.times, item.values, item.setpoints, item.rows):
                    del column[:repeated]
                if item.times:
                    kept.append(item)
            elif not (isinstance(item, Reset) and self._replaying(item.stream)):
                kept.append(item)
        return kept

    def _replaying(self, stream: str) -> bool:
        return any(key[0] == stream and key in self._current for key in self._delivered)

    def _repeated(self, samples: Samples) -> int:
        key = samples.stream, samples.channel
        history, repeated = self._current.setdefault(key, _History()), 0
        for time, value in zip(samples.times, samples.values, strict=True):
            history.add(time, value)
            if not (old := self._delivered.get(key)):
                continue
            complete = history.count == old.count
            expected = old.digest if complete else old.marks.get(history.count, history.digest)
            if history.digest != expected and history.count > 1:
                raise DivergedError
            repeated += history.digest == expected
            if complete or history.digest != expected:
                del self._delivered[key]
        return repeated
