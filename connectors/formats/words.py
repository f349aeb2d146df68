"""A payload that is one word: a number, a reset, or what a device says of itself."""

from stablewatch.connectors.formats.base import Decoded, Message
from stablewatch.connectors.items import Lost, Reset
from stablewatch.connectors.parsing.numbers import as_number

# A wildcard also matches these, and the clearing of a retained message.
_WORDS: dict[str, list[Decoded]] = {"reset": [Reset("")], "online": [], "": []}
_WORDS |= {word: [Lost("", is_certain=False)] for word in ("offline", "unavailable", "unknown")}


def decode(text: str) -> list[Decoded] | None:
    return _WORDS.get(text.lower()) if as_number(text) is None else [Message({"value": text})]
