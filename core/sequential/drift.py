"""The rule for a drift: which least-squares slopes are certain to be within the tolerance.

See docs/method.md. Its error rate rests on simulation, by `benchmarks.live_drift`.
"""

import math
from functools import cached_property, lru_cache

import numpy as np

from stablewatch.core.arrays import Floats, Indices, Mask
from stablewatch.core.grid import rounding
from stablewatch.core.grid.cells import Cells
from stablewatch.core.noise.estimate import Verdict
from stablewatch.core.noise.mixture import Mixture, slope_errors
from stablewatch.core.noise.models import EVEN_PRIORS, PRIORS
from stablewatch.core.sequential.boundary import Budget
from stablewatch.core.sequential.shape import Windows, least_movement, plainly_moves
from stablewatch.core.statistics import Statistic
from stablewatch.core.trend.lines import (
    CELLS_PER_DURATION,
    MOST_FREEDOM,
    SHORTEST,
    STEPS,
    Fits,
    bin_means,
    fit_lines,
    fit_parabolas,
    is_whole,
)
from stablewatch.core.trend.smoother import FLOAT_ERROR

MULTIPLES = STEPS / CELLS_PER_DURATION  # the windows' lengths, in durations
# κ, the one calibrated constant. It pays for windows that overlap, and for their several lengths.
KAPPA = 30
# False certificates grow faster than alpha does. So beyond the alpha that κ is calibrated for,
# only this power of the increase is spent.
_CALIBRATED = 0.05
_POWER = 0.75
_AT_ONCE = 48  # windows, whose noise takes about as long to model as numpy takes to get going


