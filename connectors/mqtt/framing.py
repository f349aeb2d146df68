"""Stands between the socket and paho, which would hold a message of any size in memory."""

from stablewatch.connectors.limits import LONGEST_LINE

# Beyond this, the payload is too long whatever the topic and the properties take.
LONGEST_PACKET = LONGEST_LINE + (1 << 18)


class Framer:
    """Passes whole packets on, and cuts those that are too long.

    What is left of such a message is still over the limit, so it is refused, counted and
    acknowledged like any other. MQTT 5 could have the broker withhold it, but in silence.
    """

    def __init__(self) -> None:
        self._partial = b""
        self._skip = 0

    def feed(self, data: bytes) -> bytes:
        skipped = min(self._skip, len(data))
        self._skip -= skipped
        data, position, size = self._partial + data[skipped:], 0, 0
        while header := _header(data, position):
            body, size = header
            if size > LONGEST_PACKET or body + size > len(data):
                break
            position = body + size
        whole, self._partial = data[:position], data[position:]
        if not (header and size > LONGEST_PACKET and len(data) >= body + LONGEST_PACKET):
            return whole
        length = [LONGEST_PACKET & 127 | 128, LONGEST_PACKET >> 7 & 127 | 128, LONGEST_PACKET >> 14]
        cut = bytes([data[position], *length]) + data[body : body + LONGEST_PACKET]
        self._partial, self._skip = b"", size
        return whole + cut + self.feed(data[body:])


def _header(data: bytes, start: int) -> tuple[int, int] | None:
    """Where the body of the packet at `start` begins, and its size."""
    size = 0
    for index, byte in enumerate(data[start + 1 : start + 5]):
        size |= (byte & 127) << 7 * index
        # A fifth byte would be an error, which paho reports.
        if byte < 128 or index == 3:
            return start + index + 2, size
    return None
