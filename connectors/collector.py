"""Gathers parsed records into batches, one for each stream and channel."""

from collections.abc import Iterable

from stablewatch.connectors.errors import legible
from stablewatch.connectors.items import (
    Channel,
    Item,
    Parsed,
    Problem,
    Record,
    Reset,
    Samples,
    Selection,
)


class Collector:
    def __init__(self, selection: Selection) -> None:
        self._selection = selection
        self._steps: dict[tuple[str, str], str] = {}

    def collect(self, origin: str, parsed: Iterable[Parsed]) -> list[Item]:
        """`origin` is the file or topic. No batch reaches across a reset."""
        items: list[Item] = []
        batches: dict[tuple[str, Channel], Samples] = {}
        for row, each in enumerate(parsed):
            if isinstance(each, Problem):
                items.append(Problem(origin + each.where, each.message))
                continue
            if isinstance(each, Reset):
                resets = [Reset(origin)]
            else:
                stream = f"{origin}/{legible(each.part)}" if each.part else origin
                resets = self._changes(stream, each) if each.labels else []
            if resets:
                items += resets
                batches.clear()
            if isinstance(each, Reset):
                continue
            values = each.values
            for channel in self._selection.channels:
                # A reading without its setpoint counts as missing.
                value, setpoint = channel
                if value not in values or (setpoint and setpoint not in values):
                    continue
                batch = batches.get((stream, channel))
                column = value or each.obvious
                if batch is None or batch.clock != each.clock or batch.column != column:
                    batch = Samples(stream, channel, each.clock, column)
                    batches[stream, channel] = batch
                    items.append(batch)
                batch.times.append(each.time)
                batch.values.append(values[value])
                batch.rows.append(row)
                if setpoint:
                    batch.setpoints.append(values[setpoint])
        return items

    def _changes(self, stream: str, record: Record) -> list[Reset]:
        resets = []
        for step in self._selection.steps:
            if label := record.labels.get(step):
                if self._steps.setdefault((stream, step), label) != label:
                    resets.append(Reset(stream, step))
                self._steps[stream, step] = label
        return resets
