from dataclasses import dataclass


@dataclass(frozen=True)
class Verdict:
    """What a calibration says about one window or point."""

    start: int  # the trend point, or the one at which the window starts
    deviation: float
    allowance: float  # the part of the bound that is due to the resolution
    bound: float  # on the true deviation: upper for a window, lower for an excursion
    p_value: float
    noise: float  # the standard error of d̂
