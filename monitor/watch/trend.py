"""The trend of a stream's buffer at one bandwidth."""

import numpy as np

from stablewatch.core.arrays import Floats
from stablewatch.core.estimate import Estimate, ReferenceNoise
from stablewatch.core.rounding import Resolution
from stablewatch.core.trend import Curve, Smoother, Trend
from stablewatch.monitor.watch.buffer import RollingBuffer
from stablewatch.monitor.watch.settings import Settings
from stablewatch.monitor.watch.state import State

_FEW = 60
_NO_ERRORS = np.zeros((len(Trend._fields) - len(Curve._fields), 0))


class RollingTrend:
    """Point i stands at cell i + margin, and is final once cell i + 2 margin is complete."""

    def __init__(self, settings: Settings, smoother: Smoother, buffer: RollingBuffer) -> None:
        self.smoother, self.margin = smoother, smoother.margin
        self._buffer = buffer
        self._length, self._tolerance = settings.window_steps, settings.signal.tolerance
        # The points before it that a point's deviation rests on.
        self.back = self._length if settings.signal.spread else 0
        self.restart()

    def restart(self) -> None:
        self._first = self.points = 0  # the oldest point that is kept, and how many are final
        self._curve: Floats = np.zeros((len(Curve._fields), 0))
        self._inside_since = 0  # the start of the stretch that reaches into the buffer
        self.forget_errors()

    def forget_errors(self) -> None:
        self._errors = 0, _NO_ERRORS  # the first point for which they are known, and the rows

    def save(self) -> State:
        return {
            "curve": self._curve[:, : self.points - self._first],
            "inside_since": self._inside_since,
        }

    def load(self, saved: State) -> None:
        """After the buffer. Points that were not saved are estimated again."""
        self._first, self._curve = self._buffer.first, np.array(saved["curve"], float)
        self.points, self._inside_since = self._first + self._curve.shape[1], saved["inside_since"]
        self.forget_errors()
        self.advance()

    def remember(self) -> None:
        """Note the start of the current stretch, before the buffer forgets its oldest cells."""
        stop = self._buffer.first_needed
        if stop > self._first and self.may_exceed(self._tolerance, self._first, stop):
            self._inside_since = self.stretch_start(stop)

    def advance(self) -> None:
        """Follow the buffer."""
        buffer = self._buffer
        drop, self._first = buffer.first - self._first, buffer.first
        self._curve = self._curve[:, drop:].copy() if drop > _FEW else self._curve[:, drop:]
        self.reach(buffer.complete)

    def reach(self, cells: int) -> None:
        """Take the points as final that so many cells give. They may be taken back again."""
        self.points = max(cells - 2 * self.margin, 0)
        if self.points > (known := self._first + self._curve.shape[1]):
            fresh = self.smoother.curve(self._buffer.means(known, cells))
            self._curve = np.concatenate([self._curve, fresh], axis=1)

    def time_of(self, point: int) -> float:
        return self._buffer.time_of(point + self.margin)

    def curve(self, start: int, stop: int) -> Curve:
        rows = self._curve[:, start - self._first : stop - self._first]
        return Curve(rows[0], rows[1], rows[2])

    def largest(self, start: int, stop: int) -> float:
        """Of these points' deviations. For a few points, a list is quicker to go through."""
        found = self._curve[1, start - self._first : stop - self._first]
        return float(max(found.tolist()) if stop - start < _FEW else found.max())

    def may_exceed(self, limit: float, start: int, stop: int) -> bool:
        return bool(self.back) or self.largest(start, stop) > limit

    def deviations(self, start: int) -> Floats:
        """From this point on; for a spread, those of the windows that end there."""
        trend = self.curve(start - self.back, self.points)
        return self.smoother.worst(trend, self.back) if self.back else trend.deviation

    def newest_deviation(self) -> float:
        return float(self._ahead(self.curve(max(self.points - 1 - self.back, 0), self.points))[0])

    def stretch_start(self, stop: int) -> int:
        """The point after the last one before `stop` at which no stable window can start."""
        if stop <= self._first:
            return self._inside_since
        reach = min(stop + self.back, self.points)
        ahead = self._ahead(self.curve(self._first, reach))[: stop - self._first]
        spoilt = (ahead > self._tolerance).nonzero()[0]
        return self._first + int(spoilt[-1]) + 1 if len(spoilt) else self._inside_since

    def discarded(self, start: int, stop: int, length: int) -> tuple[Floats, Floats]:
        """For each window among these points: how many samples were discarded, and their share."""
        return self._buffer.discarded(start, stop + 2 * self.margin, length + 1 + 2 * self.margin)

    def level(self, start: int, stop: int) -> float:
        return self._buffer.level(start + self.margin, stop + self.margin)

    def estimate(self, start: int, stop: int, resolution: Resolution | None = None) -> Estimate:
        buffer, resolution = self._buffer, resolution or self._buffer.resolution
        reference = buffer.baseline.noise(resolution) if buffer.baseline else ReferenceNoise()
        cells = buffer.cells(start, stop + 2 * self.margin)
        trend = Trend(*self.curve(start, stop), *self._errors_of(start, stop))
        return Estimate(self.smoother, cells, trend, resolution, reference)

    def _ahead(self, trend: Curve) -> Floats:
        """Each point's own deviation, or the spread of as much of its window as is known."""
        if not self.back:
            return trend.deviation
        extended = Curve(*np.pad(trend, ((0, 0), (0, self.back)), mode="edge"))
        return self.smoother.worst(extended, self.back)

    def _errors_of(self, start: int, stop: int) -> Floats:
        """Only a test needs these, so they are worked out then, and kept for the next."""
        first, known = self._errors
        if not first <= start <= first + known.shape[1]:
            first, known = start, _NO_ERRORS
        if stop > (end := first + known.shape[1]):
            fresh = self.smoother.errors(self._buffer.cells(end, stop + 2 * self.margin))
            known = np.concatenate([known, fresh], axis=1)
        surplus = max(
            min(start, self._buffer.complete - 2 * (self.margin + self._length)) - first, 0
        )
        self._errors = first + surplus, known[:, surplus:]
        return known[:, start - first : stop - first]
