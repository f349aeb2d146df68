"""Times and lengths as callers write them. Inside, a date is its seconds since 1970."""

import math
import re
import sys
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import Any, Literal

import numpy as np

from stablewatch.core.errors import SettingError, naming

# A number in the unit of the times, or a timedelta or a text such as "10min".
Length = float | timedelta | np.timedelta64 | str
# A number, a date or a timedelta: of Python, numpy or pandas.
Time = Any

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_WORDS = {"nanosecond": "ns", "microsecond": "us", "millisecond": "ms", "msec": "ms", "sec": "s"}
_WORDS |= {"second": "s", "min": "min", "minute": "min", "hr": "h", "hour": "h", "day": "d"}
SPELLINGS = {unit: unit for unit in SECONDS} | {"m": "min", "µs": "us", "μs": "us", "millis": "ms"}
SPELLINGS |= _WORDS | {f"{word}s": unit for word, unit in _WORDS.items()}
_LENGTH = re.compile(r"\s*(\+?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)?\s*([^\W\d]*)\s*")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Seconds(float):
    """A length that was given with a unit."""


def parse_length(text: str) -> tuple[float, str | None]:
    """Its amount and unit. Python, flags and configs all read lengths and rates by this."""
    match = _LENGTH.fullmatch(text)
    if match and (match[2] in SPELLINGS or (match[1] and not match[2])):
        amount = float(match[1] or 1)
        if math.isfinite(amount):
            return amount, SPELLINGS.get(match[2])
    raise SettingError(f"must be a length of time such as 90s, 10min, 2h or 500, not {text!r}")


def parse_rate(text: str) -> tuple[float, str, bool]:
    """Its amount, its length of time, and whether the amount is a share of the level."""
    amount, slash, per = (each.strip() for each in text.partition("/"))
    examples = "must be a rate such as 0.01/h, 0.02/1000 or 1%/1000"
    try:
        parse_length(per := per if slash else "1")
    except ValueError:
        raise SettingError(f"{examples}, not {text!r}") from None
    try:
        size, is_share = parse_amount(amount)
    except ValueError:
        raise SettingError(examples + _without_unit(text)) from None
    return size, per, is_share


def parse_amount(text: str) -> tuple[float, bool]:
    """A number, and whether it is a share of the level."""
    amount = text.strip()
    try:
        return float(amount.removesuffix("%")) / (100 if "%" in amount else 1), "%" in amount
    except ValueError:
        raise SettingError(f"must be a number or a percentage{_without_unit(text)}") from None


def _without_unit(text: str) -> str:
    if match := re.fullmatch(r"\s*([\d.]+)\s*[^\d/]{1,12}(/.*)?", text):
        return f", in the readings' own unit; write {match[1]}{match[2] or ''}, not {text!r}"
    return f", not {text!r}"


def as_length(name: str, given: Any) -> Any:
    """Whatever has no unit stays as it is, for the checks that follow.

    >>> as_length("duration", "10 minutes"), as_length("per", timedelta(hours=1))
    (600.0, 3600.0)
    """
    if isinstance(given, timedelta | np.timedelta64):
        return Seconds(as_time(given))
    if not isinstance(given, str):
        return given
    with naming(name):
        amount, unit = parse_length(given)
    return Seconds(f"{amount * SECONDS[unit]:.14g}") if unit else amount


def as_rate(name: str, text: str) -> tuple[float, float, bool]:
    with naming(name):
        amount, per, is_share = parse_rate(text)
    return amount, as_length(name, per), is_share


def in_fitting_unit(seconds: float, digits: int = 3) -> tuple[float, str]:
    unit = next((unit for unit in ("d", "h", "min") if seconds >= 2 * SECONDS[unit]), "s")
    return float(f"{seconds / SECONDS[unit]:.{digits}g}"), unit


def write_seconds(seconds: float) -> str:
    return "{:.12g}{}".format(*in_fitting_unit(seconds))


