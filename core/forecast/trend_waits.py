"""When a trend would be certified, from the margins that its rungs are expected to need."""

import numpy as np

from stablewatch.core.arrays import Floats
from stablewatch.core.errors import LARGEST, SMALLEST
from stablewatch.core.forecast.approach import DRAWS, Curves, Outlook
from stablewatch.core.grid import rounding
from stablewatch.core.grid.cells import CELLS_PER_BANDWIDTH
from stablewatch.core.noise.variance import degrees_of_freedom, long_run_deviation
from stablewatch.core.noise.wander import wander_margin
from stablewatch.core.sequential import ladder
from stablewatch.core.sequential.boundary import boundary_for
from stablewatch.core.trend import kernel

_MOMENTS = 80  # at which the curves are judged
_REACH = 12  # time constants, over which those moments are spread
_LATEST = 20  # cells, whose share of repeated readings is taken to last
_AT_REST = 0.7  # steps of noise and rounding, below which a settled sensor may keep one reading
# The least and most wander to come, as shares of the present. Some of that is the approach's bend.
_WANDER_TO_COME = 0.3, 1.5
_LUCK = 0.7  # standard errors, by which the noise moves a window's largest deviation


def trend_waits(outlook: Outlook, curves: Curves, rng: np.random.Generator) -> Floats:
    """Return the time until each curve's trend is certified, or infinity if it never is."""
    duration = outlook.budget.duration
    smoothers = outlook.plan.smoothers
    reach = _REACH * float(curves.constants[0].max()) + duration
    earliest = max(outlook.now - 2 * duration, curves.start)
    moments = earliest + reach * np.linspace(0, 1, _MOMENTS) ** 2
    times = np.full(DRAWS, np.inf)
    sigma = _noise(outlook, curves)
    wander = _wander(outlook)
    for rung, smoother in enumerate(smoothers):
        excess = (
            _bounds(outlook, rung, curves, sigma, wander, moments, rng)
            - smoother.statistic.tolerance
        )
        start = _last_crossing(excess, moments, earliest)
        times = np.minimum(times, start + duration + smoother.bandwidth)
    return np.asarray(times - outlook.now)


def _last_crossing(excess: Floats, moments: Floats, earliest: float) -> Floats:
    """Return when each column of `excess` falls below 0 for good, between the two moments.

    That is infinity if it never does, and `earliest` if it is below 0 throughout.
    """
    last = _MOMENTS - 1 - (excess[::-1] >= 0).argmax(axis=0)  # at which it is still too large
    before = excess[last, range(DRAWS)]
    after = excess[np.minimum(last + 1, _MOMENTS - 1), range(DRAWS)]
    share = np.clip(before, 0, 1e100) / np.clip(before - np.minimum(after, 0), 1e-100, 1e100)
    crossing = np.interp(last + share, range(_MOMENTS), moments)
    return np.where(after >= 0, np.inf, np.where(before >= 0, crossing, earliest))


def _noise(outlook: Outlook, curves: Curves) -> float:
    """Return the long-run standard deviation of the latest cells around the median curve."""
    cells = outlook.cells
    smoother = outlook.plan.smoothers[0]
    times = outlook.now + (cells.positions - len(cells.counts)) * smoother.step
    middle = np.median(curves.at(np.maximum(times, curves.start)), axis=1)
    residuals = cells._replace(
        counts=cells.counts * (times >= curves.start), values=cells.values - middle
    )
    return min(long_run_deviation(residuals, smoother.block)[0], LARGEST)


def _wander(outlook: Outlook) -> Floats:
    """Return the least margin that each curve is to need for noise that remembers."""
    plan, cells, _, _, budget = outlook
    if plan.smoothers[0].statistic.ends == 1:
        return np.zeros(DRAWS)
    [margin] = wander_margin(cells, np.zeros(1), budget.alpha / budget.comparisons, False)
    shares = np.random.default_rng(0).permutation(np.geomspace(*_WANDER_TO_COME, DRAWS))
    return np.asarray(margin * shares)


def _bounds(
    outlook: Outlook,
    rung: int,
    curves: Curves,
    sigma: float,
    wander: Floats,
    moments: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Return the bound that a rung is expected to give the window from each moment on.

    The result has a row for each moment, and a column for each curve.
    """
    plan, cells, _, resolution, budget = outlook
    smoother = plan.smoothers[rung]
    duration = budget.duration
    statistic = smoother.statistic
    bandwidth = smoother.bandwidth
    block = smoother.block
    rate = float(cells.counts.mean() / smoother.step)
    repeated = np.array([cells.repeats[-_LATEST:].sum() / max(cells.counts[-_LATEST:].sum(), 1)])
    if sigma < _AT_REST * resolution.step:  # so only its movement makes the readings change
        repeated[:] = 1
    signal = curves.at(moments) - statistic.centre
    response = np.zeros(1)
    if statistic.is_change:
        over = duration if statistic.ends > 1 else bandwidth / CELLS_PER_BANDWIDTH
        signal = (curves.at(moments + over) - curves.at(moments)) * (statistic.per or over) / over
        response = resolution.response(repeated, np.array([rate * duration]))

    contrasts = plan.length + 2 * smoother.margin - 3 * block + 2
    freedom = degrees_of_freedom(np.array([contrasts]), np.array([block]))
    critical = boundary_for(smoother, ladder.budget_of(plan, rung, budget)).critical(freedom)
    luck = rng.standard_normal((2, DRAWS))
    errors = critical * np.exp(luck[0] / (2 * freedom) ** 0.5) + _LUCK * luck[1]
    # A bend in the signal counts as noise, as it does in the contrasts.
    bend = (
        np.abs(curves.at(moments, order=2)) * (bandwidth / 2) ** 2 * (rate * bandwidth / 48) ** 0.5
    )
    unit = statistic.per / bandwidth if statistic.per else 1
    noise = np.hypot(sigma, bend) * kernel.NORMS[statistic.order] * unit / (rate * bandwidth) ** 0.5
    gain = kernel.GAINS[statistic.order] * unit * statistic.ends
    hidden = gain * resolution.bias(repeated, np.array([sigma]))
    scale = np.maximum(np.abs(curves.final), SMALLEST) if statistic.relative else 1.0
    bounds = (statistic.size(signal) + np.maximum(errors * noise, wander)) / scale
    return rounding.widened(bounds, hidden / scale, response)
