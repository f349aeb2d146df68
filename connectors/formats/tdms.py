"""NI's TDMS, through npTDMS."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from stablewatch.connectors.formats.base import BinaryFormat, Readings, Track
from stablewatch.connectors.parsing.times import timed_from

_KINDS: dict[str, Any] = {"f": "number", "i": "whole", "u": "whole", "M": "date"}


@contextmanager
def tracks(path: Path) -> Iterator[list[Track]]:
    from nptdms import TdmsFile

    with TdmsFile.open(path) as file:
        channels = [each for group in file.groups() for each in group.channels() if len(each)]
        names = [each.name for each in channels]
        yield [
            Track(
                each.name if names.count(each.name) == 1 else f"{each.group_name}/{each.name}",
                _KINDS.get(each.dtype.kind, "text"),
                len(each),
                partial(_read, each),
                each.group_name,
            )
            for each in channels
        ]


def _read(channel: Any) -> Readings:
    """A waveform has its own times. Other channels have them in another of their group."""
    values, known = channel[:], channel.properties
    unit = "UTC" if values.dtype.kind == "M" else str(known.get("unit_string", ""))
    if not known.get("wf_increment", 0) > 0:
        return Readings(values, unit)
    seconds = known.get("wf_start_offset", 0) + known["wf_increment"] * np.arange(len(values))
    start = known.get("wf_start_time")
    since = (
        None if start is None else float((start - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
    )
    return Readings(values, unit, timed_from(since, seconds))


FORMAT = BinaryFormat("TDMS", "tdms", lambda head, _: head.startswith(b"TDSm"), tracks)
