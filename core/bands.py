"""A confidence band that holds at all times of a stretch at once, by the Rice formula.

The standardised error crosses a level u about `crossings` × exp(−u²/2) times. Averaged over a
variance estimate with ν degrees of freedom, the exponential becomes (1 + u²/ν)^(−ν/2).
"""

import math

import numpy as np

from stablewatch.core.arrays import Floats
from stablewatch.core.trend import Smoother


def chances(smoother: Smoother, span: float) -> float:
    """How many chances the error has, in a stretch this long, to leave a band on either side."""
    crossings = span * smoother.roughness / (2 * math.pi * smoother.bandwidth)
    return 2 * (crossings + 0.5)


def band_width(chances: float, alpha: float, freedom: Floats) -> Floats:
    """u: the band's half-width in standard errors."""
    width: Floats = np.sqrt(freedom * np.expm1(2 * math.log(chances / alpha) / freedom))
    return width


def band_tail(chances: float, width: float, freedom: float) -> float:
    """The chance of leaving a band of this half-width."""
    return min(1.0, chances * math.exp(-freedom / 2 * math.log1p(min(width, 1e100) ** 2 / freedom)))
