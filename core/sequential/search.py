"""The search for certified windows, which serves a watch, a group and a recording alike."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal, NamedTuple

from stablewatch.core.arrays import Floats
from stablewatch.core.noise.estimate import Verdict
from stablewatch.core.sequential.boundary import Budget
from stablewatch.core.sequential.rolling import RollingTrend
from stablewatch.core.sequential.stretch import Stretch
from stablewatch.core.trend.smoother import Smoother

Fault = Literal["outside", "noise", "gap", "artefacts"]


@dataclass(frozen=True)
class Plan:
    """What a search is asked."""

    smoothers: list[Smoother]  # the coarsest first
    length: int  # of a duration, in steps
    budget: Budget
    max_noise: float | None = None
    max_discarded: float = 0.0


class Window(NamedTuple):
    """One that has been judged. A scale is a rung of the ladder, or one of a drift's lengths."""

    decided: int  # the cells that it takes to tell
    scale: int
    cells: range
    verdict: Verdict

    def rank(self) -> tuple[int, int]:
        return self.decided, self.scale


class Certified(NamedTuple):
    """What a period remembers of the window that began it."""

    scale: int
    margin: float  # of error
    through: int  # its last cell


class End(NamedTuple):
    """Of a period."""

    decided: int
    cell: int
    reason: Fault


class Position(NamedTuple):
    """Where a search stands, as of the newest cell."""

    deviation: float
    signal: float  # the estimate itself, with its sign
    since: int  # the cell at which it came within the tolerance
    missing: int  # the fewest cells until a certificate
    is_tested: bool  # whether a whole window is within the tolerance
    discarded: float  # the share of the newest window's samples
    verdict: Verdict | None  # on the newest window, if that is within the tolerance


class Search(ABC):
    """`judged` is always a number of cells: only windows that take more than those count."""

    bandwidths: list[float]  # of each scale
    reaches: list[int]  # the cells on either side that its windows rest on

    def __init__(self, plan: Plan, stretch: Stretch) -> None:
        self.plan, self.stretch, self.length = plan, stretch, plan.length
        self.statistic = plan.smoothers[0].statistic
        self.tolerance = self.statistic.tolerance
        self.trends = [RollingTrend(each, plan.length, stretch) for each in plan.smoothers]
        self.best_bound = math.inf  # of all windows so far
        self.best: Verdict | None = None  # the one with that bound
        self.restart(0)

    def restart(self, earliest: int) -> None:
        self.earliest = earliest  # no window may start before this cell
        self.latest: Verdict | None = None  # of the latest look that needed one
        self.scatter: float | None = None  # the bound on it, where that stood in the way
        for each in self.trends:
            each.restart()

    @property
    def budget(self) -> Budget:
        return self.plan.budget.after(self.stretch.watched)

    def span(self, window: Window) -> float:
        return self.plan.budget.duration * ((len(window.cells) - 1) / self.length)

    @abstractmethod
    def first(self, judged: int) -> Window | None:
        """The certified window that takes the fewest cells to tell."""

    @abstractmethod
    def closest(self, judged: int) -> list[Window]:
        """Some windows, and among them the one with the least bound if that beats `best_bound`."""

    @abstractmethod
    def given(self, start: int, stop: int) -> tuple[Window, float] | None:
        """A certified window over these cells, and the uncertainty of their mean."""

    @abstractmethod
    def onsets(self, window: Window, horizon: float, steps: int) -> tuple[int, int]:
        """The first cell within the tolerance, and that of the first near-best window."""

    @abstractmethod
    def end(self, period: Certified, judged: int) -> End | None:
        """Where the new cells show that the period is over."""

    @abstractmethod
    def position(self, period: Certified | None) -> Position | None:
        """None while there is no estimate."""

    @abstractmethod
    def band(self, period: Certified | None) -> tuple[Floats, Floats]:
        """For drawing: d̂ at each point of the coarsest trend, and its margin of error."""

    def _noted(self, window: Window) -> Window:
        if window.verdict.bound < self.best_bound or not self.best:
            self.best_bound, self.best = min(window.verdict.bound, self.best_bound), window.verdict
        return window
