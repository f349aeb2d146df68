"""The paper's test of d∞ ≥ Δ on an estimated trend, with either of its calibrations."""

import numpy as np

from stablewatch.core import extremal, gaussian, gumbel
from stablewatch.core.arrays import Floats
from stablewatch.core.cells import Cells
from stablewatch.core.settings import Calibration
from stablewatch.core.trend import Smoother, Trend
from stablewatch.core.variance import local_deviation, squared_contrasts
from stablewatch.core.verdict import Verdict
from stablewatch.core.windows import window_max


def noise_profile(
    counts: Floats, positions: Floats, values: Floats, *, size: int, margin: int
) -> Floats:
    """σ̂(t) at each of `size` cells, from blocks of n^(1/3) readings and τ = n^(−1/4)."""
    readings = len(counts)
    per_bandwidth = readings * margin / size
    block = max(round(min(readings ** (1 / 3), per_bandwidth / 2)), 1)
    squares, _ = squared_contrasts(counts, positions, values, block)
    middles = np.arange(len(squares)) + (3 * block - 1) // 2
    return local_deviation(squares, positions[middles], size, size * readings**-0.25)


def minimax_test(
    smoother: Smoother,
    cells: Cells,
    trend: Trend,
    sigma: Floats,
    *,
    length: int,
    alpha: float,
    calibration: Calibration,
    resolution: float,
    seed: int,
) -> Verdict:
    """Judge the best window of `length` steps, of which one at least must have a finite M̂."""
    worst = window_max(trend.deviation, length + 1)
    start = int(worst.argmin())
    errors = trend.norm * sigma[smoother.margin : smoother.margin + len(trend.norm)]
    noise = float(errors[start : start + length + 1].max())
    reach, span = smoother.bandwidth / smoother.step, len(cells.counts)
    closeness = extremal.default_closeness(trend, noise, reach / span)
    points = np.flatnonzero(extremal.near_extremal_set(trend.deviation, worst, closeness))

    law: gaussian.SimulatedLaw | gumbel.GumbelLaw
    if calibration == "gaussian":
        signs = np.where(trend.signal[points] < -trend.floor[points], 1.0, -1.0)
        draws = gaussian.default_draws(alpha)
        law = gaussian.simulated_law(smoother, cells, points, signs, sigma, draws=draws, seed=seed)
    else:
        block = gumbel.default_block(reach, span, smoother.roughness)
        law = gumbel.gumbel_law(
            points, errors[points], bandwidth=reach, block=block, roughness=smoother.roughness
        )

    deviation = float(worst[start])
    allowance = float(trend.allowance(resolution)[start : start + length + 1].max())
    return Verdict(
        start=start,
        deviation=deviation,
        allowance=allowance,
        upper_bound=deviation + allowance + law.critical_value(alpha),
        p_value=law.tail(smoother.criterion.tolerance - deviation - allowance),
        noise=noise,
    )
