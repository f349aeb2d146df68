"""What a calibration says about one window."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Verdict:
    start: int  # the trend point at which the window starts
    deviation: float  # M̂ of that window
    allowance: float  # the part of the bound that is due to the resolution
    upper_bound: float
    p_value: float
    noise: float  # the standard error of d̂
