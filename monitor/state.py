"""A watch's state as plain JSON values. These names are a stored format: see FORMAT."""

import dataclasses
import hashlib
import math
from array import array
from collections import deque
from collections.abc import Iterator, Mapping
from functools import reduce
from typing import Any

import numpy as np

from stablewatch.core.errors import DataError, SettingError
from stablewatch.core.verdict import Verdict
from stablewatch.monitor.settings import Settings

# Any change to what is saved needs a new number here, and a migration from the old one.
FORMAT = 2

# For each part: its path from the watch, and its attributes.
_PARTS = {
    "watch": ("", "_latest _samples _dropped"),
    "cleaner": ("_cleaner", "_time _value _since _after_artefact"),
    "tracker": ("_tracker", "_growths _measured unbroken interruption next_look"),
    "periods": (
        "_tracker.periods",
        "onset _begun_by past best_bound verdict scatter _earliest _inside_since",
    ),
    "excursions": ("_tracker._excursions", "onset _begun_by _outside_since"),
    "waiting": ("_buffer._waiting", "times values references previous changes intervals"),
    "buffer": ("_buffer", "watched origin first points _sums _curve"),
    "baseline": (
        "_buffer.baseline",
        "mean failed _error _freedom _repeated _scatter _origin _previous _sums",
    ),
}


def save(watch: object, settings: Settings) -> dict[str, Any]:
    """JSON values, but for numpy arrays."""
    state: dict[str, Any] = {"format": FORMAT, "settings": _fingerprint(settings)}
    for key, part, name in _attributes(watch):
        state[key] = _encode(getattr(part, name))
    return state


def as_json(saved: Any) -> Any:
    if isinstance(saved, dict):
        return {key: as_json(each) for key, each in saved.items()}
    if isinstance(saved, np.ndarray):
        return saved.tolist() if np.isfinite(saved).all() else _encode(saved.tolist())
    return saved


def load(watch: object, settings: Settings, state: Mapping[str, Any]) -> None:
    """Change nothing unless all of the state can be used."""
    if state.get("format") == 1:
        state = _from_format_1(state)
    if state.get("format") != FORMAT:
        raise DataError(
            f"the state has format {state.get('format')!r}, and this version reads up to {FORMAT}"
        )
    if state.get("settings") != _fingerprint(settings):
        raise SettingError("the state is of a watch with other settings")
    try:
        values = [
            (part, name, _decode(state[key], getattr(part, name)))
            for key, part, name in _attributes(watch)
        ]
    except (KeyError, TypeError, ValueError) as error:
        raise DataError(f"the state is damaged ({error!r})") from None
    for part, name, value in values:
        setattr(part, name, value)


def _from_format_1(old: Mapping[str, Any]) -> dict[str, Any]:
    moved = {f"waiting.{name}": f"buffer.{name}" for name in _PARTS["waiting"][1].split()}
    return {
        **old,
        **{new: old[former] for new, former in moved.items() if former in old},
        "format": 2,
        "buffer.curve": old.get("buffer.trend", [])[:3],
        "periods.begun_by": "",
        "periods.past": [],
        "excursions.begun_by": "",
    }


def _attributes(watch: object) -> Iterator[tuple[str, object, str]]:
    for label, (path, names) in _PARTS.items():
        if (part := reduce(getattr, filter(None, path.split(".")), watch)) is not None:
            for name in names.split():
                yield f"{label}.{name.lstrip('_')}", part, name


def _fingerprint(settings: Settings) -> str:
    """Of all that gives the saved numbers their meaning. A function counts only as being one."""
    reference = settings.reference
    lengths = (
        settings.duration,
        settings.bandwidth,
        settings.horizon,
        settings.every,
        settings.period,
    )
    limits = (settings.max_gap, settings.resolution, settings.max_noise, settings.alpha)
    numbers = [*dataclasses.astuple(settings.signal), *lengths, *limits, settings.excursion_alpha]
    rules = settings.rules
    numbers += [*(rules.valid or (None, None)), rules.max_rate, rules.flatline, rules.max_discarded]
    numbers += [getattr(reference, end, None) for end in ("start", "end")]
    words = (settings.calibration, settings.nan, settings.forever, settings.excursions)
    meaning = [None if each is None else float(each) for each in numbers]
    text = repr([*meaning, *words, callable(reference), settings.has_setpoint])
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _encode(value: object) -> Any:
    if isinstance(value, Verdict):
        return {"verdict": _encode(dataclasses.astuple(value))}
    if isinstance(value, array) or (isinstance(value, deque) and value and type(value[0]) is float):
        return np.array(value)
    if isinstance(value, list | tuple | deque):
        return [_encode(each) for each in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else {"float": str(value)}
    return value


def _decode(saved: Any, like: object = None) -> Any:
    """`like` is the attribute's value in the watch, which shows what kind of container it is."""
    if isinstance(saved, dict):
        return Verdict(*_decode(saved["verdict"])) if "verdict" in saved else float(saved["float"])
    if not isinstance(saved, list | np.ndarray):
        return saved
    values = [_decode(each) for each in saved] if isinstance(saved, list) else saved
    if isinstance(like, np.ndarray):
        return np.array(values, dtype=float)
    if isinstance(like, array):
        return array("d", values)
    values = values.tolist() if isinstance(values, np.ndarray) else values
    return deque(values, like.maxlen) if isinstance(like, deque) else tuple(values)
