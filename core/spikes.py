"""Spikes and jumps in a series. At its end, either would pass for the end of a fall."""

import numpy as np

from stablewatch.core.arrays import Floats

_SPIKE, _JUMP = 4, 3  # standard deviations
_RECENT = 40  # values, from which that is estimated
_FIRST = 20  # which stand in for those at the start
# A result depends on no value further back than this, nor on any more than three ahead but the
# first so many.
REACH, LEAD = _RECENT + 4, _FIRST + 4
# The median size of a second difference of independent normal values.
_USUAL_BEND = 0.6745 * 6**0.5


def without_spikes(values: Floats, resolution: float) -> tuple[Floats, Floats]:
    """A value far from the median of five becomes that median. The last two stay as they are.

    It also returns +1 or −1 where what remains jumps up or down, and 0 elsewhere.

    >>> series = np.array([1.0, 1.1, 0.9, 9.0, 1.0, 1.1, 1.0, 0.9, 1.0, 1.1])
    >>> without_spikes(series, 0)[0][:5].tolist()
    [1.0, 1.1, 0.9, 1.1, 1.0]
    """
    smooth, jumps, count = values.copy(), np.zeros(len(values)), len(values) - 4
    if count < 1:
        return smooth, jumps
    bends = np.abs(values[2:] - 2 * values[1:-1] + values[:-2])
    places = np.arange(count)[:, None]
    recent = (places + np.arange(3 - _RECENT, 3)) % np.maximum(places + 3, min(_FIRST, len(bends)))
    usual = np.sort(bends[recent])[:, _RECENT // 2]
    # One step of the readings is no spike, however still they have stood.
    far, high = np.maximum(np.outer((_SPIKE, _JUMP), usual / _USUAL_BEND), 1.5 * resolution)
    medians = np.sort(values[places + np.arange(5)])[:, 2]
    smooth[2:-2] = np.where(np.abs(values[2:-2] - medians) > far, medians, values[2:-2])
    # Two values against the two before. Neither the usual change nor the latest may explain it.
    changes = smooth[1:] - smooth[:-1]
    latest = changes[np.maximum(places - 1 - np.arange(3), 0)].sum(axis=1) / 3
    rises = (smooth[2:-2] + smooth[3:-1] - smooth[1:-3] - smooth[:-4]) / 2
    surprises = rises - 2 * np.array([np.sort(changes[recent])[:, _RECENT // 2], latest])
    surprises[1] /= 1.5  # for the noise of the latest change
    jumps[2:-2] = (surprises.min(axis=0) > high) * 1.0 - (surprises.max(axis=0) < -high)
    return smooth, jumps
