"""ASAM's MDF, through asammdf."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from stablewatch.connectors.formats.base import BinaryFormat, Readings, Track
from stablewatch.connectors.parsing.times import timed_from


@contextmanager
def tracks(path: Path) -> Iterator[list[Track]]:
    from asammdf import MDF

    with MDF(path) as file:
        places = [
            (name, len(entries) > 1, group, index)
            for name, entries in file.channels_db.items()
            for group, index in entries
            if index != file.masters_db.get(group)
            and file.groups[group].channels[index].name == name
        ]
        yield [
            Track(
                f"{group}/{name}" if is_shared else name,
                "number",
                file.groups[group].channel_group.cycles_nr,
                partial(_read, file, group, index),
                str(group),
            )
            for name, is_shared, group, index in places
        ]


def _read(file: Any, group: int, index: int) -> Readings:
    """Readings that are marked as invalid are left out."""
    signal = file.get(group=group, index=index)
    times = timed_from(file.header.start_time.timestamp(), signal.timestamps)
    return Readings(signal.samples, signal.unit, times)


FORMAT = BinaryFormat(
    "MDF", "mdf", lambda head, _: head.startswith((b"MDF     ", b"UnFinMF ")), tracks
)
