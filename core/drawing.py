"""Draws a scene with matplotlib. Green stands for a certificate, and for nothing else."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stablewatch.core.arrays import Floats
from stablewatch.core.scene import Scene

TREND, LIMIT, CERTIFIED = "#1b2a49", "#c0392b", "#009e73"
Place = Callable[[Floats], Any]


def draw(axes: Axes, scene: Scene, place: Place | None = None) -> None:
    """`place` puts times on the axis. By default they stand as the caller wrote them."""
    place = place or _callers_axis(axes, scene)
    times, level, reference = scene.trend
    if scene.readings is not None:
        dots = place(scene.readings[0]), scene.readings[1]
        axes.plot(*dots, ".", color="0.72", ms=2.5, rasterized=True, label="readings")
    if scene.extremes is not None:
        label = "lowest to highest"
        axes.fill_between(place(times), *scene.extremes, color="0.8", lw=0, label=label)
    axes.plot(
        place(times),
        level,
        color=TREND,
        lw=1.2,
        label="trend" if scene.extremes is None else "mean",
    )
    signal, limits = scene.signal, []
    if signal.per is None and not signal.spread:
        sides = [signal.side] if signal.side else [-1, 1]
        limits = [reference + signal.centre + side * signal.tolerance for side in sides]
    for number, limit in enumerate(limits):
        label = "_" * number + "tolerance"
        axes.plot(place(times), limit, color=LIMIT, ls="--", lw=1, label=label)
    for number, ends in enumerate(scene.certified):
        label = "_" * number + "certified"
        axes.axvspan(*place(np.array(ends)), color=CERTIFIED, alpha=0.25, lw=0, label=label)
    axes.set_ylabel(scene.label, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    _fit(axes, scene, limits)


def add_legend(figure: Figure) -> None:
    """One for all its panels."""
    entries = {
        label: handle
        for each in figure.axes
        for handle, label in zip(*each.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=4, frameon=False)


def _fit(axes: Axes, scene: Scene, limits: list[Floats]) -> None:
    """Spikes must not squeeze the tolerance out of sight, so they may leave the picture."""
    level = scene.trend[1]
    values = level if scene.readings is None else scene.readings[1]
    values = values[np.isfinite(values) & (values > 0 if scene.signal.relative else True)]
    if not len(values):
        return
    scale = np.log if scene.signal.relative else np.asarray
    spread = scale(np.quantile(values, [0, 0.01, 0.25, 0.75, 0.99, 1]))
    ends = [end for limit in limits for end in (np.nanmin(limit), np.nanmax(limit))]
    low, high = min([spread[1], *ends]), max([spread[4], *ends])
    reach = high - low
    if limits and scene.signal.tolerance:
        reach = min(reach, 8 * scene.signal.tolerance)
        low = max(low, min(spread[2], *ends) - reach)
        high = min(high, max(spread[3], *ends) + reach)
    low, high = (
        min(low, max(spread[0], low - reach / 3)),
        max(high, min(spread[5], high + reach / 3)),
    )
    view = np.array([low, high]) + 0.06 * (high - low) * np.array([-1, 1])
    if scene.signal.relative:
        axes.set_yscale("log")
        if high - low < 2:  # too narrow for powers of ten
            axes.yaxis.set_major_locator(ticker.MaxNLocator(6))
            axes.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
            axes.yaxis.set_minor_locator(ticker.NullLocator())
    if high > low:
        axes.set_ylim(*(np.exp(view) if scene.signal.relative else view))


def _callers_axis(axes: Axes, scene: Scene) -> Place:
    timeline = scene.timeline
    if not (timeline and timeline.is_dated):
        axes.set_xlabel("time (s)" if timeline else "time")
        return np.asarray
    locator = dates.AutoDateLocator(tz=timeline.zone)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, timeline.zone))  # type: ignore[no-untyped-call]
    return lambda times: (times * 1e6).astype("datetime64[us]")
