"""Many regular rows of a table at once. Whatever is odd is left to the row-by-row reader."""

import re
import struct
from collections.abc import Callable
from itertools import pairwise

import numpy as np
import orjson
from numpy.typing import NDArray

from stablewatch.connectors.items import Column

Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

_WIDEST = 48  # characters of a number or a time
_QUOTE, _NEWLINE, _BLANK, _ZERO = b'"\n 0'
_IS_COMMENT = np.isin(np.arange(256), list(b"#@%/`"))
_IN_NUMBERS = b"0123456789eE+- "
_DIGITS = bytes.maketrans(b"123456789", b"000000000")
# Minutes, seconds and their fraction, with each digit as a 0.
_PAST_THE_HOUR = re.compile(rb"0:(00)(?::(00)(?:[.,](0{1,6}))?)?(?![0:.,])")
_FEWEST_IN_AN_HOUR = 8  # rows, on average


class OddRowsError(Exception):
    """The rows cannot be read together."""


class CellTable:
    """Where the cells of some lines are, if each line has `width` of them."""

    def __init__(self, text: str, delimiter: str, width: int) -> None:
        self._text = text
        self._data = data = np.frombuffer(
            text.encode("ascii", "replace") + bytes(_WIDEST), np.uint8
        )
        is_newline = data == _NEWLINE
        is_end, self.rows = is_newline | (data == ord(delimiter)), int(np.count_nonzero(is_newline))
        if has_quotes := '"' in text:
            is_end &= ~np.logical_xor.accumulate(is_quote := data == _QUOTE)
        [ends] = is_end.nonzero()
        if len(ends) != self.rows * width or not is_newline[ends[width - 1 :: width]].all():
            raise OddRowsError
        starts = np.append(0, ends[:-1] + 1)
        if _IS_COMMENT[data[starts[::width]]].any():
            raise OddRowsError
        if has_quotes:
            quoted = is_quote[starts]
            is_paired = 2 * np.count_nonzero(quoted) == np.count_nonzero(is_quote)
            if not is_paired or (is_quote[ends - 1] != quoted).any():
                raise OddRowsError
            starts, ends = starts + quoted, ends - quoted
        self._starts, self._ends = starts.reshape(-1, width), ends.reshape(-1, width)

    def cell(self, row: int, column: int) -> str:
        return self._text[self._starts[row, column] : self._ends[row, column]]

    def row(self, row: int) -> list[str]:
        spans = zip(self._starts[row].tolist(), self._ends[row].tolist(), strict=True)
        return [self._text[start:end] for start, end in spans]

    def is_empty_from(self, column: int) -> bool:
        return bool((self._starts[:, column:] == self._ends[:, column:]).all())

    def numbers(
        self, column: int, decimal: str, other: Callable[[str], float | None]
    ) -> tuple[Column, Mask | None]:
        """The numbers, and which are there if any is missing. `other` reads a word such as NA."""
        cells, lengths = self._characters(column)
        odd = (lengths == 0).nonzero()[0]
        if foreign := set(cells.tobytes().translate(None, _IN_NUMBERS + decimal.encode())):
            odd = (np.isin(cells, list(foreign)).any(axis=1) | (lengths == 0)).nonzero()[0]
        words = {row: self.cell(row, column) for row in odd.tolist()}
        if len(set(words.values())) > 10:
            raise OddRowsError
        meanings = {word: other(word) for word in dict.fromkeys(words.values())}
        cells[odd], cells[odd, 0] = _BLANK, _ZERO
        numbers = _as_numbers(cells, decimal)
        numbers[odd] = [meanings[word] for word in words.values()]
        if None not in meanings.values():
            return numbers, None
        present = np.ones(self.rows, bool)
        present[odd] = [meanings[word] is not None for word in words.values()]
        return numbers, present

    def times(self, column: int, read: Callable[[int], float], date: int | None) -> Column:
        """Dates or clock times in any spelling. `read` gives that of a row, and is asked in order.

        Within an hour only minutes and seconds change, so it reads the first row and the last.
        """
        cells, _ = self._characters(column)
        shapes = np.frombuffer(cells.tobytes().translate(_DIGITS), f"S{cells.shape[1]}")
        past = np.zeros(self.rows)  # microseconds
        for start, stop in self._runs(shapes[1:] != shapes[:-1]):
            if not (match := _PAST_THE_HOUR.search(shapes[start])):
                raise OddRowsError
            places = [place for part in (1, 2, 3) for place in range(*match.span(part))]
            digits = cells[start:stop, places] - _ZERO
            if digits[:, :4:2].max() > 5:
                raise OddRowsError
            past[start:stop] = digits @ np.array(
                [6e8, 6e7, *10.0 ** np.arange(7, -1, -1)][: len(places)]
            )
            cells[start:stop, places] = 0
        hours = cells.view(shapes.dtype).ravel()
        differs = (hours[1:] != hours[:-1]) | (past[1:] < past[:-1])
        if date is not None:  # in a column of its own
            days, _ = self._characters(date)
            differs |= (days[1:] != days[:-1]).any(axis=1)
        for start, stop in self._runs(differs):
            first, last = read(start), read(stop - 1)
            run = past[start:stop]
            run[:] = (run + (round(first * 1e6) - run[0])) / 1e6
            if (run[0], run[-1]) != (first, last):
                raise OddRowsError
        return past

    def _runs(self, differs: Mask) -> list[tuple[int, int]]:
        cuts = (differs.nonzero()[0] + 1).tolist()
        if len(cuts) > self.rows // _FEWEST_IN_AN_HOUR:
            raise OddRowsError
        return list(pairwise([0, *cuts, self.rows]))

    def _characters(self, column: int) -> tuple[NDArray[np.uint8], Indices]:
        """A row for each cell, filled up with at least one blank, and the cells' lengths."""
        starts = self._starts[:, column]
        lengths = self._ends[:, column] - starts
        if (width := max(int(lengths.max()), 1) + 1) > _WIDEST:
            raise OddRowsError
        every = np.ndarray((len(self._text),), f"V{width}", self._data, strides=(1,))
        cells = every[starts].view(np.uint8).reshape(-1, width)
        inside = np.tri(width, k=-1, dtype=np.uint8).take(lengths, axis=0)
        return (cells - _BLANK) * inside + _BLANK, lengths


def _as_numbers(cells: NDArray[np.uint8], decimal: str) -> Column:
    """As one JSON array if possible, which orjson reads much faster than numpy reads text."""
    if decimal == ",":
        cells += (cells == ord(",")) * np.uint8(ord(".") - ord(","))
    cells[:, -1] = ord(",")
    try:
        numbers = orjson.loads(b"[%s]" % cells.tobytes()[:-1])
        # This too is several times faster than numpy's own conversion of a list.
        return np.frombuffer(bytearray(struct.pack(f"{len(cells)}d", *numbers)))
    except (ValueError, struct.error):
        cells[:, -1] = _BLANK
    try:
        return cells.view(f"S{cells.shape[1]}").ravel().astype(float)
    except ValueError:
        raise OddRowsError from None
