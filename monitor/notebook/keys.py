"""Python's criteria and lengths, as the keys of a config."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np

from stablewatch.core.criteria import Baseline, Between, Criterion, Near, RateCriterion
from stablewatch.core.errors import SettingError
from stablewatch.core.timing import Seconds, as_length, write_per


def keys_of(
    criterion: Criterion | Sequence[Criterion] | None, duration: object, others: Mapping[str, Any]
) -> dict[str, Any]:
    keys = {
        name.removesuffix("_"): _written(each)  # from is a word of Python's own
        for name, each in {"for": duration, **others}.items()
        if each is not None
    }
    for each in criterion if isinstance(criterion, list | tuple) else filter(None, [criterion]):
        if not isinstance(each, Criterion):
            raise SettingError(f"criterion must be one such as Drift('2/h'), not {each!r}")
        if (own := _keys(each)).keys() & keys.keys():
            raise SettingError(f"{', '.join(own.keys() & keys.keys())} is given twice")
        keys |= own
    return keys


def _keys(criterion: Criterion) -> dict[str, Any]:
    name, amount = type(criterion).__name__.lower(), float(criterion.tolerance)
    share = f"{100 * amount:.14g}%" if getattr(criterion, "relative", False) else amount
    if isinstance(criterion, Between):
        return {name: [None if e is None else float(e) for e in (criterion.low, criterion.high)]}
    if isinstance(criterion, RateCriterion):
        per = criterion.per
        rate = {name: f"{share}/{write_per(per) if _is_round(per) else _written(per)}"}
        return rate | ({} if criterion.direction == "both" else {"direction": criterion.direction})
    if not isinstance(criterion, Near):
        return {name: share}
    reference: Any = criterion.reference
    if isinstance(reference, Baseline):
        return {
            name: ["baseline", amount],
            "baseline": [*map(_written, (reference.start, reference.end))],
        }
    if not isinstance(reference, Real):
        raise SettingError(
            "for a reference that moves, give near=(COLUMN, tolerance) with a DataFrame"
        )
    return {name: [float(reference), amount]}


def _is_round(length: float) -> bool:
    return isinstance(length, Seconds) and float(length) in (60, 3600, 86400)


def _written(setting: Any) -> Any:
    if isinstance(setting, timedelta | np.timedelta64):
        setting = as_length("a length", setting)
    if isinstance(setting, Seconds):
        return f"{setting:.14g}s"
    return setting.item() if isinstance(setting, np.generic) else setting
