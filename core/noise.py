"""The local long-run variance σ²(t) for the paper's calibrations, and the choice of m and τ."""

import math
from dataclasses import dataclass

import numpy as np

from stablewatch.core.arrays import Floats
from stablewatch.core.errors import DataError
from stablewatch.core.estimate import Estimate
from stablewatch.core.tuning import Tuning
from stablewatch.core.variance import degrees_of_freedom, local_deviation, squared_contrasts
from stablewatch.core.windows import window_sum

# Blocks hold this many times the readings that count as one independent reading.
_MEMORIES_PER_BLOCK = 6
# The kernel average spans at least this many blocks to either side.
_BLOCKS_IN_REACH = 7


@dataclass(frozen=True)
class Readings:
    """Samples, or cells that stand in for them. Positions are in the cells of an estimate."""

    counts: Floats
    positions: Floats
    values: Floats

    def contrasts(self, block: int, spacing: int | None = None) -> Floats:
        return squared_contrasts(self.counts, self.positions, self.values, block, spacing)[0]


@dataclass(frozen=True)
class NoiseProfile:
    """The size of the noise along a recording."""

    sigma: Floats  # at each cell
    freedom: float  # of each of these; infinite where they are taken as exact


def noise_profile(
    estimate: Estimate, readings: Readings, length: int, tuning: Tuning
) -> NoiseProfile:
    count, margin = len(readings.counts), estimate.smoother.margin
    span = float(readings.positions[-1] - readings.positions[0]) * count / (count - 1)
    per_cell = count / span
    order = 1 if tuning.variance == "first" else 2

    if tuning.block == "paper":
        block = _paper_block(estimate, readings)
    else:
        longest = max(min(round(margin * per_cell / 2), count // 6), 1)
        block = tuning.block or _block_for_memory(readings, longest)
    if (order + 1) * block > count:
        raise DataError(f"block must be at most {count // (order + 1)} for {count} samples")

    reach = span * count**-0.25
    if tuning.variance_bandwidth is None:
        # No wider than a window needs, so that an artefact elsewhere does not count against it.
        reach = max(min(reach, length / 2 + margin), _BLOCKS_IN_REACH * block / per_cell)
    elif tuning.variance_bandwidth != "paper":
        reach = tuning.variance_bandwidth / estimate.smoother.step
    reach = min(reach, 10 * span)

    def profile(squares: Floats) -> Floats:
        middles = np.arange(len(squares)) + (count - len(squares)) // 2
        size = len(estimate.cells.counts)
        return local_deviation(squares, readings.positions[middles], size, reach)

    if order == 1:
        return NoiseProfile(profile(_first_differences(readings, block)), math.inf)
    sigma = profile(readings.contrasts(block))
    # Blocks of finite length miss part of the correlation: about this much, for AR(1) noise.
    single = np.maximum(profile(readings.contrasts(1, spacing=block)), sigma / 1e3 + 1e-300)
    local_memory = np.maximum(sigma / single, 1) ** 2
    missed = np.minimum((local_memory - 1 / local_memory) / block, 0.3)
    positions = min(1.4 * reach * per_cell, count - 3 * block + 1)
    freedom = float(degrees_of_freedom(np.array([positions]), np.array([block]))[0])
    return NoiseProfile(sigma * np.sqrt(1 + missed), max(freedom, 1))


def _block_for_memory(readings: Readings, longest: int) -> int:
    """Start at 1.5 n^(1/3), and lengthen the block until it is long beside the memory it shows."""
    block = min(round(1.5 * len(readings.counts) ** (1 / 3)), longest)
    while True:
        single = float(readings.contrasts(1, spacing=block).mean())
        memory = max(float(readings.contrasts(block).mean()) / single, 1) if single else 1.0
        wanted = min(round(_MEMORIES_PER_BLOCK * memory), longest)
        if wanted <= 1.1 * block:
            return block
        block = wanted


def _paper_block(estimate: Estimate, readings: Readings) -> int:
    """⌊n^(1/3) √(1 − γ₀/Σ|γₖ|)⌋, from the residuals' autocovariances up to lag 10."""
    known = np.flatnonzero(np.isfinite(estimate.trend.deviation))
    places = known + estimate.smoother.margin
    inside = (readings.positions >= places[0] - 0.5) & (readings.positions <= places[-1] + 0.5)
    fitted = np.interp(readings.positions[inside], places, estimate.trend.level[known])
    residuals = readings.values[inside] - fitted
    lags = range(min(11, len(residuals)))
    sizes = [abs(float(residuals[lag:] @ residuals[: len(residuals) - lag])) for lag in lags]
    share = 1 - sizes[0] / sum(sizes) if sum(sizes) else 0
    return max(int(len(readings.counts) ** (1 / 3) * math.sqrt(share)), 1)


def _first_differences(readings: Readings, block: int) -> Floats:
    """(S₁ − S₂)²/(2m), the paper's contrast, which takes a steep trend for noise."""
    sums = window_sum(readings.values - np.median(readings.values), block)
    return (sums[block:] - sums[:-block]) ** 2 / (2 * block)
