"""Gathers parsed records into batches of samples."""

import dataclasses
from collections.abc import Iterable
from copy import deepcopy

import numpy as np

from stablewatch.connectors.errors import RecordError, UnfitError, legible
from stablewatch.connectors.items import (
    Block,
    Channel,
    Column,
    Item,
    Lost,
    Notice,
    Parsed,
    Problem,
    Record,
    Reset,
    Samples,
    Selection,
    State,
)
from stablewatch.connectors.limits import LONGEST_NAME, admit
from stablewatch.connectors.parsing.blocks import Indices
from stablewatch.connectors.reading.choice import stream_name
from stablewatch.connectors.reading.sensors import SensorCheck
from stablewatch.connectors.reading.ticks import Ticks

# Of a block, so many rows in every so many are searched for several sensors.
_SEARCHED, _EVERY = 48, 2048


class Origin:
    """What is remembered of the streams of one file or topic."""

    def __init__(self, saved: State | None = None) -> None:
        # For each stream, the latest text in each step column.
        self.steps: dict[str, dict[str, str]] = deepcopy(saved["steps"]) if saved else {}
        self.series: dict[tuple[str, Channel], tuple[Ticks, SensorCheck]] = {
            (stream, Channel(*channel)): (Ticks(*ticks), SensorCheck())
            for stream, channel, *ticks in (saved or {}).get("ticks", ())
        }
        self.has_ticks = bool(self.series)  # whether its state changes with each sample

    def state(self) -> State:
        tied = ((key, ticks) for key, (ticks, _) in self.series.items() if ticks.varies)
        ticks = [[name, [*channel], *dataclasses.astuple(each)] for (name, channel), each in tied]
        return {"steps": deepcopy(self.steps), **({"ticks": ticks} if ticks else {})}


