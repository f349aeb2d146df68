"""A watch's state as plain JSON values. The keys that its parts save are a stored format."""

import dataclasses
import hashlib
import math
from array import array
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np

from stablewatch.core.drift import SHORTEST
from stablewatch.core.errors import DataError, SettingError
from stablewatch.core.liveliness import LATEST, LEAP
from stablewatch.core.standstill import Standstill
from stablewatch.core.verdict import Verdict
from stablewatch.monitor.watch.cleaning import Rules
from stablewatch.monitor.watch.settings import Settings

# Any change to what is saved needs a new number here, and a migration from the old one.
FORMAT = 4

State = dict[str, Any]


class Part(Protocol):
    """A part of a watch that remembers something."""

    def save(self) -> State: ...

    def load(self, saved: State) -> None:
        """Lists come as tuples or arrays."""


Parts = Mapping[str, Part | None]


def save(parts: Parts, settings: Settings) -> State:
    """JSON values, but for numpy arrays. Each key is a part's name, a dot and the part's key."""
    state: State = {"format": FORMAT, "settings": fingerprint(settings)}
    for name, part in parts.items():
        if part:
            state |= {f"{name}.{key}": encode(value) for key, value in part.save().items()}
    return state


def as_json(saved: Any) -> Any:
    if isinstance(saved, dict):
        return {key: as_json(each) for key, each in saved.items()}
    if isinstance(saved, np.ndarray):
        return saved.tolist() if np.isfinite(saved).all() else encode(saved.tolist())
    return saved


@contextmanager
def reading(state: Mapping[str, Any], settings: Settings) -> Iterator[Mapping[str, Any]]:
    """Gives a state in today's format, and explains what goes wrong while it is being loaded."""
    if (number := state.get("format")) not in range(1, FORMAT + 1):
        raise DataError(f"the state has format {number!r}, and this version reads up to {FORMAT}")
    if not is_of(state, settings):
        raise SettingError("the state is of a watch with other settings")
    try:
        state = _from_format_1(state) if number == 1 else state
        state = _from_format_2(state) if number in (1, 2) else state
        state = _from_format_3(state, settings) if number in (1, 2, 3) else state
        if "standstill.length" not in state:  # it was saved with a flatline of 0
            state = {**state, **save({"standstill": Standstill(settings.stuck_rule)}, settings)}
        # A watch without finer rungs saved none.
        for rung, smoother in enumerate(settings.smoothers):
            if f"trend{rung}.curve" not in state and rung:
                # What came before the buffer is known from the coarsest rung alone.
                since, shift = (
                    state["trend0.inside_since"],
                    settings.smoother.margin - smoother.margin,
                )
                since = min(since and since + shift, state["buffer.first"])
                state = {
                    **state,
                    f"trend{rung}.curve": [[]] * 3,
                    f"trend{rung}.inside_since": since,
                }
        yield state
    except SettingError:
        raise
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise DataError(f"the state is damaged ({error!r})") from None


def load(parts: Parts, state: Mapping[str, Any]) -> None:
    for name, part in parts.items():
        own = (key for key in state if key.startswith(f"{name}."))
        if part:
            part.load({key[len(name) + 1 :]: _decode(state[key]) for key in own})


def is_of(state: Mapping[str, Any], settings: Settings) -> bool:
    """Up to format 3, the loss preset and the callbacks set a flatline of half the duration."""
    if state.get("settings") == fingerprint(settings):
        return True
    rules = dataclasses.replace(settings.rules, flatline=settings.duration / 2)
    is_old = state.get("format") in (1, 2, 3) and settings.rules.flatline is None
    return is_old and state.get("settings") == fingerprint(settings, rules)


