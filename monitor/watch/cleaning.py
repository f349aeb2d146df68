"""Artefact rules in causal form: each sample is judged by those before it alone."""

import math
from dataclasses import dataclass
from typing import Any, Literal

from stablewatch.core.defaults import Preferred
from stablewatch.core.errors import SettingError, number, positive

# The rule that discards a reading, or "invalid" for one outside the valid range that may be true.
Ruling = Literal["keep", "valid", "max_rate", "invalid", "flatline"]
DISCARDS = ("valid", "max_rate")
# A preset's flatline also takes this many repeats, since a slow stream has a few by chance.
FEWEST_REPEATS = 10


@dataclass(frozen=True)
class Rules:
    """What counts as an artefact, and how many a window may have."""

    valid: tuple[float, float] | None
    max_rate: float | None
    flatline: float | None
    max_discarded: float

    def __post_init__(self) -> None:
        if self.valid is not None and (
            len(self.valid) != 2 or number("valid", self.valid[0]) >= number("valid", self.valid[1])
        ):
            raise SettingError(f"valid must be a low and a higher number, not {self.valid}")
        for name in ("max_rate", "flatline"):
            if getattr(self, name) is not None:
                positive(name, getattr(self, name))
        if not 0 <= number("max_discarded", self.max_discarded) <= 0.5:
            raise SettingError(f"max_discarded must be from 0 to 0.5, not {self.max_discarded}")

    def is_nearly_valid(self, reading: float) -> bool:
        low, high = self.valid or (-math.inf, math.inf)
        return low - (high - low) / 10 <= reading <= high + (high - low) / 10

    @property
    def can_discard(self) -> bool:
        return bool(self.valid or self.max_rate)


class Cleaner:
    """Applies the rules to one stream."""

    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        self._time = self._value = math.nan  # of the last reading that was believed
        self._since = math.nan  # when the readings last changed
        self._after_artefact = False
        self._repeats = 0
        self._fewest = FEWEST_REPEATS if isinstance(rules.flatline, Preferred) else 0

    def save(self) -> dict[str, Any]:
        believed = {"time": self._time, "value": self._value, "repeats": self._repeats}
        return believed | {"since": self._since, "after_artefact": self._after_artefact}

    def load(self, saved: dict[str, Any]) -> None:
        self._time, self._value = saved["time"], saved["value"]
        self._since, self._after_artefact = saved["since"], saved["after_artefact"]
        self._repeats = saved["repeats"]

    def judge(self, time: float, reading: float) -> Ruling:
        """Discard what jumps there, and believe what gets there at a possible rate.

        The rate counts from the last reading that was believed, so a true sudden fall comes
        through as soon as the time since then explains it.
        """
        rules, elapsed = self._rules, time - self._time
        known = elapsed > 0  # not at the first sample, nor after the clock went back
        allowed = (rules.max_rate or math.inf) * elapsed * (1 + 1e-6)
        jumped = known and abs(reading - self._value) > allowed
        outside = rules.valid is not None and not rules.valid[0] <= reading <= rules.valid[1]
        # A zeroed or flushed line jumps far out. What ends up just outside may have fallen there.
        walked_out = bool(known and rules.max_rate) and (
            not self._after_artefact or rules.is_nearly_valid(reading)
        )
        self._after_artefact = jumped or (outside and not walked_out)
        if self._after_artefact:
            return "valid" if outside else "max_rate"
        if not known or reading != self._value:
            self._since, self._repeats = time, -1
        self._repeats += 1
        self._time, self._value = time, reading
        if outside:
            # This may be true, so it must not be bridged as if nothing had happened.
            return "invalid"
        stuck = rules.flatline and time - self._since >= rules.flatline * (1 - 1e-6)
        return "flatline" if stuck and self._repeats >= self._fewest else "keep"