class Collector:
    """There is one batch for each stream and channel. A `strict` one raises UnfitError."""

    def __init__(self, selection: Selection, strict: bool = False) -> None:
        self._selection, self._strict = selection, strict
        self._items: list[Item] = []
        self._batches: dict[tuple[str, Channel], Samples] = {}
        self._row = 0

    def take(self) -> list[Item]:
        items, self._items, self._batches, self._row = self._items, [], {}, 0
        return items

    def add(self, name: str, parsed: Iterable[Parsed], origin: Origin) -> None:
        """`name` is that of the file or topic. No batch reaches across a reset."""
        for each in parsed:
            if isinstance(each, Record | Block):
                try:
                    self._add_samples(name, each, origin)
                except RecordError as error:
                    if self._strict and isinstance(error, UnfitError):
                        raise
                    self._items.append(Problem.of(name, error))
            elif isinstance(each, Problem):
                self._items.append(Problem(name + each.where, each.message, each.reason))
            elif isinstance(each, Reset | Lost):
                self._break(dataclasses.replace(each, stream=name) if each.stream == "" else each)
            else:
                self._items.append(each)

    def _add_samples(self, name: str, parsed: Record | Block, origin: Origin) -> None:
        if isinstance(parsed, Block):
            return self._add_block(name, parsed, origin)
        stream, selection = name, self._selection
        if parsed.part or parsed.labels:
            stream = stream_name(name, parsed.part, parsed.labels, selection)
            if not stream.isascii() and (stream, selection.channels[0]) not in origin.series:
                self._items += _garbled(name, parsed.labels.get(selection.stream_field or "", ""))
            self._follow_steps(stream, parsed, origin.steps)
        return self.add_record(stream, parsed, origin)

    def _series(self, origin: Origin, stream: str, channel: Channel) -> tuple[Ticks, SensorCheck]:
        if len(origin.series) > self._selection.max_streams * len(self._selection.channels):
            del origin.series[next(iter(origin.series))]
        return origin.series.setdefault((stream, channel), (Ticks(), SensorCheck()))

    def add_record(self, stream: str, record: Record, origin: Origin) -> None:
        """Raises UnfitError if the stream has the readings of several sensors."""
        values, clock = record.values, record.clock
        self._row = record.line if record.line > self._row else self._row + 1
        for channel in self._selection.channels:
            # A reading without its setpoint counts as missing.
            value, setpoint = channel
            if value not in values or (setpoint and setpoint not in values):
                continue
            key, reading = (stream, channel), values[value]
            ticks, check = origin.series.get(key) or self._series(origin, *key)
            if not check.passes(record.time, reading, len(record.fields)):
                read = clock.column, *record.titles.values()
                check.see(record.time, reading, record.fields, read)
            if check.finding:
                raise UnfitError(check.finding)
            time = ticks.place(record.time, reading)
            origin.has_ticks |= ticks.varies
            batch = self._batches.get(key)
            column = value or record.obvious
            if (
                batch is None
                or (batch.clock is not clock and batch.clock != clock)
                or batch.column != column
            ):
                batch = Samples(
                    stream, channel, clock, column, [], [], [], [], record.titles.get(value, "")
                )
                self._batches[key] = batch
                self._items.append(batch)
            batch.times.append(time)
            batch.values.append(reading)
            batch.rows.append(self._row)
            if setpoint:
                batch.setpoints.append(values[setpoint])

    def _add_block(self, stream: str, block: Block, origin: Origin) -> None:
        first = max(self._row + 1, block.line)
        rows = range(first, first + len(block.times))
        self._row = rows[-1]
        self._batches.clear()
        for channel in self._selection.channels:
            names = [channel.value, *filter(None, [channel.setpoint])]
            if not all(name in block.values for name in names):
                continue
            column, values = channel.value or block.obvious, block.values[channel.value]
            setpoints = block.values[channel.setpoint] if channel.setpoint else values[:0]
            own, own_rows = block, np.arange(rows.start, rows.stop)
            if masks := [block.present[name] for name in names if name in block.present]:
                if not len(kept := np.flatnonzero(np.all(masks, axis=0))):
                    continue
                own, own_rows, values = _only(block, kept), first + kept, values[kept]
                setpoints = setpoints[kept] if channel.setpoint else setpoints
            ticks, check = self._series(origin, stream, channel)
            _search(check, own, values)
            columns = _placed(ticks, own.times, values), values, setpoints, own_rows
            title = block.titles.get(channel.value, "")
            self._items.append(Samples(stream, channel, block.clock, column, *columns, title))

    def _follow_steps(self, stream: str, record: Record, steps: dict[str, dict[str, str]]) -> None:
        for step in self._selection.steps:
            if label := record.labels.get(step, "")[:LONGEST_NAME]:
                if stream not in steps:
                    admit(stream, len(steps), self._selection.max_streams)
                latest = steps.setdefault(stream, {})
                if latest.get(step, label) != label:
                    self._break(Reset(stream, step))
                latest[step] = label

    def _break(self, item: Reset | Lost) -> None:
        self._items.append(item)
        self._batches.clear()


def _garbled(origin: str, label: str) -> list[Notice]:
    """Too little text stands in a table for its code page to be told."""
    message = f"{origin} is not UTF-8; if its names come out wrong, give --encoding"
    return [Notice(message)] if legible(label) != label else []


def _only(block: Block, kept: Indices) -> Block:
    """The times and fields of these rows."""
    return block._replace(times=block.times[kept], fields=lambda row: block.fields(int(kept[row])))


def _search(check: SensorCheck, block: Block, values: Column) -> None:
    times, read = block.times, (block.clock.column, *block.titles.values())
    changes = np.diff(times)
    # Where the time goes back, another sensor's rows may begin.
    starts = [*range(0, len(times), _EVERY), *np.flatnonzero(changes < 0)[:5].tolist()]
    has_ties, done = not changes.all(), 0
    for start in sorted([*starts, max(len(times) - _SEARCHED, 0)]):
        if start > done:
            check.skip_to(float(times[start - 1]), float(values[start - 1]))
        for row in range(max(start, done), done := min(start + _SEARCHED, len(times))):
            if check.is_idle and not has_ties:
                return
            check.see(float(times[row]), float(values[row]), block.fields(row), read)
            if check.finding:
                raise UnfitError(check.finding)


def _placed(ticks: Ticks, times: Column, values: Column) -> Column:
    changes = np.diff(times, prepend=ticks.time)
    if not changes.all():
        return np.array(list(map(ticks.place, times.tolist(), values.tolist())))
    ticks.length = float(np.min(changes, where=changes > 0, initial=ticks.length))
    for time, value in zip(times[-3:].tolist(), values[-3:].tolist(), strict=True):
        ticks.place(time, value)
    return times
