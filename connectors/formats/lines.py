"""Cuts a byte stream into lines of text, however the bytes arrive."""

import codecs
import io

LONGEST_LINE = 1_000_000


class LineSplitter:
    """Reads UTF-8, or UTF-16 where a byte-order mark says so, with any line ending.

    A line that is too long is cut to LONGEST_LINE + 1 characters, which marks it as such.
    """

    def __init__(self) -> None:
        self._head = b""
        self._decoder: io.IncrementalNewlineDecoder | None = None
        self._unfinished = ""

    def feed(self, data: bytes, final: bool = False) -> list[str]:
        """The lines that are now complete. A last line without a newline waits for `final`."""
        if self._decoder is None:
            data = self._head = self._head + data
            if len(data) < 2 and not final:
                return []
            wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            decoder = codecs.getincrementaldecoder("utf-16" if wide else "utf-8-sig")("replace")
            self._decoder = io.IncrementalNewlineDecoder(decoder, translate=True)
            self._head = b""
        text = self._unfinished + self._decoder.decode(data, final)
        *lines, self._unfinished = (line[: LONGEST_LINE + 1] for line in text.split("\n"))
        if final and self._unfinished:
            lines.append(self._unfinished)
            self._unfinished = ""
        return lines
