"""Vital Recorder's files, as VitalDB has them, through vitaldb."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from stablewatch.connectors.formats.base import BinaryFormat, Readings, Track
from stablewatch.connectors.parsing.times import timed_from

_WAVE, _NUMBER = 1, 2
_FLOATS = (1, 2)  # other kinds of sample have a gain and an offset


@contextmanager
def tracks(path: Path) -> Iterator[list[Track]]:
    known = _load(path, header_only=True).trks.items()
    yield [
        Track(name, "number", 0, partial(_read, path, name), name)
        for name, each in known
        if each.type in (_WAVE, _NUMBER)
    ]


def _load(path: Path, **options: Any) -> Any:
    from vitaldb import VitalFile

    file = VitalFile()
    file.load_vital(str(path.resolve()), **options)
    return file


def _read(path: Path, name: str) -> Readings:
    track = _load(path, track_names=[name]).trks[name]
    records = sorted(track.recs, key=lambda each: each["dt"])
    parts = [np.atleast_1d(each["val"]).astype(float) for each in records]
    values = np.concatenate([np.zeros(0), *parts])
    if track.type == _WAVE and track.fmt not in _FLOATS:
        values = values * track.gain + track.offset
    step = 1 / track.srate if track.type == _WAVE else 0
    times = (e["dt"] + step * np.arange(len(part)) for e, part in zip(records, parts, strict=True))
    seconds = np.concatenate([np.zeros(0), *times])
    start = float(seconds[0]) if len(seconds) else 0
    return Readings(values, track.unit, timed_from(start, seconds - start), ~np.isnan(values))


FORMAT = BinaryFormat("Vital", "vital", lambda head, _: head.startswith(b"VITA"), tracks)
