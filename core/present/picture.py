"""What a plot of one signal shows, as arrays."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from stablewatch.core.arrays import Floats
from stablewatch.core.errors import SettingError
from stablewatch.core.present.wording import Wording
from stablewatch.core.recording.analysis import Analysis
from stablewatch.core.statistics import Statistic
from stablewatch.core.timing import Timeline

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DOTS = 5000


@dataclass(frozen=True)
class Picture:
    """Each array has a row of times, and then its values."""

    label: str
    statistic: Statistic
    trend: Floats  # and a third row with the reference, where that is no fixed number
    certified: list[tuple[float, float]] = field(default_factory=list)  # windows
    readings: Floats | None = None
    extremes: Floats | None = None  # of the short averages that each point of the trend sums up
    timeline: Timeline | None = None
    periods: Sequence[tuple[float, float]] = ()  # around those windows, by estimate
    decisions: Sequence[float] = ()
    is_averaged: bool = False  # whether the trend is mere means

    def with_readings(self, times: Floats, values: Floats) -> "Picture":
        """As dots, in place of their range."""
        some = slice(None, None, len(times) // (10 * _MOST_DOTS) + 1)
        return replace(self, readings=np.array([times[some], values[some]]), extremes=None)

    def plot(self, axes: "Axes | None", title: str = "") -> "Axes":
        try:
            from matplotlib import pyplot

            from stablewatch.core.present.drawing import draw
        except ImportError:
            raise SettingError("plot needs matplotlib; run pip install matplotlib") from None
        axes = axes or pyplot.subplots(figsize=(9, 4), layout="constrained")[1]
        draw(axes, self)
        axes.set_title(textwrap.fill(title, 90), parse_math=False, fontsize="medium")
        axes.legend(frameon=False, ncols=4, loc="upper center", bbox_to_anchor=(0.5, -0.16))
        return axes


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
