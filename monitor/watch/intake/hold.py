"""For a source that reports only changes: its last reading stands until the next."""

import math
import statistics
from collections import deque
from itertools import pairwise

from stablewatch.monitor.watch.state import Saved, floats

_RECENT = 13  # reports, whose changes give a steady median
# The median size of the first and of the second differences of independent standard normals.
_MEDIAN_CHANGES = 0.954, 1.652
_ERRORS = 3  # standard errors, about what a window is given for its noise
_USUAL_CHANGE = 1.5  # deadbands, from a sensor that reports as soon as it has moved by one
_AT_REST = 4  # so many of its usual pauses without a report


class Hold:
    """Repeats the reading at times that follow from the reports alone, as in any replay."""

    def __init__(self, longest: float, deadband: float) -> None:
        self._longest, self._deadband = longest, deadband
        self._times: deque[float] = deque(maxlen=_RECENT)
        self._readings: deque[float] = deque(maxlen=_RECENT)
        self.reading = self.reference = math.nan
        self._repeats = 0

    def save(self) -> Saved:
        reports = {"times": self._times, "readings": self._readings, "repeats": self._repeats}
        return reports | {"reading": self.reading, "reference": self.reference}

    def load(self, saved: Saved) -> None:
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

    def bias(self, bandwidth: float, step: float) -> float:
        """A whole deadband, and the noise of the reports, which repeating them does not average.

        A sensor whose reports jump by more measures seldom. Its reading may be a jump behind.
        """
        if len(self._times) < 2:
            return self._deadband
        usual = _USUAL_CHANGE * self._deadband
        pause = max((self._times[-1] - self._times[0]) / (len(self._times) - 1), 1e-100)
        share = min(pause / bandwidth, 1)
        noise = math.sqrt(max(self._scatter() ** 2 - usual**2, 0) * share)
        jump = statistics.median(abs(after - before) for before, after in pairwise(self._readings))
        lag = max(jump - usual, 0) * share * (self._repeats * step < _AT_REST * pause)
        return self._deadband + max(_ERRORS * noise, lag)

    def _scatter(self) -> float:
        """Noise makes the reports go back and forth, or on a ramp the changes between them."""
        changes = list(self._readings)
        for typical in _MEDIAN_CHANGES:
            changes = [after - before for before, after in pairwise(changes)]
            reversals = sum(first * second < 0 for first, second in pairwise(changes))
            if reversals >= max(len(changes) / 3, 2):
                return statistics.median(map(abs, changes)) / typical
        return 0.0
