"""Defaults and checks that the one-off test and the live watch share."""

from numbers import Integral
from typing import Literal, get_args

from stablewatch.core.criteria import Criterion, Drift, Rate
from stablewatch.core.errors import SettingError, number, one_of

Calibration = Literal["sequential", "gaussian", "gumbel"]
NanRule = Literal["skip", "block"]

# Times that differ by less than this share of a grid step or gap limit count as equal, so that
# rounding in shifted or rescaled times decides nothing.
TIME_FUZZ = 1e-4
# With fewer samples per bandwidth, trend and noise cannot be told apart.
FEWEST_PER_BANDWIDTH = 3
_ENOUGH_PER_BANDWIDTH = 4


class Preferred(float):
    """A length from a preset, which gives way where the samples are too far apart for it."""


def check_test(criterion: object, alpha: object, calibration: object, seed: object) -> None:
    if not (isinstance(seed, Integral) and int(seed) >= 0):
        raise SettingError(f"seed must be a whole number from 0 up, not {seed!r}")
    if not isinstance(criterion, Criterion):
        names = ", ".join(kind.__name__ for kind in get_args(Criterion))
        raise SettingError(f"criterion must be one of {names}, not {criterion!r}")
    one_of("calibration", calibration, get_args(Calibration))
    check_alpha("alpha", alpha, calibration)
    if isinstance(criterion, Drift) and calibration != "sequential":
        raise SettingError(f"a drift needs the sequential calibration, not {calibration}")


def check_drift(criterion: Criterion, **others: object) -> None:
    """Refuse the settings that rest on a smoothed trend."""
    given = [name for name, value in others.items() if value and not isinstance(value, Preferred)]
    if given and isinstance(criterion, Drift):
        raise SettingError(f"a drift is an average over its window, and takes no {given[0]}")


def check_alpha(name: str, alpha: object, calibration: object) -> None:
    smallest = 1e-4 if calibration == "gaussian" else 1e-12
    if not smallest <= number(name, alpha) < 0.5:
        raise SettingError(
            f"{name} must be at least {smallest:g} and below 0.5 "
            f"with the {calibration} calibration, not {alpha}"
        )


def default_bandwidth(criterion: Criterion, duration: float) -> float:
    """Slopes are noisier than levels, so they are averaged over longer."""
    return duration / (2 if isinstance(criterion, Rate) else 5)


def widest_rung(preferred: float, criterion: Criterion, duration: float) -> float:
    """Of the ladder around a preset's bandwidth: twice that, if the duration is long enough."""
    return float(min(max(default_bandwidth(criterion, duration), preferred), 2 * preferred))


def is_too_slow(interval: float, bandwidth: float) -> bool:
    return interval * FEWEST_PER_BANDWIDTH > bandwidth * (1 + TIME_FUZZ)


def fitting_bandwidth(preferred: float, duration: float, interval: float) -> float:
    """The preferred one if samples this far apart allow it, else one that they do allow."""
    if not is_too_slow(interval, preferred) or is_too_slow(interval, duration):
        return float(preferred)
    return min(_ENOUGH_PER_BANDWIDTH * float(f"{interval:.3g}"), duration)


def default_max_gap(bandwidth: float, interval: float, preferred: float | None = None) -> float:
    """Half a bandwidth, or two missed samples on a slow stream, but no more than a bandwidth.

    A ladder around a `preferred` bandwidth bridges no more than that one would.
    """
    return min(bandwidth, max((preferred or bandwidth) / 2, 3.5 * interval))


def check_max_gap(max_gap: object, bandwidth: float) -> None:
    if max_gap is not None and not 0 < number("max_gap", max_gap) <= bandwidth:
        raise SettingError(
            f"max_gap must be greater than 0 and at most the bandwidth ({bandwidth:g}), "
            f"not {max_gap}"
        )


def nan_rule(criterion: Criterion, nan: NanRule | None) -> NanRule:
    """NaN from a sensor is a missing reading, but NaN in a loss, watched by slope, is a fault."""
    if nan is None:
        return "block" if isinstance(criterion, Rate) else "skip"
    one_of("nan", nan, get_args(NanRule))
    return nan
