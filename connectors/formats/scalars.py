"""Single numbers and times, as they stand in a cell or a JSON field."""

import math
import time
from datetime import UTC, datetime

from stablewatch.connectors.errors import RecordError, excerpt
from stablewatch.connectors.items import Clock

ARRIVAL = Clock("arrival")

_MISSING = frozenset({"", "-", "na", "n/a", "#n/a", "null", "none"})


def as_number(raw: object) -> float | None:
    """The number that `raw` spells, NaN and infinity included, or None."""
    if isinstance(raw, bool) or not isinstance(raw, str | int | float):
        return None
    if isinstance(raw, str) and "_" in raw:
        return None
    try:
        return float(raw)
    except (ValueError, OverflowError):
        return None


def read_value(raw: object) -> float | None:
    """A reading, or None where it is marked as missing."""
    number = as_number(raw)
    if number is not None or raw is None:
        return number
    if isinstance(raw, str) and raw.strip().lower() in _MISSING:
        return None
    raise RecordError(f"the value {excerpt(raw)} is not a number such as 71.5")


def read_time(raw: object, column: str) -> tuple[Clock, float]:
    """A number as it is, or an ISO 8601 date and time. One without a zone is taken as UTC."""
    number = as_number(raw)
    if number is not None and abs(number) < 1e30:
        return Clock("number", column), number
    if number is None and isinstance(raw, str):
        try:
            moment = datetime.fromisoformat(raw.strip().upper())
        except ValueError:
            pass
        else:
            if 1000 < moment.year < 9000:
                zoned = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
                return Clock("date", column), zoned.timestamp()
    raise RecordError(
        f"the time {excerpt(raw)} is neither a number nor a date such as 2026-01-31 14:05:00"
    )


class ArrivalTime:
    """The wall clock, kept from standing still: samples with equal times would count as repeats."""

    def __init__(self) -> None:
        self._latest = -math.inf

    def __call__(self) -> float:
        now = time.time()
        # A clock that was set back by more than a second is passed on, to start a fresh stretch.
        self._latest = self._latest + 1e-6 if self._latest - 1 < now <= self._latest else now
        return self._latest