def write_time(time: Time) -> str:
    """For people, to the second where it is a date."""
    return f"{time:.10g}" if isinstance(time, float) else re.sub(r"(:\d\d)\.\d+", r"\1", str(time))


def write_per(seconds: float) -> str:
    """The length of a rate, as it stands after a slash."""
    return next(
        (u for u in ("d", "h", "min", "s") if SECONDS[u] == seconds), write_seconds(seconds)
    )


def as_time(given: Time) -> Time:
    """A date without a zone counts as UTC. What is no date or timedelta stays as it is."""
    if isinstance(given, np.datetime64 | np.timedelta64):
        return float(as_times(np.array([given]))[0][0])
    if isinstance(given, timedelta):
        return given.total_seconds()
    if isinstance(given, datetime):
        known = given if given.tzinfo else given.replace(tzinfo=UTC)
        return (known - _EPOCH).total_seconds()
    return (given - _EPOCH.date()).total_seconds() if isinstance(given, date) else given


@dataclass(frozen=True)
class Timeline:
    """Writes times back in the kind in which they came."""

    library: Literal["python", "numpy", "pandas"]
    is_dated: bool  # or else they are lengths since some start
    zone: tzinfo | None = None

    @classmethod
    def of(cls, time: Time) -> "Timeline | None":
        """None for a plain number."""
        if isinstance(time, np.datetime64 | np.timedelta64):
            return cls("numpy", isinstance(time, np.datetime64))
        if not isinstance(time, date | timedelta):
            return None
        library: Any = "pandas" if type(time).__module__.startswith("pandas") else "python"
        return cls(library, isinstance(time, date), getattr(time, "tzinfo", None))

    def write(self, seconds: float) -> Time:
        time: Time = timedelta(seconds=seconds)
        if self.is_dated:
            time += _EPOCH
            time = time.astimezone(self.zone) if self.zone else time.replace(tzinfo=None)
        if self.library == "python":
            return time
        if self.library == "numpy":
            return np.datetime64(time) if self.is_dated else np.timedelta64(time)
        import pandas

        return pandas.Timestamp(time) if self.is_dated else pandas.Timedelta(time)

    def write_fields(self, fields: Mapping[str, Any], names: Collection[str]) -> dict[str, Any]:
        """Those of these names that hold a time, or a pair of times."""
        return {
            name: tuple(map(self.write, time)) if isinstance(time, tuple) else self.write(time)
            for name, time in fields.items()
            if name in names and time is not None
        }


def own_times(values: Any) -> Any:
    """The index of a pandas Series, if it is one of times."""
    pandas = sys.modules.get("pandas")
    if not (pandas and isinstance(values, pandas.Series)):
        return None
    kinds = pandas.DatetimeIndex, pandas.TimedeltaIndex, pandas.PeriodIndex
    return values.index if isinstance(values.index, kinds) else None


def as_times(times: Any) -> tuple[Any, Timeline | None]:
    """Many times as seconds, and their kind. Numbers stay as they are."""
    pandas, timeline = sys.modules.get("pandas"), None
    if pandas and isinstance(times, pandas.Series | pandas.Index):
        times = pandas.Index(times)
        times = times.to_timestamp() if isinstance(times, pandas.PeriodIndex) else times
        if times.dtype.kind in "mM":
            timeline = Timeline("pandas", times.dtype.kind == "M", getattr(times, "tz", None))
            times = times.values
    if isinstance(times, np.ndarray) and times.dtype.kind in "mM":
        unit: Any = np.datetime64(0, "us") if times.dtype.kind == "M" else np.timedelta64(0, "us")
        seconds = (times.astype(unit.dtype) - unit) / np.timedelta64(1, "s")
        return seconds, timeline or Timeline("numpy", times.dtype.kind == "M")
    is_listed = isinstance(times, list | tuple) or getattr(times, "dtype", None) == np.dtype(object)
    if is_listed and (timeline := Timeline.of(next(iter(times), None))):
        return [as_time(each) for each in times], timeline
    return times, None
