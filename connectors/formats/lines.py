"""Cuts a byte stream into lines of text, however the bytes arrive."""

import codecs
import io

LONGEST_LINE = 1_000_000


class LineSplitter:
    """Reads UTF-8, UTF-16 or UTF-32, with any line ending.

    Bytes of a code page are kept as they are: numbers are ASCII in all of them, and a name is
    decoded only when it is compared or shown.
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
            if len(data) < 4 and not final:
                return []
            encoding = _encoding(data)
            errors = "surrogateescape" if encoding == "utf-8-sig" else "replace"
            decoder = codecs.getincrementaldecoder(encoding)(errors)
            self._decoder = io.IncrementalNewlineDecoder(decoder, translate=True)
            self._head = b""
        text = self._unfinished + self._decoder.decode(data, final)
        *lines, self._unfinished = (line[: LONGEST_LINE + 1] for line in text.split("\n"))
        if final and self._unfinished:
            lines.append(self._unfinished)
            self._unfinished = ""
        return lines


def _encoding(head: bytes) -> str:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    zeros = tuple(not byte for byte in head[:4])
    unmarked = {(False, True, False, True): "utf-16-le", (True, False, True, False): "utf-16-be"}
    return unmarked.get(zeros, "utf-8-sig")  # type: ignore[arg-type]
