"""A caller's Series, DataFrame or array, read by the rules of any other format."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from stablewatch.connectors.formats.tracks import Kind, Track, TrackData, as_records
from stablewatch.connectors.items import Item, Selection
from stablewatch.connectors.samples.collector import Collector
from stablewatch.connectors.samples.origin import Origin
from stablewatch.connectors.samples.record_reader import RecordReader
from stablewatch.connectors.samples.time_field import time_column
from stablewatch.core.arrays import as_floats
from stablewatch.core.errors import DataError
from stablewatch.core.timing import Timeline, as_times

_KINDS: dict[str, Kind] = {"M": "date", "O": "text", "U": "text", "S": "text"}


@dataclass(frozen=True)
class Frame:
    """Its columns, and the times that go with them unless one of those has the times."""

    columns: dict[str, Any]
    values: list[str]  # the one column of what has no others
    index: Any
    is_indexed: bool  # whether those times were given, and are no mere row numbers

    @classmethod
    def of(cls, data: Any, times: Any) -> Self:
        index = getattr(data, "index", None) if hasattr(data, "iloc") else None
        is_indexed = times is not None or (index is not None and index.dtype.kind in "mM")
        if hasattr(data, "columns"):
            columns, values = {str(name): each for name, each in data.items()}, []
        else:
            name = str(getattr(data, "name", None) or "value")
            columns, values = {name: as_floats("values", data)}, [name]
        rows = np.arange(len(data)) if index is None or index.dtype.kind not in "mMiuf" else index
        return cls(columns, values, rows if times is None else times, is_indexed)

    def counts_rows(self, selection: Selection) -> bool:
        """Tell whether the times are mere row numbers, which can slice the data."""
        is_counted = type(self.index).__name__ in ("RangeIndex", "ndarray")
        return is_counted and not (self.is_indexed or self._has_own_times(selection))

    def _has_own_times(self, selection: Selection) -> bool:
        """Tell whether a column or a sampling rate gives the times, in place of the index."""
        if selection.time in self.columns or selection.rate:
            return True
        return not (self.is_indexed or self.values) and bool(
            time_column(self._tracks, (), selection)
        )

    @cached_property
    def _tracks(self) -> dict[str, Track]:
        return {name: _track(name, column) for name, column in self.columns.items()}

    @property
    def timeline(self) -> Timeline | None:
        dated = (e for e in self.columns.values() if e.dtype.kind in "mM")
        return as_times(self.index if self.is_indexed else next(dated, self.index))[1]

    def items(self, selection: Selection) -> list[Item]:
        tracks = dict(self._tracks)
        if not self._has_own_times(selection):
            default_name = "row" if self.counts_rows(selection) else "time"
            name = str(getattr(self.index, "name", None) or default_name)
            name += "_" * (name in tracks)
            tracks[name] = _track(name, self.index)
            selection = replace(selection, time=selection.time or name)
        if len({len(each) for each in tracks.values()}) > 1:
            raise DataError("the times and the values differ in length")
        reader, collector = RecordReader(selection, None, is_file=True), Collector(selection)
        collector.add(
            "data", [*reader.read(as_records([*tracks.values()])), *reader.idle()], Origin()
        )
        return collector.take()


def _track(name: str, column: Any) -> Track:
    seconds, timeline = as_times(column)
    if timeline:
        kind = "datetime64[us]" if timeline.is_dated else "timedelta64[us]"
        micros = np.rint(np.asarray(seconds) * 1e6)
        values = (
            np.where(np.isnan(micros), np.iinfo(np.int64).min, micros).astype(np.int64).view(kind)
        )
        unit = "UTC" if timeline.zone else ""
        series = TrackData(values, unit if timeline.is_dated else "s")
    elif getattr(getattr(column, "dtype", None), "kind", "f") in "fiub":
        series = TrackData(as_floats(name, column))
    else:
        cells = np.array(column, object)
        series = TrackData(
            cells, present=~np.asarray(column.isna()) if hasattr(column, "isna") else None
        )
    return Track(
        name,
        _KINDS.get(series.values.dtype.kind, "number"),
        len(series.values),
        partial(TrackData, *series),
    )
