"""Where a stream stands between events, in figures and in words."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from stablewatch.monitor.watch.events import EndReason

State = Literal[
    "warming_up",
    "gap",
    "no_baseline",
    "too_slow",
    "outside",
    "settling",
    "too_noisy",
    "too_coarse",
    "too_scattered",
    "artefacts",
    "worsening",
    "stable",
    "excursion",
]

_INTERRUPTIONS = {
    "gap": "after a gap in the samples",
    "invalid": "after a value that is not finite or not valid",
    "flatline": "after a flat line, as from a stuck sensor",
    "clock": "after the clock went back",
}


@dataclass(frozen=True)
class Status:
    """A snapshot of a watch, as of its latest look."""

    state: State
    progress: float  # from 0 to 1: how much of the shortest wait for a certificate has passed
    wait: float  # what is left of that wait
    onset: float | None  # since when the trend is within the tolerance
    deviation: float | None  # |d̂| at the newest point
    upper_bound: float | None  # of the newest window, where that is within the tolerance
    scatter: float | None  # the bound on the scatter, where that exceeds max_noise
    best_bound: float | None  # any tolerance above this would have been certified by now
    tolerance: float
    interval: float | None  # the usual time between samples
    interruption: EndReason | None  # what last broke the stream
    long_memory: bool  # the noise remembers too long for the bandwidth, so alpha may not hold
    samples: int  # taken so far
    dropped: int  # repeated, late, not finite or discarded
    channel: str | None = None  # of a group: the one that these figures are of

    def describe(self, write_span: Callable[[float], str] = "{:g}".format) -> str:
        """Say why the stream is in this state. The wording may change between releases."""
        if self.channel is None:
            return self._reason(write_span)
        if self.state == "stable":
            return "all channels are stable"
        return f"held up by {self.channel}: {self._reason(write_span)}"

    def _reason(self, write_span: Callable[[float], str]) -> str:
        soonest = f"a certificate in {write_span(self.wait)} at the earliest"
        margin = f"deviation {self.deviation or 0:.3g}, tolerance {self.tolerance:g}"
        if not self.tolerance:
            side = "beyond" if (self.deviation or 0) > 0 else "clear of"
            margin = f"{abs(self.deviation or 0):.3g} {side} the limit"
        match self.state:
            case "warming_up":
                return soonest if self.samples else "no samples yet"
            case "gap":
                cause = _INTERRUPTIONS.get(self.interruption or "", _INTERRUPTIONS["gap"])
                return f"{cause}; {soonest}"
            case "no_baseline":
                return "the baseline stretch had too few samples"
            case "too_slow":
                interval = self.interval or 0
                return (
                    f"samples are {write_span(interval)} apart; use a bandwidth and a duration "
                    f"of {write_span(5 * interval)} or more"
                )
            case "settling":
                return f"{margin}; {soonest}"
            case "too_noisy":
                return f"{margin}, but the noise allows a deviation of {self.upper_bound:.3g}"
            case "worsening":
                return f"{margin}; it is certain to be getting worse, which is no plateau"
            case "artefacts":
                return f"{margin}, but too many samples were discarded"
            case "too_scattered":
                return f"{margin}, but the readings may scatter by {self.scatter:.3g}"
            case "too_coarse" if self.upper_bound == math.inf:
                return "the readings do not change; if the sensor is not stuck, set the resolution"
            case "too_coarse":
                return f"{margin}, but the steps of the readings allow {self.upper_bound:.3g}"
            case _:
                return margin
