"""The channels of a binary file, as records."""

import heapq
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stablewatch.connectors.errors import RecordError, excerpt
from stablewatch.connectors.formats.base import BinaryFormat, Readings, Track
from stablewatch.connectors.items import Block, Clock, Column, Parsed, Record, Selection
from stablewatch.connectors.limits import MOST_SAMPLES
from stablewatch.connectors.parsing.names import find_name, not_found
from stablewatch.connectors.parsing.numbers import NumberReader, as_label
from stablewatch.connectors.parsing.signals import split_unit
from stablewatch.connectors.parsing.times import RATE, TimeReader, unit_named
from stablewatch.connectors.reading import choice

_MOST_LABELS = 20  # tracks, that are searched for several sensors
_AT_ONCE = 1 << 16


class _Series(NamedTuple):
    """One value's readings, and the rows of its table that they are from."""

    title: str
    table: str
    clock: Clock
    times: Column
    values: Column
    rows: np.ndarray


def read_tracks(kind: BinaryFormat, path: Path, selection: Selection) -> Iterator[Parsed]:
    with _explained(kind), kind.tracks(path) as tracks:
        file = _File({each.name: each for each in tracks}, selection)
        series = {
            wanted: file.series(wanted, setting) for wanted, setting in selection.values.items()
        }
        first = next(iter(series.values()))
        if selection.labels or any(
            not np.array_equal(e.times, first.times) for e in series.values()
        ):
            yield from file.records(series)
        elif len(first.times):
            yield from file.blocks(series)


@contextmanager
def _explained(kind: BinaryFormat) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except ImportError:
        raise RecordError(
            f'this is a {kind.name} file; to read those, run pip install ".[{kind.extra}]" in '
            "stablewatch's folder"
        ) from None
    except (RecordError, MemoryError):
        raise
    except Exception as error:  # each library lets through whatever its parser raises
        raise RecordError(f"this {kind.name} file cannot be read ({excerpt(str(error))})") from None


