"""The statistics: arrays in, results out. The names below are public; the modules are not."""

from stablewatch.core.criteria import Between, Near, Slope
from stablewatch.core.errors import DataError, SettingError
from stablewatch.core.stable_interval import StableIntervalResult, stable_interval_test

__all__ = [
    "Between",
    "DataError",
    "Near",
    "SettingError",
    "Slope",
    "StableIntervalResult",
    "stable_interval_test",
]
