"""Many plain rows of a table at once. Whatever is not plain is left to the row-by-row reader."""

import re
import struct
import warnings
from collections.abc import Collection, Sequence
from contextlib import suppress

import numpy as np
import orjson
from numpy.typing import NDArray

from stablewatch.connectors.items import Column
from stablewatch.connectors.limits import LONGEST_LINE

# A date and a time of day, in UTC or without a zone. numpy reads these as `datetime` does.
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,6})?(Z?)")
_DIGITS = bytes.maketrans(b"123456789", b"000000000")
_IN_NUMBERS = b"0123456789.eE+- "
# Quotes, and what may start a comment.
_SPECIAL = '"#@%/`'


def columns_of(
    lines: Sequence[str], delimiter: str, width: int, wanted: Collection[int], dates: int | None
) -> dict[int, Column] | None:
    """The `wanted` columns as numbers, if every row has `width` cells and those are finite.

    The column `dates` is read as seconds since 1970, if all its cells are written alike.
    """
    text = "\n".join(lines)
    if any(sign in text for sign in _SPECIAL) or (delimiter != "," and "," in text):
        return None
    if len(text) > LONGEST_LINE and max(map(len, lines)) > LONGEST_LINE:
        return None
    if dates is None and (table := _all_numbers(text, delimiter, len(lines), width)) is not None:
        return {index: table[:, index].copy() for index in wanted}
    with suppress(ValueError, Warning), warnings.catch_warnings(action="error"):
        columns = _some_numbers(lines, delimiter, width, wanted, dates)
        if all(len(each) == len(lines) and np.isfinite(each).all() for each in columns.values()):
            return columns
    return None


def _all_numbers(text: str, delimiter: str, rows: int, width: int) -> Column | None:
    """As one JSON array, which orjson reads much faster than numpy reads a table."""
    data, between = text.encode("ascii", "replace"), delimiter.encode()
    if data.translate(None, _IN_NUMBERS) + b"\n" != (between * (width - 1) + b"\n") * rows:
        return None
    try:
        numbers = orjson.loads(b"[%s]" % data.translate(bytes.maketrans(between + b"\n", b",,")))
    except ValueError:
        return None
    # This too is several times faster than numpy's own conversion of a list.
    return np.frombuffer(struct.pack(f"{len(numbers)}d", *numbers)).reshape(rows, width)


def _some_numbers(
    lines: Sequence[str], delimiter: str, width: int, wanted: Collection[int], dates: int | None
) -> dict[int, Column]:
    kinds = ["f8" if index in wanted else "U1" for index in range(width)]
    if dates is not None:
        cells = lines[0].split(delimiter)
        if len(cells) != width or not (spelling := _ISO.fullmatch(cells[dates])):
            raise ValueError
        kinds[dates] = f"S{len(spelling[0]) + 1}"
    layout = [(str(index), kind) for index, kind in enumerate(kinds)]
    table = np.loadtxt(lines, layout, comments=None, delimiter=delimiter, ndmin=1)
    columns = {index: table[str(index)].copy() for index in wanted}
    if dates is not None and spelling:
        columns[dates] = _seconds(columns[dates], len(spelling[1]))
    return columns


def _seconds(stamps: NDArray[np.bytes_], zone_letters: int) -> Column:
    shapes = stamps.tobytes().translate(_DIGITS)
    if shapes != shapes[: stamps.itemsize] * len(stamps):
        raise ValueError
    bare = stamps.astype(f"S{stamps.itemsize - 1 - zone_letters}")
    microseconds = bare.astype("datetime64[us]").astype(np.int64)
    if not 0 <= microseconds.min() <= microseconds.max() < 2**53:
        raise ValueError
    return microseconds / 1e6
