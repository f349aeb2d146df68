"""The limits on input, all far above real use. docs/reliability.md states them."""

from stablewatch.connectors.errors import TooLongError, TooManyStreamsError, excerpt

LONGEST_LINE = 1_000_000  # or payload
LONGEST_NAME = 1_000  # of a stream
DEEPEST_JSON = 16
MOST_FIELDS = 10_000  # in one message
# Lines may be kept above a header, or until a later one shows how to read them.
MOST_KEPT_CHARACTERS = 20_000_000
LARGEST_DOCUMENT = 200_000_000
MOST_STREAMS = 10_000  # unless max_streams says otherwise


def check_name(stream: str) -> None:
    if len(stream) > LONGEST_NAME:
        raise TooLongError(f"the name {excerpt(stream)} has over {LONGEST_NAME} characters")


def check_payload(payload: bytes) -> None:
    if len(payload) > LONGEST_LINE:
        raise TooLongError(f"the payload is longer than {LONGEST_LINE} bytes")


def admit(stream: str, known: int, most: int) -> None:
    """Raise unless there is room for a new stream beside the `known` ones."""
    check_name(stream)
    if known >= most:
        raise TooManyStreamsError(f"there are {most} streams already; raise max_streams")