def _from_format_3(old: Mapping[str, Any], settings: Settings) -> State:
    """A drift had four lengths, and only a flatline that was set followed equal readings."""
    new, standstill = dict(old), Standstill(settings.stuck_rule)
    if settings.is_drift:
        new["periods.rung"] = SHORTEST + 2 * old["periods.rung"]
    if previous := _decode(old["waiting.previous"]):
        # Only the sizes of the latest changes are known. Those of a sensor that is neither coarse
        # nor certified are taken in turns up and down, as noise.
        time, reading = previous
        sizes = floats(old["waiting.changes"]) if old["periods.onset"] is None else []
        sizes = sizes if sizes and np.median(sizes[-LATEST:]) > LEAP * min(sizes) else []
        steps = [size * (-1) ** index for index, size in enumerate(sizes)]
        for index in range(len(steps) + 1):
            standstill.judge(time, reading - sum(steps[index:]))
        for sample in zip(floats(old["waiting.times"]), floats(old["waiting.values"]), strict=True):
            standstill.judge(*sample)
    new |= save({"standstill": standstill}, settings)
    if old.get("cleaner.rate") == 0 and "cleaner.value" in old:  # in a run of equal readings
        run = {"reading": old["cleaner.value"], "since": old["cleaner.since"]}
        run["length"] = old["cleaner.repeats"] + 1
        new |= {f"standstill.{key}": value for key, value in run.items()}
    return new


def _from_format_2(old: Mapping[str, Any]) -> State:
    """It counted in trend points, each of which stood 20 cells after the cell of its number."""
    points, earliest = old["buffer.points"], old["periods.earliest"]
    return {
        **old,
        **{"watch.interval": 0.0, "watch.sparse": [], "watch.causes": [], "cleaner.repeats": 0},
        **{"cleaner.rate": 0.0, "watch.reading": None},
        **{"periods.rung": 0, "periods.margin": 0.0, "periods.through": 0, "periods.best": None},
        **{"watch.restarts": 0, "watch.passes": [], "tracker.began": encode(math.inf)},
        **{"periods.first_level": None, "periods.worsening": False},
        "periods.earliest": earliest and earliest + 20,
        **dict.fromkeys(["buffer.complete", "buffer.archived"], points and points + 40),
        "trend0.curve": old["buffer.curve"],
        "trend0.inside_since": old["periods.inside_since"],
    }


def _from_format_1(old: Mapping[str, Any]) -> dict[str, Any]:
    names = ("times", "values", "references", "previous", "changes", "intervals")
    return {
        **old,
        **{f"waiting.{name}": old[f"buffer.{name}"] for name in names if f"buffer.{name}" in old},
        "format": 2,
        "buffer.curve": old.get("buffer.trend", [])[:3],
        "periods.begun_by": "",
        "periods.past": [],
        "excursions.begun_by": "",
    }


def fingerprint(settings: Settings, rules: Rules | None = None) -> str:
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
    rules = rules or settings.rules
    numbers += [*(rules.valid or (None, None)), rules.max_rate, rules.flatline or None]
    numbers += [rules.max_discarded]
    numbers += [getattr(reference, end, None) for end in ("start", "end")]
    words = (settings.calibration, settings.nan, settings.forever, settings.excursions)
    meaning = [None if each is None else float(each) for each in numbers]
    kind = [callable(reference), settings.has_setpoint, *["drift"] * settings.is_drift]
    kind += [
        f"{k} {float(v)}" for k, v in {"after": settings.after, "hold": settings.hold}.items() if v
    ]
    text = repr([*meaning, *words, *kind])
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def encode(value: object) -> Any:
    if isinstance(value, Verdict):
        return {"verdict": encode(dataclasses.astuple(value))}
    if isinstance(value, array) or (isinstance(value, deque) and value and type(value[0]) is float):
        return np.array(value)
    if isinstance(value, list | tuple | deque):
        return [encode(each) for each in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else {"float": str(value)}
    return value


def _decode(saved: Any) -> Any:
    if isinstance(saved, dict):
        return Verdict(*_decode(saved["verdict"])) if "verdict" in saved else float(saved["float"])
    return tuple(map(_decode, saved)) if isinstance(saved, list) else saved


def floats(saved: Any) -> list[Any]:
    """A loaded tuple or array as lists of Python's own numbers."""
    return list(np.asarray(saved, float).tolist())
