"""Stands between the socket and paho, which would hold a message of any size in memory."""

from stablewatch.connectors.limits import LONGEST_LINE
from stablewatch.connectors.mqtt.intake import Publication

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


def plain_messages(packets: bytes, start: int, is_version_5: bool) -> tuple[list[Publication], int]:
    """The messages from `start` on, and where the first packet begins that is left to paho.

    Those are all but messages at QoS 0 or 1 without properties, for which paho would take longer
    than all else that the agent does.
    """
    messages = []
    while start < len(packets) and (flags := packets[start]) & 0xF4 == 0x30:
        body, size = _header(packets, start) or (0, 0)
        if size < 3:
            break
        named = body + 2 + (packets[body] << 8 | packets[body + 1])
        payload, stop = named + (flags & 2) + is_version_5, body + size
        if named == body + 2 or payload > stop or (is_version_5 and packets[payload - 1]):
            break
        try:
            topic = packets[body + 2 : named].decode()
        except UnicodeDecodeError:
            break
        number = packets[named] << 8 | packets[named + 1] if flags & 2 else 0
        messages.append(
            Publication(topic, packets[payload:stop], flags & 1 > 0, flags & 8 > 0, number)
        )
        start = stop
    return messages, start


def packet_end(packets: bytes, start: int) -> int:
    return sum(_header(packets, start) or [len(packets)])


def _header(data: bytes, start: int) -> tuple[int, int] | None:
    """Where the body of the packet at `start` begins, and its size."""
    if start + 1 < len(data) and data[start + 1] < 128:
        return start + 2, data[start + 1]
    size = 0
    for index, byte in enumerate(data[start + 1 : start + 5]):
        size |= (byte & 127) << 7 * index
        # A fifth byte would be an error, which paho reports.
        if byte < 128 or index == 3:
            return start + index + 2, size
    return None
