"""Student's t quantiles, of which a regular stream needs the same few again and again."""

from functools import lru_cache

import numpy as np

from stablewatch.core.arrays import Floats


@lru_cache(maxsize=4096)
def t_quantile(freedom: float, tail: float) -> float:
    """What is exceeded with the chance `tail`."""
    from scipy.special import stdtrit  # slower to import than all of numpy

    return -float(stdtrit(freedom, tail))


def t_quantiles(freedom: Floats, tail: float) -> Floats:
    from scipy.special import stdtrit

    edges = (freedom[1:] != freedom[:-1]).nonzero()[0] + 1
    if not len(edges):
        return np.full(len(freedom), t_quantile(float(freedom[0]), tail))
    firsts = np.append(0, edges)
    return np.repeat(-stdtrit(freedom[firsts], tail), np.diff(firsts, append=len(freedom)))
