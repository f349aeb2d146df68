"""SenML in JSON (RFC 8428)."""

import time
from typing import Any, TypeGuard

from stablewatch.connectors.errors import RecordError
from stablewatch.connectors.formats.base import Message
from stablewatch.connectors.parsing.numbers import as_number
from stablewatch.connectors.parsing.times import ARRIVAL, stamped

# Smaller times count from now.
_ABSOLUTE = 2**28


def is_pack(document: object) -> TypeGuard[list[dict[str, Any]]]:
    return (
        isinstance(document, list)
        and all(isinstance(record, dict) for record in document)
        and any(isinstance(record.get("n", record.get("bn")), str) for record in document)
        and any(record.keys() & {"v", "vs", "vb"} for record in document)
    )


def messages(pack: list[dict[str, Any]]) -> list[Message]:
    """One message for each base name and time. A base field holds until the next of its kind."""
    base: dict[str, Any] = {"bn": "", "bt": 0, "bv": 0}
    now = time.time()
    grouped: dict[tuple[str, float], Message] = {}
    for record in pack:
        base |= {key: record[key] for key in base.keys() & record.keys()}
        when = _number(base["bt"]) + _number(record.get("t", 0))
        value = record.get("vs", record.get("vb"))
        if "v" in record:
            value = _number(base["bv"]) + _number(record["v"])
        stamp = stamped(when) if when >= _ABSOLUTE else (ARRIVAL, stamped(now + when)[1])
        part = str(base["bn"]).strip(":/")
        message = grouped.setdefault((part, when), Message({}, part, stamp))
        if value is not None:
            message.fields[str(record.get("n", "value"))] = value
    return [grouped[key] for key in sorted(grouped, key=lambda key: key[1])]


def _number(raw: object) -> float:
    number = as_number(raw)
    if number is None:
        raise RecordError("a SenML time or value is not a number")
    return number
