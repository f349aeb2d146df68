"""For a source that reports only changes: its last reading stands until the next."""

import math
import statistics
from collections import deque
from itertools import pairwise

from stablewatch.monitor.watch.state import State, floats

_RECENT = 13  # reports
_MEDIAN_CHANGE = 0.954  # between independent standard normals
_ERRORS = 3


class Hold:
    """Repeats the reading at times that follow from the reports alone, as in any replay."""

    def __init__(self, longest: float, deadband: float) -> None:
        self._longest, self._deadband = longest, deadband
        self._times: deque[float] = deque(maxlen=_RECENT)
        self._readings: deque[float] = deque(maxlen=_RECENT)
        self.reading = self.reference = math.nan
        self._repeats = 0

    def save(self) -> State:
        reports = {"times": self._times, "readings": self._readings, "repeats": self._repeats}
        return reports | {"reading": self.reading, "reference": self.reference}

    def load(self, saved: State) -> None:
        self._times = deque(floats(saved["times"]), _RECENT)
        self._readings, self._repeats = deque(floats(saved["readings"]), _RECENT), saved["repeats"]
        self.reading, self.reference = saved["reading"], saved["reference"]

    @property
    def reported(self) -> float:
        return self._times[-1] if self._times else -math.inf

    def report(self, time: float, reading: float, reference: float) -> None:
        self._times.append(time)
        self._readings.append(reading)
        self.reading, self.reference, self._repeats = reading, reference, 0

    def release(self) -> None:
        self.reading = math.nan

    def next_time(self, step: float) -> float:
        """Infinite once the reading no longer stands."""
        age = (self._repeats + 1) * step
        return math.inf if math.isnan(self.reading) or age > self._longest else self.reported + age

    def repeat(self) -> None:
        self._repeats += 1

    def bias(self, bandwidth: float) -> float:
        """A whole deadband, and the noise of the reports, which repeating them does not average."""
        changes = [after - before for before, after in pairwise(self._readings)]
        reversals = sum(first * second < 0 for first, second in pairwise(changes))
        if reversals < max(len(changes) / 3, 2):  # it is on its way, and not scattering
            return self._deadband
        size = statistics.median(map(abs, changes)) / _MEDIAN_CHANGE
        noise = math.sqrt(max(size**2 - (1.5 * self._deadband) ** 2, 0))
        span = max(self._times[-1] - self._times[0], 1e-100)
        return self._deadband + _ERRORS * noise / math.sqrt(max(len(changes) * bandwidth / span, 1))
