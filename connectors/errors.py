"""What can go wrong at the edge of the agent."""


class ConnectorError(Exception):
    """A source or sink cannot work at all. The message is one sentence for the user."""


class RecordError(ValueError):
    """One line or payload cannot be read. It is skipped, and the rest goes on."""


def excerpt(value: object) -> str:
    """Quote a piece of input in a message, short and without control characters."""
    text = repr(value[:61] if isinstance(value, str) else value)
    return text if len(text) <= 60 else text[:57] + "..."
