"""The trend of a stretch at one bandwidth, which grows and forgets with it."""

from typing import Any

import numpy as np

from stablewatch.core.arrays import Floats
from stablewatch.core.noise.estimate import Estimate
from stablewatch.core.sequential.stretch import Stretch
from stablewatch.core.trend.smoother import Curve, Smoother, Trend

_FEW = 60  # points
_NO_ERRORS = np.zeros((len(Trend._fields) - len(Curve._fields), 0))


class RollingTrend:
    """Point i stands at cell i + margin, and is final once cell i + 2 margin is complete."""

    def __init__(self, smoother: Smoother, length: int, stretch: Stretch) -> None:
        self.smoother, self.margin = smoother, smoother.margin
        self._stretch, self._length = stretch, length
        self._tolerance = smoother.statistic.tolerance
        # The points before it that a point's deviation rests on.
        self.back = length if smoother.statistic.ends > 1 else 0
        self.restart()

    def restart(self) -> None:
        self._first = self.points = 0  # the oldest point that is kept, and how many are final
        self._curve: Floats = np.zeros((len(Curve._fields), 0))
        self._inside_since = 0  # as of the oldest point that is kept
        self.forget_errors()

    def forget_errors(self) -> None:
        self._errors = 0, _NO_ERRORS  # the first point for which they are known, and the rows

    def save(self) -> dict[str, Any]:
        curve = self._curve[:, : self.points - self._first]
        return {"curve": curve, "inside_since": self._inside_since}

    def load(self, saved: dict[str, Any]) -> None:
        """After the stretch. Points that were not saved are estimated again."""
        self._first, self._curve = self._stretch.first, np.array(saved["curve"], float)
        self.points, self._inside_since = self._first + self._curve.shape[1], saved["inside_since"]
        self.forget_errors()
        self.advance()

    def remember(self, stop: int) -> None:
        """Note since when it is inside, before the cells up to `stop` are forgotten."""
        if stop > self._first and self.may_exceed(self._tolerance, self._first, stop):
            self._inside_since = self.inside_since(stop)

    def advance(self) -> None:
        """Follow the stretch."""
        drop, self._first = self._stretch.first - self._first, self._stretch.first
        self._curve = self._curve[:, drop:].copy() if drop > _FEW else self._curve[:, drop:]
        self.reach(self._stretch.complete)

    def reach(self, cells: int) -> None:
        """Take the points as final that so many cells give. They may be taken back again."""
        self.points = max(cells - 2 * self.margin, 0)
        if self.points > (known := self._first + self._curve.shape[1]):
            fresh = self.smoother.curve(self._stretch.means(known, cells))
            self._curve = np.concatenate([self._curve, fresh], axis=1)

    def time_of(self, point: int) -> float:
        return self._stretch.time_of(point + self.margin)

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
        """From this point on, each with the earlier points that it rests on."""
        trend = self.curve(start - self.back, self.points)
        return self.smoother.worst(trend, self.back) if self.back else trend.deviation

    def newest_deviation(self) -> float:
        return float(self._ahead(self.curve(max(self.points - 1 - self.back, 0), self.points))[0])

    def inside_since(self, stop: int) -> int:
        """The point after the last one before `stop` at which no stable window can start."""
        if stop <= self._first:
            return self._inside_since
        reach = min(stop + self.back, self.points)
        ahead = self._ahead(self.curve(self._first, reach))[: stop - self._first]
        spoilt = (ahead > self._tolerance).nonzero()[0]
        return self._first + int(spoilt[-1]) + 1 if len(spoilt) else self._inside_since

    def discarded_share(self, start: int, stop: int, length: int) -> Floats:
        """For each window among these points."""
        reach = 2 * self.margin
        return self._stretch.discarded_share(start, stop + reach, length + 1 + reach)

    def estimate(self, start: int, stop: int) -> Estimate:
        resolution = self._stretch.resolution
        reference = self._stretch.reference_noise(resolution)
        cells = self._stretch.cells(start, stop + 2 * self.margin)
        trend = Trend(*self.curve(start, stop), *self._errors_of(start, stop))
        return Estimate(self.smoother, cells, trend, resolution, reference)

    def _ahead(self, trend: Curve) -> Floats:
        """Each point's own deviation, or M̂ of as much of its window as is known."""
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
            fresh = self.smoother.errors(self._stretch.cells(end, stop + 2 * self.margin))
            known = np.concatenate([known, fresh], axis=1)
        oldest = self._stretch.complete - 2 * (self.margin + self._length)
        surplus = max(min(start, oldest) - first, 0)
        self._errors = first + surplus, known[:, surplus:]
        return known[:, start - first : stop - first]
