"""The tuning values of the one-off tests."""

from dataclasses import dataclass
from numbers import Integral
from typing import Literal

from stablewatch.core.errors import SettingError, one_of, positive
from stablewatch.core.timing import as_length


@dataclass(frozen=True)
class Tuning:
    """Replaces the defaults that docs/method.md describes. Lengths are in the unit of the times.

    >>> Tuning.paper().folds
    'random'
    """

    folds: Literal["blocks", "random"] = "blocks"  # what cross-validation leaves out
    variance: Literal["second", "first"] = "second"  # the order of the differences
    block: int | Literal["paper"] | None = None  # m, in samples
    variance_bandwidth: float | Literal["paper"] | None = None  # τ
    gumbel_block: float | None = None  # ρ
    closeness: float | Literal["paper"] | None = None  # φ, in the unit of the tolerance
    draws: int | None = None  # of the Gaussian calibration
    screen: bool = True  # whether to leave out windows that are much noisier than the rest

    def __post_init__(self) -> None:
        one_of("folds", self.folds, ("blocks", "random"))
        one_of("variance", self.variance, ("second", "first"))
        for name in ("block", "variance_bandwidth", "gumbel_block", "closeness", "draws"):
            value = getattr(self, name)
            if name in ("variance_bandwidth", "gumbel_block") and value != "paper":
                object.__setattr__(self, name, value := as_length(name, value))
            if value is None or (value == "paper" and name not in ("gumbel_block", "draws")):
                continue
            positive(name, value)
            if name in ("block", "draws") and not (isinstance(value, Integral) and value <= 10**5):
                raise SettingError(f"{name} must be a whole number up to 100000, not {value}")

    @staticmethod
    def paper() -> "Tuning":
        """The rules behind the paper's tables."""
        return Tuning("random", "first", "paper", "paper", closeness="paper", screen=False)


DEFAULT_TUNING = Tuning()
