from collections.abc import Iterable

from stablewatch.connectors.errors import RecordError
from stablewatch.connectors.items import (
    Block,
    Channel,
    Item,
    Parsed,
    Problem,
    Record,
    Reset,
    Samples,
    Selection,
)
from stablewatch.connectors.limits import LONGEST_NAME, admit
from stablewatch.connectors.reading.choice import stream_name

# Of one file or topic: for each of its streams, the latest text in each step column.
Steps = dict[str, dict[str, str]]


class Collector:
    """Gathers parsed records into batches, one for each stream and channel."""

    def __init__(self, selection: Selection) -> None:
        self._selection = selection
        self._items: list[Item] = []
        self._batches: dict[tuple[str, Channel], Samples] = {}
        self._row = 0

    def take(self) -> list[Item]:
        items, self._items, self._batches, self._row = self._items, [], {}, 0
        return items

    def add(self, origin: str, parsed: Iterable[Parsed], steps: Steps) -> None:
        """`origin` is the file or topic. No batch reaches across a reset."""
        for each in parsed:
            if isinstance(each, Record):
                stream = origin
                if each.part or each.labels:
                    stream = stream_name(origin, each.part, each.labels, self._selection)
                try:
                    if each.labels:
                        self._follow_steps(stream, each, steps)
                    self._add_record(stream, each)
                except RecordError as error:
                    self._items.append(Problem.of(origin, error))
            elif isinstance(each, Block):
                self._add_block(origin, each)
            elif isinstance(each, Problem):
                self._items.append(Problem(origin + each.where, each.message, each.reason))
            else:
                self._reset(Reset(origin))

    def _add_record(self, stream: str, record: Record) -> None:
        values = record.values
        self._row += 1
        for channel in self._selection.channels:
            # A reading without its setpoint counts as missing.
            value, setpoint = channel
            if value not in values or (setpoint and setpoint not in values):
                continue
            batch = self._batches.get((stream, channel))
            column = value or record.obvious
            if batch is None or batch.clock != record.clock or batch.column != column:
                batch = Samples(stream, channel, record.clock, column)
                self._batches[stream, channel] = batch
                self._items.append(batch)
            batch.times.append(record.time)
            batch.values.append(values[value])
            batch.rows.append(self._row)
            if setpoint:
                batch.setpoints.append(values[setpoint])

    def _add_block(self, stream: str, block: Block) -> None:
        rows = range(self._row + 1, self._row + 1 + len(block.times))
        self._row = rows[-1]
        self._batches.clear()
        for channel in self._selection.channels:
            column, values = channel.value or block.obvious, block.values[channel.value]
            setpoints = block.values[channel.setpoint] if channel.setpoint else values[:0]
            columns = block.times, values, setpoints, rows
            self._items.append(Samples(stream, channel, block.clock, column, *columns))

    def _follow_steps(self, stream: str, record: Record, steps: Steps) -> None:
        for step in self._selection.steps:
            if label := record.labels.get(step, "")[:LONGEST_NAME]:
                if stream not in steps:
                    admit(stream, len(steps), self._selection.max_streams)
                latest = steps.setdefault(stream, {})
                if latest.get(step, label) != label:
                    self._reset(Reset(stream, step))
                latest[step] = label

    def _reset(self, reset: Reset) -> None:
        self._items.append(reset)
        self._batches.clear()
