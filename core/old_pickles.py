"""Reads the pickles of earlier releases, which name classes that have moved or gone."""

import sys
from typing import Any

from stablewatch.core import criteria, trend
from stablewatch.core.noise import estimate
from stablewatch.core.present.picture import Picture
from stablewatch.core.statistics import SlopeStatistic, SpreadStatistic, Statistic


class _Attributes:
    """Only holds what the pickle says."""


class Scene(Picture):
    """That of a result, whose statistic had no kinds."""

    def __setstate__(self, pickled: dict[str, Any]) -> None:
        own = vars(pickled.pop("signal"))
        kind = SpreadStatistic if own.pop("spread") else SlopeStatistic if own["per"] else Statistic
        vars(self).update(pickled, statistic=kind(**own))


def add_former_names() -> None:
    sys.modules["stablewatch.core.scene"] = sys.modules[__name__]
    sys.modules["stablewatch.core.verdict"] = estimate
    vars(criteria)["Signal"] = vars(trend)["Smoother"] = _Attributes
