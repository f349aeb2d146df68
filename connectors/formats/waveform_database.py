"""PhysioNet's WFDB, through wfdb. A record is given by its header, the .hea file."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC
from functools import partial
from pathlib import Path

import numpy as np

from stablewatch.connectors.formats.base import BinaryFormat, Readings, Track
from stablewatch.connectors.parsing.times import timed_from


@contextmanager
def tracks(path: Path) -> Iterator[list[Track]]:
    import wfdb

    record = str(path.resolve().with_suffix(""))
    header = wfdb.rdheader(record, rd_segments=True)

    def read(name: str) -> Readings:
        found = wfdb.rdrecord(record, channel_names=[name])
        values, start = found.p_signal[:, 0], header.base_datetime
        seconds = (np.arange(len(values)) / header.fs).round(4 if header.fs < 1 else 9)
        times = timed_from(start and start.replace(tzinfo=UTC).timestamp(), seconds)
        return Readings(values, (found.units or [""])[0] or "", times, ~np.isnan(values))

    yield [
        Track(name, "number", header.sig_len or 0, partial(read, name)) for name in header.sig_name
    ]


FORMAT = BinaryFormat("WFDB", "wfdb", lambda _, suffix: suffix == ".hea", tracks)
