"""Puts the samples of a group's channels back in the order of their rows."""

from collections.abc import Iterator, Sequence
from heapq import merge
from itertools import repeat

import numpy as np

from stablewatch.connectors.items import Samples
from stablewatch.core.arrays import Floats
from stablewatch.monitor.watch.group_engine import ChannelColumn
from stablewatch.monitor.watch.interface import Rows

Numbered = Sequence[tuple[int, Samples]]  # each with the number of its channel


def one_by_one(batches: Numbered) -> Iterator[Rows]:
    columns = []
    for channel, own in batches:
        setpoints = zip(own.setpoints) if len(own.setpoints) else repeat(())
        rows = map(Rows, repeat(channel), zip(own.times), zip(own.values), setpoints)
        columns.append(zip(own.rows, rows, strict=False))
    return (row for _, row in merge(*columns, key=lambda each: each[0]))


def together(batches: Numbered) -> tuple[Floats, dict[int, ChannelColumn]]:
    """In the same order, with a row for each sample."""
    # Rows are numbered afresh in a file that has been replaced.
    lines = np.concatenate([np.maximum.accumulate(own.rows) for _, own in batches])
    order = lines.argsort(kind="stable")
    channels = np.concatenate([np.full(len(own.times), number) for number, own in batches])[order]
    times = np.concatenate([own.times for _, own in batches])[order]
    values = np.concatenate([own.values for _, own in batches])[order]
    given = (
        own.setpoints if len(own.setpoints) else np.zeros(len(own.times)) for _, own in batches
    )
    setpoints, columns = np.concatenate([*given])[order], {}
    for number, own in dict(batches).items():
        [rows] = (channels == number).nonzero()
        wanted = setpoints[rows] if len(own.setpoints) else None
        columns[number] = ChannelColumn(rows, values[rows], wanted)
    return times, columns
