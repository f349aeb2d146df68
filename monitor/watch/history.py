"""The whole run in a bounded number of points, for drawing it and for fitting its approach."""

import math

import numpy as np

from stablewatch.core.arrays import Floats
from stablewatch.monitor.watch.state import State

# How many samples a point has; the sums of their times, readings and references; and the lowest
# and highest mean of a cell among them.
_ROWS = 6
_FEWEST = 120


class History:
    """Each point covers an equal time. When there are too many, that time doubles."""

    def __init__(self, width: float) -> None:
        self.size = _FEWEST  # whoever draws it may ask for more
        self.width = width
        self.since = -math.inf  # when the latest unbroken stretch began
        self.rows: Floats = np.zeros((_ROWS, 0))
        self.periods: list[tuple[float, float]] = []  # the certified ones that are over

    def save(self) -> State:
        return {
            "width": self.width,
            "since": self.since,
            "rows": self.rows,
            "periods": self.periods,
        }

    def load(self, saved: State) -> None:
        if saved:
            self.width, self.since = saved["width"], saved["since"]
            self.rows = np.array(saved["rows"], float)
            self.periods = list(saved["periods"])

    def begin(self, origin: float) -> None:
        """After the clock has gone back, the later pass replaces what it overlaps."""
        self.since = origin
        self.rows = self.rows[:, self.rows[1] < origin * self.rows[0]]
        if self.periods and self.periods[-1][1] > origin:
            self.periods = [
                (onset, min(end, origin)) for onset, end in self.periods if onset < origin
            ]

    def add_period(self, onset: float, ended: float) -> None:
        self.periods = [*self.periods[1 - self.size :], (onset, ended)]

    def add(self, rows: Floats) -> None:
        self.rows, self.width = thinned(np.hstack([self.rows, rows]), self.width, self.size)


def thinned(rows: Floats, width: float, most: int) -> tuple[Floats, float]:
    """At most so many points, and the time that each covers."""
    if not rows.shape[1]:
        return rows, width
    while True:
        places = np.floor(rows[1] / rows[0] / width + 1e-6)
        firsts = np.append(0, (places[1:] != places[:-1]).nonzero()[0] + 1)
        if len(firsts) <= most:
            break
        width *= 2
    lows, highs = np.minimum.reduceat(rows[4], firsts), np.maximum.reduceat(rows[5], firsts)
    return np.vstack([np.add.reduceat(rows[:4], firsts, axis=1), lows, highs]), width


def means_of(rows: Floats) -> Floats:
    """Rows of times, readings, references, and the lowest and highest."""
    return np.vstack([rows[1:4] / rows[0], rows[4:]])
