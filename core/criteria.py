"""What "stable" means: each criterion names a signal d and its tolerance Δ."""

from dataclasses import dataclass

from stablewatch.core.errors import SettingError, number, positive


@dataclass(frozen=True)
class Between:
    """The trend stays between `low` and `high`.

    The deviation is measured from the middle of the range.

    >>> Between(65, 80).tolerance
    7.5
    """

    low: float
    high: float

    def __post_init__(self) -> None:
        if number("low", self.low) >= number("high", self.high):
            raise SettingError(f"between needs low below high, not {self.low:g} and {self.high:g}")

    @property
    def reference(self) -> float:
        return (self.low + self.high) / 2

    @property
    def tolerance(self) -> float:
        return (self.high - self.low) / 2


@dataclass(frozen=True)
class Near:
    """The trend stays within `tolerance` of `reference`.

    >>> Near(20.0, 0.5)
    Near(reference=20.0, tolerance=0.5)
    """

    reference: float
    tolerance: float

    def __post_init__(self) -> None:
        number("reference", self.reference)
        positive("tolerance", self.tolerance)


@dataclass(frozen=True)
class Slope:
    """The trend rises or falls by less than `tolerance` per `per` units of time.

    Deviations and bounds are reported per `per` as well.

    >>> Slope(0.01, per=3600)  # 0.01 an hour, for times in seconds
    Slope(tolerance=0.01, per=3600)
    """

    tolerance: float
    per: float = 1

    def __post_init__(self) -> None:
        positive("tolerance", self.tolerance)
        positive("per", self.per)


Criterion = Between | Near | Slope
