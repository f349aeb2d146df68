"""The local long-run variance σ²(t) for the paper's calibrations, and the choice of m and τ."""

import math
from dataclasses import dataclass

import numpy as np

from stablewatch.core.arrays import Floats
from stablewatch.core.errors import DataError
from stablewatch.core.grid.windows import window_sum
from stablewatch.core.noise import cycles
from stablewatch.core.noise.estimate import Estimate
from stablewatch.core.noise.variance import degrees_of_freedom, squared_contrasts
from stablewatch.core.trend.kernel import quartic
from stablewatch.core.tuning import Tuning

# Blocks hold this many times the readings that count as one independent reading.
_MEMORIES_PER_BLOCK = 6
# The kernel average spans at least this many blocks to either side.
_BLOCKS_IN_REACH = 7
_FIRST_BLOCK = 1.5  # times n^(1/3), the order that balances the estimate's bias and variance
_FEWEST_BLOCKS = 6  # for two contrasts that do not overlap
_SETTLED = 1.1  # A block that would grow by less than this factor stays as it is.
_MOST_MISSED = 0.3  # of the variance. The formula for it holds only while it is small.
_KERNEL_WIDTH = 1.4  # reaches: a plain average this wide is as noisy as the kernel's
_PAPER_LAGS = 10
_PROFILE_POINTS = 64  # for each reach, between which the profile is interpolated


@dataclass(frozen=True)
class PlacedReadings:
    """Readings, or cells that stand in for them, with their positions on an estimate's grid."""

    counts: Floats
    positions: Floats
    values: Floats

    def contrasts(self, block: int, spacing: int | None = None) -> Floats:
        """Return an estimate of the long-run variance from each three blocks of this length."""
        return squared_contrasts(self.counts, self.positions, self.values, block, spacing)[0]


@dataclass(frozen=True)
class NoiseProfile:
    """The size of the noise along a recording."""

    sigma: Floats  # at each cell
    freedom: float  # of each of these; infinite where they are taken as exact


def noise_profile(
    estimate: Estimate, readings: PlacedReadings, length: int, tuning: Tuning
) -> NoiseProfile:
    """Estimate the noise's long-run standard deviation at each cell, for windows of `length`."""
    count = len(readings.counts)
    span = float(readings.positions[-1] - readings.positions[0]) * count / (count - 1)
    per_cell = count / span
    block = _block(estimate, readings, per_cell, tuning)

    reach = span * count**-0.25
    if tuning.variance_bandwidth is None:
        # No wider than a window needs, so that an artefact elsewhere does not count against it.
        needed = length / 2 + estimate.smoother.margin
        reach = max(min(reach, needed), _BLOCKS_IN_REACH * block / per_cell)
    elif tuning.variance_bandwidth != "paper":
        reach = tuning.variance_bandwidth / estimate.smoother.step
    reach = min(reach, 10 * span)  # beyond which the kernel is as good as flat

    def profile(squares: Floats) -> Floats:
        middles = np.arange(len(squares)) + (count - len(squares)) // 2
        size = len(estimate.cells.counts)
        return _local_deviation(squares, readings.positions[middles], size, reach)

    if tuning.variance == "first":
        return NoiseProfile(profile(_first_differences(readings, block)), math.inf)
    sigma = profile(readings.contrasts(block))
    # Blocks of finite length miss part of the correlation: about this much, for AR(1) noise.
    single = np.maximum(profile(readings.contrasts(1, spacing=block)), sigma / 1e3 + 1e-300)
    local_memory = np.maximum(sigma / single, 1) ** 2
    missed = np.minimum((local_memory - 1 / local_memory) / block, _MOST_MISSED)
    positions = min(_KERNEL_WIDTH * reach * per_cell, count - 3 * block + 1)
    freedom = float(degrees_of_freedom(np.array([positions]), np.array([block]))[0])
    sigma *= np.sqrt(1 + missed)
    for shorter in cycles.shorter_blocks(block):
        sigma = np.maximum(sigma, cycles.SHARE * profile(readings.contrasts(shorter)))
    return NoiseProfile(sigma, max(freedom, 1))


def _block(estimate: Estimate, readings: PlacedReadings, per_cell: float, tuning: Tuning) -> int:
    """Return the number of readings in a block (m), or refuse one that is too long for them."""
    count = len(readings.counts)
    if tuning.block == "paper":
        block = _paper_block(estimate, readings)
    else:
        half_a_bandwidth = round(estimate.smoother.margin * per_cell / 2)
        longest = max(min(half_a_bandwidth, count // _FEWEST_BLOCKS), 1)
        block = tuning.block or _block_for_memory(readings, longest)
    per_contrast = 2 if tuning.variance == "first" else 3
    if per_contrast * block > count:
        raise DataError(f"block must be at most {count // per_contrast} for {count} samples")
    return block


def _block_for_memory(readings: PlacedReadings, longest: int) -> int:
    """Return a block that is long beside the memory which the noise shows at that length."""
    block = min(round(_FIRST_BLOCK * len(readings.counts) ** (1 / 3)), longest)
    while True:
        single = float(readings.contrasts(1, spacing=block).mean())
        memory = max(float(readings.contrasts(block).mean()) / single, 1) if single else 1.0
        wanted = min(round(_MEMORIES_PER_BLOCK * memory), longest)
        if wanted <= _SETTLED * block:
            return block
        block = wanted


def _paper_block(estimate: Estimate, readings: PlacedReadings) -> int:
    """Return the paper's block length, ⌊n^(1/3) √(1 − γ₀/Σ|γₖ|)⌋, from the residuals.

    The γ are their autocovariances.
    """
    known = np.flatnonzero(np.isfinite(estimate.trend.deviation))
    places = known + estimate.smoother.margin
    inside = (readings.positions >= places[0] - 0.5) & (readings.positions <= places[-1] + 0.5)
    fitted = np.interp(readings.positions[inside], places, estimate.trend.level[known])
    residuals = readings.values[inside] - fitted
    lags = range(min(_PAPER_LAGS + 1, len(residuals)))
    sizes = [abs(float(residuals[lag:] @ residuals[: len(residuals) - lag])) for lag in lags]
    share = 1 - sizes[0] / sum(sizes) if sum(sizes) else 0
    return max(int(len(readings.counts) ** (1 / 3) * math.sqrt(share)), 1)


def _first_differences(readings: PlacedReadings, block: int) -> Floats:
    """Return the paper's contrasts, (S₁ − S₂)²/(2m), which take a steep trend for noise."""
    sums = window_sum(readings.values - np.median(readings.values), block)
    return (sums[block:] - sums[:-block]) ** 2 / (2 * block)


def _local_deviation(squares: Floats, positions: Floats, size: int, reach: float) -> Floats:
    """Return the noise's standard deviation at each of `size` cells, from the nearby contrasts.

    It is the root of their kernel average within `reach` cells. The profile is flat beyond the
    first and last contrast, and straight across holes.
    """
    stride = max(reach / _PROFILE_POINTS, 1)
    nodes = np.rint(positions / stride).astype(np.intp)
    half = int(reach / stride)
    weights = quartic(np.arange(-half, half + 1) * stride / reach)
    counts = np.bincount(nodes)
    total, mass = (
        np.convolve(column, weights)[half : half + len(counts)][counts > 0]
        for column in (np.bincount(nodes, squares), counts)
    )
    return np.sqrt(np.interp(np.arange(size), counts.nonzero()[0] * stride, total / mass))
