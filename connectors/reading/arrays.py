"""A message that holds arrays of samples."""

from collections.abc import Mapping
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from stablewatch.connectors.formats.base import Message
from stablewatch.connectors.items import Block, Selection
from stablewatch.connectors.parsing.times import TimeReader

_FEWEST = 32
_MOST_FIELDS = 20
# Less than lies between the ranges in which epoch times show their unit.
LONGEST_BLOCK = 1e12


def row_of(message: Message, count: int, row: int) -> dict[str, object]:
    arrays = islice(message.fields.items(), _MOST_FIELDS)
    return {
        name: each[row] for name, each in arrays if isinstance(each, list) and len(each) == count
    }


def block_of(
    message: Message,
    times: list[Any],
    values: Mapping[str | None, Any],
    reader: TimeReader,
    selection: Selection,
) -> Block | None:
    """All samples but the last, which says how current the message is, if all are numbers.

    Only a message without other arrays is read so, since those might tell several sensors apart.
    """
    columns, count = [times, *values.values()], len(times)
    if count < _FEWEST or selection.time_format or len(row_of(message, count, 0)) != len(columns):
        return None
    if not all(set(map(type, each)) <= {int, float} for each in columns):
        return None
    try:
        table = np.array(columns, float)[:, :-1]
    except OverflowError:
        return None
    if not (np.abs(table[0]).max() < 2**53 and np.ptp(table[0]) <= LONGEST_BLOCK):
        return None
    clock, *others = {reader.read(each)[0] for each in (min(times), max(times))}
    if others:
        return None
    own = dict(zip(values, table[1:], strict=True))
    return Block(clock, table[0], own, "", {}, partial(row_of, message, count))
