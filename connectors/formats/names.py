"""Finds the selected columns or fields among those that the data has."""

from collections.abc import Sequence

from stablewatch.connectors.errors import RecordError, excerpt

# In order of preference.
_TIME_NAMES = ("timestamp", "datetime", "time", "time_s", "ts", "t", "step", "epoch")
_MOST_LISTED = 15


def find_name(wanted: str, names: Sequence[str]) -> str | None:
    """The name as the data spells it. Case and padding matter only where they tell two apart."""
    matches = [name for name in names if name == wanted] or [
        name for name in names if name.strip().casefold() == wanted.strip().casefold()
    ]
    if len(matches) > 1:
        raise RecordError(f"{len(matches)} columns are named {excerpt(wanted)}; rename one")
    return matches[0] if matches else None


def find_time(wanted: str | None, names: Sequence[str]) -> str | None:
    candidates = _TIME_NAMES if wanted is None else (wanted,)
    return next((name for each in candidates if (name := find_name(each, names))), None)


def find_value(wanted: str | None, names: Sequence[str], time: str | None) -> str | None:
    if wanted is not None:
        return find_name(wanted, names)
    others = [name for name in names if name.strip() and name != time]
    return find_name("value", others) or (others[0] if len(others) == 1 else None)


def not_found(setting: str, wanted: str | None, names: Sequence[str], noun: str) -> str:
    """The sentence for a column or field that is not there."""
    known = [excerpt(name.strip()) for name in names if name.strip()]
    listed = ", ".join(known[:_MOST_LISTED]) + (", ..." if len(known) > _MOST_LISTED else "")
    missing = f"obvious {setting} {noun}" if wanted is None else f"{noun} {excerpt(wanted)}"
    return f"there is no {missing}; set {setting} to one of {listed or 'the ' + noun + 's'}"
