"""The Gumbel calibration: the extreme-value limit of the largest error on a set of points."""

import math
from dataclasses import dataclass

import numpy as np

from stablewatch.core.arrays import Floats, Indices
from stablewatch.core.settings import TIME_FUZZ


@dataclass(frozen=True)
class GumbelLaw:
    """The largest error is about `noise` × (a + G/a), for a standard Gumbel variable G."""

    noise: float
    centring: float  # a

    def critical_value(self, alpha: float) -> float:
        quantile = -math.log(-math.log1p(-alpha))
        return self.noise * (self.centring + quantile / self.centring)

    def tail(self, room: float) -> float:
        if not self.noise:
            return float(room <= 0)
        statistic = self.centring * (room / self.noise - self.centring)
        return -math.expm1(-math.exp(min(-statistic, 50)))


def default_block(bandwidth: float, span: float, roughness: float) -> float:
    """ρ = √h on the unit interval, enlarged where ℓ would fall below 1."""
    return max(math.sqrt(bandwidth * span), 2 * math.pi * math.exp(0.5) * bandwidth / roughness)


def gumbel_law(
    points: Indices, noise: Floats, *, bandwidth: float, block: float, roughness: float
) -> GumbelLaw:
    """The law over `points`, whose standard errors are `noise`. Lengths are in grid steps."""
    level = 2 * math.log(roughness * block / (2 * math.pi * bandwidth))  # ℓ²
    stride = block + 2 * bandwidth
    starts: list[int] = []
    for component in np.split(np.arange(len(points)), np.flatnonzero(np.diff(points) > 1) + 1):
        blocks = max(int((len(component) - 1) / stride + TIME_FUZZ), 1)
        starts.extend(component[0] + round(stride * i + TIME_FUZZ) for i in range(blocks))
    largest = float(noise.max())
    if not largest:
        return GumbelLaw(0.0, math.sqrt(level))
    shares = np.maximum(noise[starts] / largest, 1e-3)
    effective = max(float(np.exp(-level / 2 * (shares**-2 - 1)).sum()), 1)  # W
    return GumbelLaw(largest, math.sqrt(level + 2 * math.log(effective)))
