"""Durations as people write them, and the time scale of a stream."""

import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Self

from stablewatch.connectors.items import Clock
from stablewatch.monitor.events import plain

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_SPELLINGS = {"sec": "s", "second": "s", "m": "min", "minute": "min", "hour": "h", "day": "d"}
_SPELLINGS |= {f"{word}s": unit for word, unit in _SPELLINGS.items() if word != "m"} | {"µs": "us"}

_SPAN = re.compile(r"\s*([-+]?[0-9.]+(?:e[-+]?[0-9]+)?)?\s*([a-zµ]*)\s*")
_UNIT_IN_NAME = re.compile(r"[(\[_ /]([a-zµ]+)[)\]]?$")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EPOCH_YEARS = (1e9, 4.1e9)  # 2001 to 2099, in seconds


def unit_named(word: str) -> str | None:
    return word if word in SECONDS else _SPELLINGS.get(word)


@dataclass(frozen=True)
class Span:
    """A length of time. Without a unit, it is in that of the time column."""

    amount: float
    unit: str | None = None

    @classmethod
    def parse(cls, given: object) -> Self:
        """
        >>> Span.parse("10min"), Span.parse(200)
        (Span(amount=10.0, unit='min'), Span(amount=200.0, unit=None))
        """
        match = _SPAN.fullmatch(str(given))
        try:
            if match and match[1] and (not match[2] or unit_named(match[2])):
                amount = float(match[1])
                if 0 <= amount < math.inf:
                    return cls(amount, unit_named(match[2]))
        except ValueError:
            pass
        raise ValueError(f"must be a length of time such as 90s, 10min, 2h or 500, not {given!r}")

    def __str__(self) -> str:
        return f"{self.amount:g}{self.unit or ''}"


@dataclass(frozen=True)
class Rate:
    """A change per length of time."""

    amount: float
    per: Span
    relative: bool = False  # the amount is a share of the level

    @classmethod
    def parse(cls, given: object) -> Self:
        amount, slash, per = str(given).partition("/")
        try:
            span = Span.parse(f"1{per}" if unit_named(per.strip()) or not slash else per)
            relative = amount.rstrip().endswith("%")
            return cls(float(amount.rstrip().removesuffix("%")) / 100**relative, span, relative)
        except ValueError:
            message = f"must be a rate such as 0.01/h, 0.02/1000 or 1%/1000, not {given!r}"
            raise ValueError(message) from None

    def __str__(self) -> str:
        amount = f"{100 * self.amount:g}%" if self.relative else f"{self.amount:g}"
        return f"{amount}/{self.per.unit if self.per.amount == 1 and self.per.unit else self.per}"


@dataclass(frozen=True)
class TimeScale:
    """How the numbers on a stream's time axis are to be understood and written."""

    unit: str | None = "s"  # None: steps, or anything else that is not a time
    dated: bool = False

    @classmethod
    def of(cls, clock: Clock, first_time: float, given: str | None, needed: bool) -> Self:
        """Take the unit that is given, or in the column's name, or fits an epoch; else seconds."""
        if clock.kind != "number":
            return cls("s", dated=True)
        if given or not needed:
            return cls(given)
        named = _UNIT_IN_NAME.search(clock.column.lower())
        if named and (unit := unit_named(named[1])):
            return cls(unit)
        low, high = _EPOCH_YEARS
        epochs = (unit for unit in ("ms", "us", "ns") if low <= first_time * SECONDS[unit] < high)
        return cls(next(epochs, "s"))

    def length(self, span: Span) -> float:
        if span.unit is None or self.unit is None:
            return span.amount
        # Rounded, so that 10min is exactly 600,000 ms.
        return float(f"{span.amount * SECONDS[span.unit] / SECONDS[self.unit]:.14g}")

    def write_time(self, time: float) -> float | str:
        if not self.dated:
            return plain(time)
        return (_EPOCH + timedelta(seconds=time)).isoformat().replace("+00:00", "Z")

    def write_span(self, length: float) -> str:
        """For people, to three digits, in a form that the options accept."""
        if self.unit is None:
            return f"{length:.0f}" if length >= 1000 else f"{length:.3g}"
        seconds = length * SECONDS[self.unit]
        unit = next((unit for unit in ("d", "h", "min") if seconds >= 2 * SECONDS[unit]), "s")
        return f"{seconds / SECONDS[unit]:.3g}{unit}"
