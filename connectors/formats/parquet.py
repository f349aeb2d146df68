"""Parquet, through pyarrow."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from stablewatch.connectors.formats.base import BinaryFormat, Readings, Track


@contextmanager
def tracks(path: Path) -> Iterator[list[Track]]:
    import pyarrow as pa
    from pyarrow import parquet

    def kind(own: Any) -> Any:
        if pa.types.is_timestamp(own) or pa.types.is_date(own):
            return "date"
        if pa.types.is_floating(own) or pa.types.is_decimal(own) or pa.types.is_duration(own):
            return "number"
        return "whole" if pa.types.is_integer(own) else "text"

    def read(field: Any) -> Readings:
        column, own = file.read([field.name]).column(0), kind(field.type)
        present = column.is_valid().to_numpy() if column.null_count else None
        if own == "date":  # in UTC where it has a zone
            return Readings(
                column.to_numpy(), "UTC" * bool(getattr(field.type, "tz", "")), None, present
            )
        if pa.types.is_duration(field.type):
            return Readings(column.to_numpy() / np.timedelta64(1, "s"), "s", None, present)
        column = column.cast(pa.float64()) if own == "number" else column
        unit = (field.metadata or {}).get(b"unit", b"").decode("utf-8", "replace")
        return Readings(
            (column.fill_null(0) if own == "whole" else column).to_numpy(), unit, None, present
        )

    with path.open("rb") as handle, parquet.ParquetFile(handle) as file:
        fields, rows = (
            [e for e in file.schema_arrow if not pa.types.is_nested(e.type)],
            file.metadata.num_rows,
        )
        yield [Track(each.name, kind(each.type), rows, partial(read, each)) for each in fields]


FORMAT = BinaryFormat("Parquet", "parquet", lambda head, _: head.startswith(b"PAR1"), tracks)
