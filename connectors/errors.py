"""What can go wrong at the edge of the agent."""

import re

_RAW_BYTES = re.compile("[\udc80-\udcff]+")


class ConnectorError(Exception):
    """A source or sink cannot work at all. The message is one sentence for the user."""


class RecordError(ValueError):
    """One line or payload cannot be read. It is skipped, and the rest goes on."""


class AmbiguousError(RecordError):
    """A number or date can be read in two ways. A later line may settle which."""


def legible(text: str) -> str:
    """Show bytes that are not UTF-8 as Western Windows would."""
    return _RAW_BYTES.sub(
        lambda raw: raw[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace"), text
    )


def excerpt(value: object) -> str:
    """Quote a piece of input in a message, short and without control characters."""
    text = repr(legible(value[:61]) if isinstance(value, str) else value)
    return text if len(text) <= 60 else text[:57] + "..."
