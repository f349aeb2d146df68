"""Nested JSON as fields with dotted paths."""

import re
from collections.abc import Mapping

from stablewatch.connectors.errors import TooDeepError
from stablewatch.connectors.formats import names
from stablewatch.connectors.limits import DEEPEST_JSON

# Of the objects in one list.
_MOST_PATHS = 200


def too_deep() -> TooDeepError:
    return TooDeepError(f"the JSON is nested more than {DEEPEST_JSON} deep")


def flattened(fields: Mapping[str, object], depth: int = 0) -> dict[str, object]:
    """Nested objects under dotted paths. A list of objects becomes a list for each path."""
    if depth > DEEPEST_JSON:
        raise too_deep()
    flat: dict[str, object] = {}
    for key, value in fields.items():
        if (
            isinstance(value, list)
            and value
            and all(isinstance(v, list) and len(v) == 2 for v in value)
        ):
            value = [{"time": pair[0], "value": pair[1]} for pair in value]
        if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
            rows = [flattened(each, depth + 1) for each in value]
            paths = list(dict.fromkeys(path for row in rows for path in row))[:_MOST_PATHS]
            inner: dict[str, object] = {path: [row.get(path) for row in rows] for path in paths}
        elif isinstance(value, dict):
            inner = flattened(value, depth + 1)
        else:
            flat[key] = value
            continue
        flat |= {f"{key}.{path}" if key else path: each for path, each in inner.items()}
    return flat


def lookup(wanted: str, fields: Mapping[str, object]) -> tuple[str, object] | None:
    """A field by its path, in which [n] picks one element of a list."""
    if wanted in fields:
        return wanted, fields[wanted]
    if name := names.find_name(wanted, list(fields)):
        return name, fields[name]
    if index := re.search(r"\[(\d{1,6})\]", wanted):
        found = lookup(wanted.replace(index[0], "", 1), fields)
        if found and isinstance(found[1], list) and int(index[1]) < len(found[1]):
            return wanted, found[1][int(index[1])]
    return None
