"""What a plot of one signal shows, as arrays."""

from dataclasses import dataclass, field

import numpy as np

from stablewatch.core.analysis import Analysis
from stablewatch.core.arrays import Floats
from stablewatch.core.criteria import Signal
from stablewatch.core.terms import Terms
from stablewatch.core.timing import Timeline

_MOST_DOTS = 5000


@dataclass(frozen=True)
class Scene:
    """Each array has a row of times, and then its values."""

    label: str
    signal: Signal
    trend: Floats  # and a third row with the reference, where that is no fixed number
    certified: list[tuple[float, float]] = field(default_factory=list)
    readings: Floats | None = None
    extremes: Floats | None = None  # the lowest and highest, where readings are summed up
    timeline: Timeline | None = None


def label_of(terms: Terms) -> str:
    return f"{terms.name} ({terms.unit})" if terms.unit else terms.name


def scene_of(
    analysis: Analysis,
    terms: Terms,
    window: tuple[float, float] | None,
    timeline: Timeline | None = None,
    most: int = _MOST_DOTS,
) -> Scene:
    recording, estimate = analysis.recording, analysis.estimate
    some = slice(None, None, len(recording.times) // most + 1)
    reference = np.interp(analysis.times, recording.times, recording.reference)
    level = np.where(np.isfinite(estimate.trend.deviation), estimate.trend.level, np.nan)
    return Scene(
        label_of(terms),
        estimate.smoother.signal,
        np.array([analysis.times, level + reference, reference]),
        [window] if window else [],
        np.array([recording.times[some], recording.readings[some]]),
        timeline=timeline,
    )
