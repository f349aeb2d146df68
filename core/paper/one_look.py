"""The paper's tests of the best window and of the worst point, which hold alpha for one look."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stablewatch.core.arrays import Floats, Indices
from stablewatch.core.defaults import Calibration
from stablewatch.core.errors import SMALLEST, SettingError
from stablewatch.core.grid.windows import window_sum
from stablewatch.core.noise.estimate import Estimate, Verdict, extremes_of
from stablewatch.core.paper import extremal, gaussian, gumbel
from stablewatch.core.paper.profile import NoiseProfile
from stablewatch.core.tuning import Tuning


@dataclass(frozen=True)
class OneLook:
    """Tests an estimated trend once, with the Gaussian or the Gumbel calibration."""

    estimate: Estimate
    noise: NoiseProfile
    alpha: float
    calibration: Calibration
    tuning: Tuning
    seed: int
    cross_validated: bool = False

    @cached_property
    def errors(self) -> Floats:
        """Return the standard error of the estimate at each point, with that of the reference."""
        of_trend = self.estimate.trend.norm * self.estimate.at_points(self.noise.sigma)
        return np.hypot(of_trend, self.estimate.reference.error)

    def best_window(self, worst: Floats) -> Verdict:
        """Test the hypothesis that no window is within the tolerance (d∞ ≥ Δ).

        `worst` is each window's largest deviation, and must be finite somewhere.
        """
        estimate = self.estimate
        statistic = self.estimate.smoother.statistic
        length = len(self.errors) - len(worst)
        if self.tuning.screen:
            width = 2 * estimate.smoother.margin + 1
            around = np.sqrt(window_sum(self.noise.sigma**2, width) / width)
            worst = extremal.without_noisy_windows(worst, estimate.trend.norm * around)
        start = int(worst.argmin())
        window = slice(start, start + length + 1)
        noise = float(self.errors[window].max())
        closeness = self.closeness(noise, length)
        ends = statistic.ends
        if ends > 1:
            # Both the highest and the lowest point may be wrong, in either direction.
            points = np.flatnonzero(extremal.near_optimal_points(worst, length, 2 * closeness))
            law = self._law(points, np.zeros(len(points)))
        else:
            near = extremal.near_extremal_set(estimate.trend.deviation, worst, closeness)
            points = np.flatnonzero(near)
            law = self._law(points, -self._signs(points))
        tries = self._tries(length)
        deviation = float(worst[start])
        allowance = float(estimate.allowance()[window].max())
        room = statistic.tolerance - deviation - allowance
        critical = law.critical_value(self.alpha / tries)
        scale = ends * self._widening(start, length, ends * critical)
        bound = deviation + allowance + scale * critical
        p_value = min(1.0, tries * law.tail(room / scale))
        extremes = extremes_of(estimate.trend.signal[window])
        return Verdict(start, deviation, allowance, bound, p_value, noise, extremes)

    def worst_point(self) -> Verdict:
        """Test the hypothesis that no point is outside the tolerance (sup |d| ≤ Δ)."""
        trend = self.estimate.trend
        tolerance = self.estimate.smoother.statistic.tolerance
        known = np.where(np.isfinite(trend.deviation), trend.deviation, -np.inf)
        peak = int(known.argmax())
        deviation = float(known[peak])
        noise = float(self.errors[peak])
        points = np.flatnonzero(known >= deviation - self.closeness(noise, 0))
        law = self._law(points, self._signs(points))
        tries = self._tries(0)
        allowance = float(self.estimate.allowance()[peak])
        bound = deviation - allowance - law.critical_value(self.alpha / tries)
        p_value = min(1.0, tries * law.tail(deviation - allowance - tolerance))
        return Verdict(peak, deviation, allowance, bound, p_value, noise)

    def closeness(self, noise: float, length: int) -> float:
        """Return the closeness (φ) for windows of `length` steps and standard error `noise`."""
        estimate = self.estimate
        chosen = self.tuning.closeness
        share = estimate.smoother.reach / len(estimate.cells.counts)
        if chosen == "paper":
            power = 1 + 2 * estimate.smoother.statistic.order
            rate = math.sqrt(estimate.cells.counts.sum() * share**power)
            return extremal.paper_closeness(estimate.trend, share, rate)
        return chosen or extremal.default_closeness(noise, share, length / estimate.smoother.reach)

    def _widening(self, start: int, length: int, margin: float) -> float:
        """Return the factor by which noise that remembers widens one window's margin."""
        if self.tuning.variance == "first":  # as in the paper, which has no such allowance
            return 1.0
        chance = self.alpha * max(length, 1) / (2 * len(self.errors))  # two points a duration
        margins = np.array([max(margin, SMALLEST)])
        return float(
            self.estimate.window(start, length).with_wander(margins, chance)[0] / margins[0]
        )

    def _tries(self, length: int) -> int:
        """Return the number of tries among which alpha is shared, for windows of `length` steps.

        Cross-validation may pick the very bandwidth at which a chance bump stands out. A test of
        whole windows has room to spare for that. One of single points has none, and counts as two
        tries.
        """
        return 2 if self.cross_validated and length < self.estimate.smoother.reach / 4 else 1

    def _signs(self, points: Indices) -> Floats:
        """Return which way the estimate must err at each point for its deviation to look larger."""
        trend = self.estimate.trend
        side = self.estimate.smoother.statistic.side
        if side:
            return np.full(len(points), float(side))
        return np.where(trend.signal[points] < -trend.floor[points], -1.0, 1.0)

    def _law(self, points: Indices, signs: Floats) -> gaussian.SimulatedLaw | gumbel.GumbelLaw:
        """Return the distribution of the largest error over these points, by the calibration."""
        smoother = self.estimate.smoother
        if self.calibration == "gaussian":
            draws = self.tuning.draws or gaussian.default_draws(self.alpha)
            if self.alpha * (draws + 1) < 1 - 1e-9:
                raise SettingError(
                    f"draws must be at least {math.ceil(1 / self.alpha)}, not {draws}"
                )
            return gaussian.simulated_law(
                self.estimate, self.noise, points, signs, draws, self.seed
            )
        chosen = self.tuning.gumbel_block
        steps = chosen / smoother.step if chosen else None
        block = gumbel.block_length(smoother, len(self.estimate.cells.counts), steps)
        sides = 1 if signs.all() else 2
        return gumbel.gumbel_law(smoother, points, self.errors[points], block, sides)
