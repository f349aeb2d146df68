"""What a plot of one signal shows, as arrays."""

from dataclasses import dataclass, field

import numpy as np

from stablewatch.core.arrays import Floats
from stablewatch.core.present.wording import Wording
from stablewatch.core.recording.analysis import Analysis
from stablewatch.core.statistics import Statistic
from stablewatch.core.timing import Timeline

_MOST_DOTS = 5000


@dataclass(frozen=True)
class Picture:
    """Each array has a row of times, and then its values."""

    label: str
    statistic: Statistic
    trend: Floats  # and a third row with the reference, where that is no fixed number
    certified: list[tuple[float, float]] = field(default_factory=list)
    readings: Floats | None = None
    extremes: Floats | None = None  # the lowest and highest, where readings are summed up
    timeline: Timeline | None = None


def label_of(wording: Wording) -> str:
    return f"{wording.name} ({wording.unit})" if wording.unit else wording.name


def picture_of(
    analysis: Analysis,
    wording: Wording,
    window: tuple[float, float] | None,
    timeline: Timeline | None = None,
    most: int = _MOST_DOTS,
) -> Picture:
    recording, estimate = analysis.recording, analysis.estimate
    some = slice(None, None, len(recording.times) // most + 1)
    reference = np.interp(analysis.times, recording.times, recording.reference)
    level = np.where(np.isfinite(estimate.trend.deviation), estimate.trend.level, np.nan)
    return Picture(
        label_of(wording),
        estimate.smoother.statistic,
        np.array([analysis.times, level + reference, reference]),
        [window] if window else [],
        np.array([recording.times[some], recording.readings[some]]),
        timeline=timeline,
    )
