"""Parquet, through pyarrow."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from stablewatch.connectors.formats.base import Decoded
from stablewatch.connectors.formats.tracks import BinaryFormat, Kind, Series, Track, as_records


@contextmanager
def read(path: Path) -> Iterator[list[Decoded]]:
    from pyarrow import parquet, types

    with path.open("rb") as handle, parquet.ParquetFile(handle) as file:
        fields = [each for each in file.schema_arrow if not types.is_nested(each.type)]
        rows = file.metadata.num_rows
        yield as_records(
            [Track(e.name, _kind(e.type), rows, partial(_read, file, e)) for e in fields]
        )


def _kind(own: Any) -> Kind:
    from pyarrow import types

    if types.is_timestamp(own) or types.is_date(own):
        return "date"
    tests = types.is_floating, types.is_integer, types.is_decimal, types.is_duration
    return "number" if any(test(own) for test in tests) else "text"


def _read(file: Any, field: Any) -> Series:
    import pyarrow as pa

    column = file.read([field.name]).column(0)
    present = column.is_valid().to_numpy() if column.null_count else None
    unit = (field.metadata or {}).get(b"unit", b"").decode("utf-8", "replace")
    if getattr(field.type, "tz", None):
        unit = "UTC"
    elif pa.types.is_duration(field.type):
        unit = "s"
    elif pa.types.is_decimal(field.type):
        column = column.cast(pa.float64())
    elif pa.types.is_integer(field.type):
        column = column.fill_null(0)
    elif pa.types.is_time(field.type):
        column = column.cast(pa.string())
    return Series(column.to_numpy(), unit, None, present)


FORMAT = BinaryFormat("Parquet", "parquet", lambda head, _: head.startswith(b"PAR1"), read)