class Drifts:
    """Tests the drift in the windows of each length that end at some cells of an unbroken stretch.

    Arrays have a row for each end and a column for each length. The noise is modelled only for the
    windows that are asked about, since most fail even with the margin of white noise.
    """

    def __init__(
        self,
        statistic: Statistic,
        cells: Cells,
        ends: Indices,
        resolution: rounding.Resolution,
        budget: Budget,
    ) -> None:
        self._statistic = statistic
        self._cells = cells
        self._ends = ends
        self._resolution = resolution
        self._budget = budget
        self._scale = (statistic.per or 1) / budget.duration  # to the unit of the tolerance
        self._lines = fit_lines(*bin_means(cells, ends, statistic.relative))
        self._fitted: tuple[Mask, Fits] | None = None  # the windows last fitted, and their fits
        self.drift = self._lines.slope * self._scale
        self._whole = is_whole(self._lines, ends)
        self._whole &= self._whole[:, [SHORTEST]]
        self.deviation = np.where(self._whole, statistic.size(self.drift), np.inf)
        # The windows that may be certified. A caller may rule out more of them.
        self.eligible = self._whole & (MULTIPLES >= 1)
        # Whether a movement within a window vetoes it. A caller that may be too hopeful clears it.
        self.tests_shape = not statistic.side

    def below(self, limit: float) -> Mask:
        """Mark the eligible windows that are certified to be within this limit."""
        return self._passing(self._least_bounds(limit) < limit, limit)

    def first_below(self, limit: float) -> tuple[int, int] | None:
        """Return the row and length of the first window that is certified within this limit.

        Of two that end together, the shorter comes first.
        """
        hopeful = np.flatnonzero(self._least_bounds(limit) < limit)
        for start in range(0, len(hopeful), _AT_ONCE):
            chosen = np.zeros_like(self.eligible)
            chosen.flat[hopeful[start : start + _AT_ONCE]] = True
            passing = self._passing(chosen, limit)
            if passing.any():
                return divmod(int(passing.argmax()), len(STEPS))
        return None

    def bounds(self, chosen: Mask) -> Floats:
        """Return the least limit within which each chosen window is certified; else infinity."""
        bounds = np.full(chosen.shape, np.inf)
        if chosen.any():
            bounds[chosen] = self._own_bounds(chosen, self._noise(chosen))[1]
        return np.asarray(np.maximum(bounds, self.floors(chosen)))

    def verdict(self, row: int, length: int) -> Verdict:
        """Return the bound and the p-value of one window."""
        chosen = np.zeros_like(self.eligible)
        chosen[row, length] = True
        noise = self._noise(chosen)
        floor = float(self.floors(chosen)[row, length])
        [unrounded], [bound] = self._own_bounds(chosen, noise)
        [tail] = self._tails(chosen, self._statistic.tolerance, noise)
        spent = tail * _tries(self._budget)[length]
        alpha = max(spent, _CALIBRATED * (spent / _CALIBRATED) ** (1 / _POWER))
        p_value = alpha / self._budget.share
        return Verdict(
            start=row,
            deviation=float(self.deviation[row, length]),
            allowance=float(bound - unrounded),
            bound=max(float(bound), floor),
            p_value=min(float(p_value), 1.0) if floor < self._statistic.tolerance else 1.0,
            noise=float(noise.standard_error[0]),
        )

    def best(self, limit: float) -> tuple[int, Verdict] | None:
        """Return the length and verdict of the window with the least bound, if below `limit`."""
        least = self._least_bounds(limit)
        best_so_far = None
        if (least < limit).sum() > _AT_ONCE:  # the likeliest rules most of them out
            length, verdict = self.best_of(least == least.min())
            if verdict.bound < limit:
                best_so_far = length, verdict
                limit = verdict.bound
        chosen = self._passing(least < limit, limit)
        return self.best_of(chosen) if chosen.any() else best_so_far

    def best_of(self, chosen: Mask) -> tuple[int, Verdict]:
        """Return the length and verdict of the chosen window that has the least bound."""
        best = int(self.bounds(chosen)[chosen].argmin()) if chosen.sum() > 1 else 0
        row, length = np.argwhere(chosen)[best].tolist()
        return length, self.verdict(row, length)

    def floors(self, chosen: Mask) -> Floats:
        """Return the floor under each chosen window's bound, which its shape sets.

        It is the largest deviation, less its standard error, of a shorter window with the same end.
        That stops a certificate at the crest of an overshoot. A drift in both directions must not
        hide a movement within the window either.
        """
        has_longer = np.zeros_like(chosen)
        has_longer[:, :-1] = np.logical_or.accumulate(chosen[:, :0:-1], axis=1)[:, ::-1]
        floors = np.full(chosen.shape, -np.inf)
        shorter = has_longer & self._whole
        if shorter.any():
            least = self.deviation[shorter] - self._noise(shorter, EVEN_PRIORS).standard_error
            floors[:, 1:][shorter[:, :-1]] = least
        floors = np.maximum.accumulate(floors, axis=1)
        if self.tests_shape and chosen.any():
            floors[chosen] = np.maximum(floors[chosen], self._least_movement(chosen))
        return floors

    def outside(self, length: int) -> Mask:
        """Mark the ends at which a period is over that a window of this length has certified.

        That window ends it when it is outside by more than its standard error. A shorter one is
        noisier, and must be as certain to be outside as a certificate is to be inside.
        """
        tolerance = self._statistic.tolerance
        chosen = self._whole & (self.deviation > tolerance)
        chosen[:, :SHORTEST] = False
        chosen[:, length + 1 :] = False
        if chosen.any():
            noise = self._noise(chosen, EVEN_PRIORS)
            excess = self.deviation[chosen] - tolerance
            allowance, _, error = self._rounding(chosen)
            room = excess - np.minimum(allowance + error, excess)
            is_certain = noise.tail(room) < self._at(_chances(self._budget), chosen)
            is_same_length = chosen.nonzero()[1] == length
            chosen[chosen] = np.where(is_same_length, excess > noise.standard_error, is_certain)
        return np.asarray(chosen.any(axis=1) | self._plainly_moves() | ~self._whole[:, SHORTEST])

    def _least_movement(self, chosen: Mask) -> Floats:
        """Return the drift that each chosen window's shape shows, beyond noise and rounding."""
        rows, lengths = chosen.nonzero()
        windows = Windows(self._cells, self._ends[rows], STEPS[lengths], self._statistic.relative)
        movement = least_movement(windows, self._fits(chosen).end_slope) * self._scale
        allowance, _, error = self._rounding(chosen)
        return np.asarray(movement - (allowance + error) * MULTIPLES[lengths])

    def _plainly_moves(self) -> Mask:
        """Mark the ends whose last duration is plainly outside, for a drift in both directions."""
        statistic = self._statistic
        chosen = np.zeros_like(self._whole)
        chosen[:, SHORTEST] = self.deviation[:, SHORTEST] > statistic.tolerance
        chosen &= self._whole & self.tests_shape
        moves = chosen[:, SHORTEST].copy()
        if moves.any():
            allowance, _, error = self._rounding(chosen)
            limits = (statistic.tolerance + allowance + error) / self._scale
            moves[moves] = plainly_moves(self._cells, self._ends[moves], limits, statistic.relative)
        return np.asarray(moves)

    def _passing(self, chosen: Mask, limit: float) -> Mask:
        """Narrow `chosen`, in place, to the windows that are certified within this limit."""
        if chosen.any():
            chosen[chosen] = self._tails(chosen, limit) < self._at(_chances(self._budget), chosen)
        if chosen.any():
            chosen &= self.floors(chosen) < limit
        return chosen

    def _least_bounds(self, limit: float) -> Floats:
        """Return a cheap floor under each window's bound, by which most windows are ruled out.

        It has the margin of white noise at the most degrees of freedom. It is infinite for windows
        that are not eligible, or not within the limit themselves.
        """
        least = np.full(self.eligible.shape, np.inf)
        chosen = self.eligible & (self.deviation < limit)
        if chosen.any():
            errors = self._fits(chosen).error * self._scale
            margins = self._at(_least_quantiles(self._budget), chosen) * errors
            least[chosen] = self.deviation[chosen] + margins
        return least

    def _fits(self, chosen: Mask) -> Fits:
        """Return the parabolas of the chosen windows, from the last fit if that covers them."""
        if not self._fitted or (chosen & ~self._fitted[0]).any():
            self._fitted = chosen.copy(), fit_parabolas(self._lines.only(chosen))
            return self._fitted[1]
        known, fits = self._fitted
        return fits.only(chosen[known])

    def _noise(self, chosen: Mask, priors: Floats = PRIORS) -> Mixture:
        """Model the error of each chosen window's drift, in the unit of the tolerance."""
        readings, _ = self._counts(chosen)
        lengths = chosen.nonzero()[1]
        noise = slope_errors(
            self._lines.only(chosen), self._fits(chosen), lengths, readings, priors
        )
        return noise._replace(errors=noise.errors * self._scale)

    def _tails(self, chosen: Mask, limit: float, noise: Mixture | None = None) -> Floats:
        """Return the chance of a deviation as low as each chosen one, if the truth is `limit`."""
        allowance, response, error = self._rounding(chosen)
        if math.isinf(limit):
            return np.where(np.isfinite(allowance) | (response > 0), 0.0, 1.0)
        room = rounding.narrowed(limit, allowance, response) - error - self.deviation[chosen]
        return (noise or self._noise(chosen)).tail(np.maximum(room, 0))

    def _own_bounds(self, chosen: Mask, noise: Mixture) -> tuple[Floats, Floats]:
        """Return each chosen window's bound without its floor: before rounding, and with it.

        The first has the margin for the noise, and the second also that for the steps of the
        readings.
        """
        allowance, response, error = self._rounding(chosen)
        margin = noise.margin(self._at(_chances(self._budget), chosen))
        unrounded = self.deviation[chosen] + margin + error
        return unrounded, rounding.widened(unrounded, allowance, response)

    def _rounding(self, chosen: Mask) -> tuple[Floats, Floats, Floats]:
        """Return three figures on rounding for each chosen window.

        They are the drift that could hide in the steps of the readings, the share of a change that
        is sure to show, and the error of the arithmetic.
        """
        readings, repeats = self._counts(chosen)
        times = self._lines.times[chosen]
        fits = self._fits(chosen)
        gain = np.abs(times).sum(axis=1) / self._lines.spread[chosen] * self._scale
        unit = np.ones(len(readings))  # of the fitted values, in that of the readings
        if self._statistic.relative:  # steps count most where the line is lowest
            unit = np.exp(fits.level + (self._lines.slope[chosen][:, None] * times).min(axis=1))
        repeated = repeats / readings
        bias = self._resolution.bias(repeated, fits.scatter * unit)
        error = FLOAT_ERROR * gain * (np.abs(fits.level) + self._statistic.relative)
        error += self._statistic.precision * np.abs(self.drift[chosen])
        return gain / unit * bias, self._resolution.response(repeated, readings), error

    def _counts(self, chosen: Mask) -> Floats:
        """Return how many readings each chosen window has, and how many of them are repeats."""
        rows, lengths = chosen.nonzero()
        stops = self._ends[rows] + 1
        return np.asarray(self._totals[:, stops] - self._totals[:, stops - 1 - STEPS[lengths]])

    @cached_property
    def _totals(self) -> Floats:
        """Return how many readings, and how many repeated ones, come before each cell."""
        totals = np.zeros((2, len(self._cells.counts) + 1))
        totals[:, 1:] = self._cells.counts, self._cells.repeats
        return totals.cumsum(axis=1)

    @staticmethod
    def _at(by_length: Floats, chosen: Mask) -> Floats:
        """Return, for each chosen window, the value that belongs to its length."""
        return np.asarray(by_length[chosen.nonzero()[1]])


def _tries(budget: Budget) -> Floats:
    """Return the tries that share alpha at each length: κ times the windows in a period."""
    return np.asarray(KAPPA * np.maximum(budget.period / budget.duration / MULTIPLES, 1))


@lru_cache(maxsize=64)
def _chances(budget: Budget) -> Floats:
    """Return the chance of error that one window of each length gets."""
    alpha = budget.alpha * budget.share
    return np.asarray(min(alpha, _CALIBRATED * (alpha / _CALIBRATED) ** _POWER) / _tries(budget))


@lru_cache(maxsize=64)
def _least_quantiles(budget: Budget) -> Floats:
    """Return the least margin, in standard errors, that a window of each length can have."""
    from scipy.special import stdtrit  # slower to import than all of numpy

    return -stdtrit(MOST_FREEDOM, _chances(budget))
