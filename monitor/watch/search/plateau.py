"""The policy for the metrics of a training run: one that gets worse is no plateau."""

from typing import Literal

import numpy as np

from stablewatch.core.grid.cells import Cells
from stablewatch.core.noise.variance import long_run_deviation, t_quantile
from stablewatch.core.sequential.stretch import Stretch
from stablewatch.core.statistics import Statistic
from stablewatch.monitor.watch.events import PlateauStable, Stable
from stablewatch.monitor.watch.settings import Settings

_NEGLIGIBLE = 0.1  # of the tolerance. A slower rise is still a plateau, however certain it is.
_ALPHA = 0.005  # for each window, since a run has many
_BLOCKS = 8  # in a window, for its noise


def worsening(statistic: Statistic, cells: Cells, step: float) -> tuple[float, float]:
    """The least-squares rate against the wanted direction, and its margin of error."""
    filled = cells.counts > 0
    values = np.log(np.where(filled, cells.values, 1)) if statistic.relative else cells.values
    times = cells.positions - np.average(cells.positions, weights=cells.counts)
    scatter = max(float(cells.counts @ times**2), 1e-9)
    slope = float(cells.counts @ (times * (values - values[filled][0]))) / scatter
    block, scale = max(len(filled) // _BLOCKS, 1), (statistic.per or 1) / step
    sigma, freedom = long_run_deviation(cells._replace(values=values), block)
    margin = t_quantile(freedom, _ALPHA) * sigma / scatter**0.5
    return -statistic.side * slope * scale, margin * scale


def gets_worse(statistic: Statistic, cells: Cells, step: float, has_before: bool = False) -> bool:
    """Once it `has_before`, no margin applies. One window of many would be uncertain by chance."""
    rate, margin = worsening(statistic, cells, step)
    return rate - (0 if has_before else margin) > _NEGLIGIBLE * statistic.tolerance


class Policy:
    """What counts as a period besides the test. This one takes any certified window."""

    is_worsening = False  # as of the last certified window
    refuses = False  # whether it may reject a window, or end a period at any look

    def accepts(self, window: range) -> bool:
        return True

    def ends(self, window: range) -> bool:
        """Whether the period in progress is over, by its latest duration."""
        return False

    def described(self, event: Stable) -> Stable:
        return event


class PlateauPolicy(Policy):
    """A validation metric that gets worse is reported as such. A training metric is refused."""

    def __init__(self, settings: Settings, stretch: Stretch) -> None:
        self._statistic, self._stretch = settings.statistic, stretch
        self.refuses = settings.metric == "training"

    def accepts(self, window: range) -> bool:
        cells = self._stretch.cells(window.start, window.stop)
        has_before = self.is_worsening and self.refuses
        self.is_worsening = gets_worse(self._statistic, cells, self._stretch.step, has_before)
        return not (self.is_worsening and self.refuses)

    def ends(self, window: range) -> bool:
        cells = self._stretch.cells(window.start, window.stop)
        rate, margin = worsening(self._statistic, cells, self._stretch.step)
        self.is_worsening = rate - margin > self._statistic.tolerance
        return self.is_worsening

    def described(self, event: Stable) -> Stable:
        worse: Literal["rising", "falling"] = "rising" if self._statistic.side < 0 else "falling"
        return PlateauStable(**vars(event), course=worse if self.is_worsening else "flat")
