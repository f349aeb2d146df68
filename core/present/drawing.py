"""Draws a picture with matplotlib. Green stands for a certificate, and for nothing else."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stablewatch.core.arrays import Floats
from stablewatch.core.present.picture import Picture

TREND, LIMIT, CERTIFIED, DECIDED = "#1b2a49", "#c0392b", "#009e73", "#8e44ad"
Place = Callable[[Floats], Any]


def draw(axes: Axes, picture: Picture, place: Place | None = None) -> None:
    """`place` puts times on the axis. By default they stand as the caller wrote them."""
    place = place or _callers_axis(axes, picture)
    times, level, reference = picture.trend
    if picture.readings is not None:
        dots = place(picture.readings[0]), picture.readings[1]
        axes.plot(*dots, ".", color="0.72", ms=2.5, rasterized=True, label="readings")
    if picture.extremes is not None:
        label = "range of short averages"
        axes.fill_between(place(times), *picture.extremes, color="0.8", lw=0, label=label)
    name = "mean" if picture.is_averaged else "trend"
    axes.plot(place(times), level, color=TREND, lw=1.2, label=name)
    limits = []
    if not picture.statistic.is_change:
        limits = [reference + each for each in picture.statistic.limits if each is not None]
    for number, limit in enumerate(limits):
        label = "" if number else "tolerance"
        axes.plot(place(times), limit, color=LIMIT, ls="--", lw=1, label=label)
    for number, ends in enumerate(picture.certified):
        label = "" if number else "certified window"
        axes.axvspan(*place(np.array(ends)), color=CERTIFIED, alpha=0.3, lw=0, label=label)
    for number, ends in enumerate(picture.periods):
        label = "" if number else "stable period (an estimate)"
        axes.axvspan(*place(np.array(ends)), color=CERTIFIED, alpha=0.13, lw=0, label=label)
    for number, moment in enumerate(place(np.array(picture.decisions, float))):
        axes.axvline(moment, color=DECIDED, lw=1.2, label="" if number else "decided")
    axes.set_ylabel(picture.label, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    _fit(axes, picture, limits)


def add_legend(figure: Figure) -> None:
    """One for all its panels."""
    entries = {
        label: handle
        for each in figure.axes
        for handle, label in zip(*each.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=4, frameon=False)


def _fit(axes: Axes, picture: Picture, limits: list[Floats]) -> None:
    """Spikes must not squeeze the tolerance out of sight, so they may leave the picture."""
    level = picture.trend[1]
    values = level if picture.readings is None else picture.readings[1]
    values = values[np.isfinite(values) & (values > 0 if picture.statistic.relative else True)]
    if not len(values):
        return
    scale = np.log if picture.statistic.relative else np.asarray
    quantiles = scale(np.quantile(values, [0, 0.01, 0.25, 0.75, 0.99, 1]))
    least, low, lower_quartile, upper_quartile, high, most = quantiles.tolist()
    ends = [end for limit in limits for end in (np.nanmin(limit), np.nanmax(limit))]
    low, high = min([low, *ends]), max([high, *ends])
    reach = high - low
    if limits and picture.statistic.tolerance:
        reach = min(reach, 8 * picture.statistic.tolerance)
        low = max(low, min(lower_quartile, *ends) - reach)
        high = min(high, max(upper_quartile, *ends) + reach)
    low, high = min(low, max(least, low - reach / 3)), max(high, min(most, high + reach / 3))
    view = np.array([low, high]) + 0.06 * (high - low) * np.array([-1, 1])
    if picture.statistic.relative:
        axes.set_yscale("log")
        if high - low < 2:  # too narrow for powers of ten
            axes.yaxis.set_major_locator(ticker.MaxNLocator(6))
            axes.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
            axes.yaxis.set_minor_locator(ticker.NullLocator())
    if high > low:
        axes.set_ylim(*(np.exp(view) if picture.statistic.relative else view))


def _callers_axis(axes: Axes, picture: Picture) -> Place:
    timeline = picture.timeline
    if not (timeline and timeline.is_dated):
        axes.set_xlabel("time (s)" if timeline else "time")
        return np.asarray
    locator = dates.AutoDateLocator(tz=timeline.zone)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, timeline.zone))  # type: ignore[no-untyped-call]
    return lambda times: (times * 1e6).astype("datetime64[us]")