class _File:
    """Chooses among the tracks, and reads each only once."""

    def __init__(self, tracks: dict[str, Track], selection: Selection) -> None:
        self._tracks, self._selection = tracks, selection
        self._read = cache(self._read_once)

    def series(self, wanted: str | None, setting: str) -> _Series:
        name = self._named(wanted, setting) if wanted else self._obvious()
        values, unit, own, present = self._read(name)
        if values.dtype.kind not in "fiub" or values.ndim != 1:
            raise RecordError(f"{excerpt(name)} does not hold numbers")
        table = self._tracks[name].table
        clock, times = own if own and not self._selection.time else self._times(table, len(values))
        if len(times) != len(values):
            raise RecordError(f"{excerpt(name)} has {len(values)} readings for {len(times)} times")
        rows = np.flatnonzero(np.isfinite(times) & (True if present is None else present))
        title = f"{name} ({unit})" if unit and not split_unit(name)[1] else name
        return _Series(title, table, clock, times[rows], values[rows].astype(float), rows)

    def blocks(self, series: Mapping[str | None, _Series]) -> Iterator[Block]:
        first, titles = (
            next(iter(series.values())),
            {key: each.title for key, each in series.items()},
        )
        labels = [
            k
            for k, e in self._tracks.items()
            if e.table == first.table and e.kind in ("whole", "text")
        ]
        obvious = split_unit(titles.get(None, ""))[0]
        for start in range(0, len(first.times), _AT_ONCE):
            part = slice(start, start + _AT_ONCE)

            def fields(row: int, rows: np.ndarray = first.rows[part]) -> dict[str, object]:
                return {name: self._cell(name, rows[row]) for name in labels[:_MOST_LABELS]}

            values = {key: each.values[part] for key, each in series.items()}
            yield Block(first.clock, first.times[part], values, obvious, titles, fields, start + 1)

    def records(self, series: Mapping[str | None, _Series]) -> Iterator[Record]:
        """In the order of their rows, or of their times where they are from several tables."""
        names = {
            each: self._named(each, setting) for each, setting in self._selection.labels.items()
        }
        titles = {key: each.title for key, each in series.items()}
        shared, obvious = (
            len({e.table for e in series.values()}) == 1,
            split_unit(titles.get(None, ""))[0],
        )

        def samples(key: str | None) -> Iterator[tuple[float, int, str | None]]:
            order = series[key].rows if shared else series[key].times
            return ((place, index, key) for index, place in enumerate(order.tolist()))

        merged = heapq.merge(*map(samples, series), key=lambda each: each[0])
        for _, together in groupby(merged, lambda each: each[0]):
            found = {key: index for _, index, key in together}
            key, index = next(iter(found.items()))
            own, values = series[key], {k: float(series[k].values[i]) for k, i in found.items()}
            labels = {k: as_label(self._cell(name, own.rows[index])) for k, name in names.items()}
            yield Record(own.clock, float(own.times[index]), values, labels, obvious, "", titles)

    def _cell(self, name: str, row: int) -> object:
        values = self._read(name).values
        return values[row : row + 1].tolist()[0] if row < len(values) else None

    def _read_once(self, name: str) -> Readings:
        if (length := self._tracks[name].length) > MOST_SAMPLES:
            raise RecordError(f"{excerpt(name)} has {length} readings, and may have {MOST_SAMPLES}")
        return self._tracks[name].read()

    def _named(self, wanted: str, setting: str) -> str:
        """A name may be given without its device or group, or by its number."""
        names = [*self._tracks]
        short = [name for name in names if find_name(wanted, [name.rpartition("/")[2]])]
        if name := find_name(wanted, names) or (short[0] if len(short) == 1 else None):
            return name
        if wanted.isdecimal() and 1 <= int(wanted[:9]) <= len(names):
            return names[int(wanted) - 1]
        raise RecordError(not_found(setting, wanted, short or names, "channel"))

    def _obvious(self) -> str:
        selection = self._selection
        given = [selection.time, *selection.labels, *(each.setpoint for each in selection.channels)]
        taken = {self._named(each, "value") for each in given if each}
        numeric = [
            k for k, e in self._tracks.items() if e.kind in ("number", "whole") and k not in taken
        ]
        time = choice.time_name(numeric, selection) if len(numeric) > 1 else None
        if name := choice.value_name([each for each in numeric if each != time], selection):
            return name
        raise RecordError(not_found("value", None, numeric, "channel"))

    def _times(self, table: str, count: int) -> tuple[Clock, Column]:
        selection, names = self._selection, [k for k, e in self._tracks.items() if e.table == table]
        if selection.rate and not selection.time:
            return RATE, np.arange(count) / selection.rate
        dated = next((each for each in names if self._tracks[each].kind == "date"), None)
        usual = choice.time_name(names, selection)
        name = (usual or dated) if selection.by_steps else (dated or usual)
        if not (name := self._named(selection.time, "time") if selection.time else name):
            raise RecordError(not_found("time", None, names, "channel"))
        values, unit, _, present = self._read(name)
        reader = TimeReader(selection, name, NumberReader(selection.decimal))
        reader.unit = reader.unit or unit_named(unit)
        known, times = (
            np.full(len(values), True) if present is None else present,
            np.full(len(values), np.nan),
        )
        known &= values == values  # NaN and NaT do not
        if not known.any():
            return RATE, times
        if values.dtype.kind == "M" and (unit == "UTC" or reader.is_utc):
            return Clock("date", name, "s"), values.astype("datetime64[us]").astype(
                np.int64
            ) / np.where(known, 1e6, np.nan)
        if values.dtype.kind in "fiu":
            clock, _ = reader.read(str(values[known][0]))
            return clock, np.where(known, values - clock.origin, np.nan)
        texts = [str(each) for each in values[known]]
        any(map(reader.learn, texts[:100_000]))
        clocks, times[known] = zip(*map(reader.read, texts), strict=True)
        return clocks[0], times
