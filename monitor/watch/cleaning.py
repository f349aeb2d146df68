"""Artefact rules in causal form: each sample is judged by those before it alone."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from stablewatch.core.arrays import Floats
from stablewatch.core.defaults import Preferred
from stablewatch.core.errors import SettingError, number, positive

# The rule that discards a reading, or "invalid" for one outside the valid range that may be true.
Ruling = Literal["keep", "valid", "max_rate", "invalid", "flatline"]
DISCARDS = ("valid", "max_rate")
# A preset's flatline also takes this many repeats, since a slow stream has a few by chance. It
# finds any straight line, such as one with which an export has filled a dropout.
FEWEST_REPEATS = 10
_STRAIGHT = 1e-6
_FEW = 48  # samples, which a loop judges sooner than numpy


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
        self._rate = 0.0  # at which they last changed
        self._low, self._high = rules.valid or (-math.inf, math.inf)
        self._fastest = (rules.max_rate or math.inf) * (1 + 1e-6)
        self._longest = (rules.flatline or math.inf) * (1 - 1e-6)
        self._fewest = FEWEST_REPEATS if isinstance(rules.flatline, Preferred) else 0

    def save(self) -> dict[str, Any]:
        believed = {"time": self._time, "value": self._value, "repeats": self._repeats}
        return believed | {
            "since": self._since,
            "after_artefact": self._after_artefact,
            "rate": self._rate,
        }

    def load(self, saved: dict[str, Any]) -> None:
        self._time, self._value = saved["time"], saved["value"]
        self._since, self._after_artefact = saved["since"], saved["after_artefact"]
        self._repeats, self._rate = saved["repeats"], saved["rate"]

    def judge(self, time: float, reading: float) -> Ruling:
        """Discard what jumps there, and believe what gets there at a possible rate.

        The rate counts from the last reading that was believed, so a true sudden fall comes
        through as soon as the time since then explains it.
        """
        elapsed, change = time - self._time, reading - self._value
        known = elapsed > 0  # not at the first sample, nor after the clock went back
        jumped = known and abs(change) > self._fastest * elapsed
        outside = not self._low <= reading <= self._high
        # A zeroed or flushed line jumps far out. What ends up just outside may have fallen there.
        self._after_artefact = jumped or (outside and not (known and self._may_be_true(reading)))
        if self._after_artefact:
            return "valid" if outside else "max_rate"
        rate = change / elapsed if known else math.nan
        if not (rate == 0 or (self._fewest and abs(rate - self._rate) <= _STRAIGHT * abs(rate))):
            self._since, self._repeats = time, -1
        self._repeats += 1
        self._time, self._value, self._rate = time, reading, rate
        if outside:
            # This may be true, so it must not be bridged as if nothing had happened.
            return "invalid"
        is_stuck = time - self._since >= self._longest and self._repeats >= self._fewest
        return "flatline" if is_stuck else "keep"

    def _keep_many(self, times: Floats, readings: Floats) -> int:
        """Judge the first of these as long as they are plainly to be kept, and say how many."""
        elapsed, changes = times - np.append(self._time, times[:-1]), readings.copy()
        changes -= np.append(self._value, readings[:-1])
        is_plain = (elapsed > 0) & (self._low <= readings) & (readings <= self._high)
        elapsed[~is_plain] = 1
        is_plain &= np.abs(changes) <= self._fastest * elapsed
        rates = changes / elapsed
        is_same = rates == 0
        if self._fewest:
            is_same |= np.abs(rates - np.append(self._rate, rates[:-1])) <= _STRAIGHT * np.abs(
                rates
            )
        places = np.arange(len(times))
        begun = np.maximum.accumulate(np.where(is_same, -1 - self._repeats, places))
        since, repeats = (
            np.where(begun < 0, self._since, times[np.maximum(begun, 0)]),
            places - begun,
        )
        is_plain &= (times - since < self._longest) | (repeats < self._fewest)
        if count := len(times) if is_plain.all() else int(is_plain.argmin()):
            last = (float(each[count - 1]) for each in (times, readings, rates, since))
            self._time, self._value, self._rate, self._since = last
            self._repeats, self._after_artefact = int(repeats[count - 1]), False
        return count

    def judge_many(self, times: Floats, readings: Floats) -> dict[int, Ruling]:
        """Those that are not to be kept, by their places."""
        rulings: dict[int, Ruling] = {}
        done, size = 0, len(times)
        while done < len(times):
            count = self._keep_many(times[done : done + size], readings[done : done + size])
            done, size, is_whole = done + count, max(4 * count, _FEW), count == size
            # Artefacts come in bursts, so go on one by one for a while.
            few = slice(done, done + _FEW * (not is_whole))
            for sample in zip(times[few].tolist(), readings[few].tolist(), strict=True):
                if (ruling := self.judge(*sample)) != "keep":
                    rulings[done] = ruling
                done += 1
        return rulings

    def _may_be_true(self, reading: float) -> bool:
        rules = self._rules
        return bool(rules.max_rate) and (not self._after_artefact or rules.is_nearly_valid(reading))
