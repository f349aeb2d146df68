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
    """The settings of a search: what to estimate, over how long, and with what chance of error."""

    smoothers: list[Smoother]  # the coarsest first
    length: int  # of a duration, in steps
    budget: Budget
    max_noise: float | None = None
    max_discarded: float = 0.0


class Window(NamedTuple):
    """A window that has been judged.

    Its scale is a rung of the ladder, or one of a drift's lengths.
    """

    decided: int  # the cells that it takes to tell
    scale: int
    cells: range
    verdict: Verdict

    def rank(self) -> tuple[int, int]:
        """Return a key that sorts first the window that is decided first, then the lower scale."""
        return self.decided, self.scale


class Certified(NamedTuple):
    """What a period remembers of the window that began it."""

    scale: int
    margin: float  # the window's margin of error
    through: int  # the window's last cell


class End(NamedTuple):
    """The end of a stable period, and its reason."""

    decided: int  # the cells that it takes to tell
    cell: int  # at which the period ended
    reason: Fault


class Onsets(NamedTuple):
    """Three estimates of the cell at which a stable period began."""

    likely: int
    best: int  # the start of the first window that is nearly as good as the best
    safe: int  # seldom too early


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
    """Looks for certified windows in a stretch, and for the end of the period that one begins.

    The argument `judged` is the number of cells that earlier calls have dealt with. Only windows
    that take more cells than those count.
    """

    bandwidths: list[float]  # of each scale
    reaches: list[int]  # the cells on either side that its windows rest on

    def __init__(self, plan: Plan, stretch: Stretch) -> None:
        self.plan = plan
        self.stretch = stretch
        self.length = plan.length
        self.statistic = plan.smoothers[0].statistic
        self.tolerance = self.statistic.tolerance
        self.trends = [RollingTrend(smoother, plan.length, stretch) for smoother in plan.smoothers]
        self.best_bound = math.inf  # of all windows so far
        self.best: Verdict | None = None  # the one with that bound
        self.restart(0)

    def restart(self, earliest: int) -> None:
        """Forget the trends and the latest look, and allow no window before the cell `earliest`."""
        self.earliest = earliest  # no window may start before this cell
        self.latest: Verdict | None = None  # of the latest look that needed one
        self.scatter: float | None = None  # of the newest window, if that stood in the way
        for trend in self.trends:
            trend.restart()

    @property
    def budget(self) -> Budget:
        """Return the chance of error for the period that the stretch has reached."""
        return self.plan.budget.after(self.stretch.watched)

    def span(self, window: Window) -> float:
        """Return the length of a window, in the unit of the times."""
        return self.plan.budget.duration * ((len(window.cells) - 1) / self.length)

    @abstractmethod
    def first(self, judged: int) -> Window | None:
        """Return the certified window that takes the fewest cells to tell, if there is one."""

    @abstractmethod
    def closest(self, judged: int) -> list[Window]:
        """Return some windows, among them the one with the least bound if it beats `best_bound`."""

    @abstractmethod
    def given(self, start: int, stop: int) -> Window | None:
        """Return the window over these cells if it is certified, or else None."""

    @abstractmethod
    def onsets(self, window: Window, horizon: float, steps: int) -> Onsets:
        """Estimate when the period began that this window certifies.

        The search looks back at most `steps` cells. `horizon` is the length of time against which
        the bandwidth is set, to say what counts as near.
        """

    @abstractmethod
    def end(self, period: Certified, judged: int) -> End | None:
        """Return the end of the period, if the new cells show that it is over."""

    def dated(self, period: Certified, end: End) -> End:
        """Return an end with the cell at which the signal really left, if that was earlier."""
        return end

    @abstractmethod
    def position(self, period: Certified | None) -> Position | None:
        """Return where the search stands, or None while there is no estimate."""

    @abstractmethod
    def band(self, period: Certified | None) -> tuple[Floats, Floats]:
        """Return the estimate at each point of the coarsest trend and its margin, for drawing."""

    def _noted(self, window: Window) -> Window:
        """Remember the window's verdict if it is the best so far, and return the window."""
        if window.verdict.bound < self.best_bound or not self.best:
            self.best_bound = min(window.verdict.bound, self.best_bound)
            self.best = window.verdict
        return window
