"""The whole run in a bounded number of points, for drawing it and for fitting its approach."""

import numpy as np

from stablewatch.core.arrays import Floats
from stablewatch.monitor.watch.state import Saved

# How many samples a point has; the sums of their times, readings and references; and the lowest
# and highest mean of a cell among them.
_COUNTS, _TIMES, _READINGS, _REFERENCES, _LOWS, _HIGHS = range(6)
_FEWEST = 120


class Overview:
    """Each point covers an equal time. When there are too many, that time doubles."""

    def __init__(self, width: float) -> None:
        self.size = _FEWEST  # whoever draws it may ask for more
        self.width = width
        self.rows: Floats = np.zeros((_HIGHS + 1, 0))
        self.periods: list[tuple[float, float]] = []  # the certified ones that are over

    def save(self) -> Saved:
        return {"width": self.width, "rows": self.rows, "periods": self.periods}

    def load(self, saved: Saved) -> None:
        if saved:
            self.width, self.rows = saved["width"], np.array(saved["rows"], float)
            self.periods = list(saved["periods"])

    def begin(self, origin: float) -> None:
        """After the clock has gone back, the later pass replaces what it overlaps."""
        self.rows = self.rows[:, self.rows[_TIMES] < origin * self.rows[_COUNTS]]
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
        places = np.floor(rows[_TIMES] / rows[_COUNTS] / width + 1e-6)
        firsts = np.append(0, (places[1:] != places[:-1]).nonzero()[0] + 1)
        if len(firsts) <= most:
            break
        width *= 2
    lows = np.minimum.reduceat(rows[_LOWS], firsts)
    highs = np.maximum.reduceat(rows[_HIGHS], firsts)
    return np.vstack([np.add.reduceat(rows[:_LOWS], firsts, axis=1), lows, highs]), width


def since(rows: Floats, time: float) -> Floats:
    return rows[:, rows[_TIMES] >= time * rows[_COUNTS]]


def means_of(rows: Floats) -> Floats:
    """Rows of times, readings, references, and the lowest and highest."""
    return np.vstack([rows[_TIMES:_LOWS] / rows[_COUNTS], rows[_LOWS:]])
