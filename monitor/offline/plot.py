"""A picture of one finding: the data and its trend, the slope where that is tested, and M̂."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stablewatch.connectors.parsing.times import SECONDS
from stablewatch.core.analysis import Analysis
from stablewatch.core.arrays import Floats
from stablewatch.core.criteria import Signal
from stablewatch.core.relevant_change import RelevantChangeResult
from stablewatch.core.stable_interval import band_margin
from stablewatch.monitor.display.sentences import p_value, printable
from stablewatch.monitor.offline import report
from stablewatch.monitor.offline.check import CheckResult

_MOST_DOTS = 50_000
_TREND, _BAND, _LIMIT = "#1b2a49", "#e69f00", "#c0392b"
_CERTIFIED, _FIRST, _BEST = "#009e73", "#cc79a7", "#0072b2"


def draw(finding: CheckResult, analysis: Analysis, path: Path) -> None:
    picture = _Picture(finding, analysis)
    sloped, windowed = analysis.estimate.smoother.signal.per is not None, not finding.check.change
    panels = [picture.data, *[picture.slope] * sloped, *[picture.worst] * windowed]
    panels = panels[:1] if finding.check.drift else panels
    figure = Figure(figsize=(11, 1.6 + 2.4 * len(panels)), layout="constrained")
    axes = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for panel, each in zip(panels, axes, strict=True):
        panel(each)
        picture.mark(each)
        each.spines[["top", "right"]].set_visible(False)
    axes[-1].set_xlabel(picture.time_label, parse_math=False)
    outcome = f"{report.verdict(finding)}, p {p_value(finding.result.p_value)}"
    title = report.headline(finding).replace(
        printable(finding.file), printable(Path(finding.file).name), 1
    )
    figure.suptitle(f"{title}\n{outcome}", parse_math=False)
    entries = {
        label: handle
        for each in axes
        for handle, label in zip(*each.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=130)


class _Picture:
    """Draws the panels, on one time axis."""

    def __init__(self, finding: CheckResult, analysis: Analysis) -> None:
        self._finding, self._analysis = finding, analysis
        self._signal = analysis.estimate.smoother.signal
        self._trend = analysis.estimate.trend
        self._known = np.where(np.isfinite(self._trend.deviation), 0, np.nan)
        scale, recording = finding.scale, analysis.recording
        self._origin = (
            float(recording.times[0])
            if scale.dated or scale.origin or recording.times[0] > 1e8
            else 0
        )
        self._unit, self.time_label = 1.0, "time"
        if scale.unit:
            seconds = recording.span * SECONDS[scale.unit]
            unit = next((each for each in ("d", "h", "min") if seconds > 5 * SECONDS[each]), "s")
            self._unit, self.time_label = SECONDS[unit] / SECONDS[scale.unit], f"time ({unit})"
        if self._origin:
            self.time_label += f" since {scale.write_time(self._origin)}"
        self._x = self._place(analysis.times)

    def _place(self, times: Floats) -> Floats:
        return (times - self._origin) / self._unit

    def data(self, axes: Axes) -> None:
        recording, signal = self._analysis.recording, self._signal
        some = slice(None, None, len(recording.times) // _MOST_DOTS + 1)
        times, readings = self._place(recording.times[some]), recording.readings[some]
        axes.plot(times, readings, ".", color="0.72", ms=2.5, rasterized=True, label="readings")
        reference = np.interp(self._analysis.times, recording.times, recording.reference)
        level = self._trend.level + reference + self._known
        axes.plot(self._x, level, color=_TREND, lw=1.2, label="trend")
        if signal.per is None and not signal.spread:
            self._limits(axes, signal, reference + signal.centre)
            self._band(axes, level)
        axes.set_ylabel(printable(self._finding.check.value or "value"), parse_math=False)

    def slope(self, axes: Axes) -> None:
        slope = self._trend.signal + self._known
        axes.plot(self._x, slope, color=_TREND, lw=1.2)
        self._limits(axes, self._signal, np.zeros(len(slope)))
        self._band(axes, slope)
        # A transient may be a thousand times as steep as the tolerance.
        reach = 3 * max(self._signal.tolerance, abs(self._finding.result.deviation))
        low, high = axes.get_ylim()
        axes.set_ylim(max(low, -reach), min(high, reach))
        rate = self._finding.check.rate
        assert rate
        axes.set_ylabel(f"{'relative ' * rate.relative}slope per {str(rate).partition('/')[2]}")

    def worst(self, axes: Axes) -> None:
        worst, tolerance = self._analysis.worst, self._signal.tolerance
        shown = np.where(np.isfinite(worst), worst, np.nan)
        axes.plot(self._x[: len(worst)], shown, color=_TREND, lw=1.2, marker="." * (len(worst) < 3))
        axes.axhline(tolerance, color=_LIMIT, ls="--", lw=1)
        low, high = min(float(worst.min()), 0), max(tolerance, float(worst.min()))
        axes.set_ylim(low * 1.1, min(axes.get_ylim()[1], high + 2 * (high - low)))
        axes.set_ylabel(r"$\hat M$: largest deviation in" + "\nthe window starting here")

    def mark(self, axes: Axes) -> None:
        result, duration = self._finding.result, self._finding.duration
        if isinstance(result, RelevantChangeResult):
            marks = [
                (result.onset, 0.0, "first outside", _FIRST, ""),
                (result.peak, 0, "peak", _BEST, ""),
            ]
        else:
            marks = [
                (result.best_onset, duration, "first near-best window (an estimate)", _BEST, "//")
            ]
            if result.window:
                start, end = result.window
                marks.append((start, end - start, "certified window", _CERTIFIED, ""))
        for time, length, label, colour, hatch in marks:
            if time is None:
                continue
            start, end = self._place(np.array([time, time + length]))
            if start == end:
                axes.axvline(start, color=colour, label=label)
            else:
                style = {"fill": not hatch, "hatch": hatch, "alpha": 0.5 if hatch else 0.25}
                axes.axvspan(start, end, color=colour, lw=0, label=label, **style)  # type: ignore[arg-type]

    def _band(self, axes: Axes, curve: Floats) -> None:
        margin = band_margin(self._analysis)
        label = f"{1 - self._finding.check.alpha:.0%} band"
        # The band is wide beside a step, and must not set the scale.
        axes.set_ylim(axes.get_ylim())
        axes.fill_between(
            self._x, curve - margin, curve + margin, color=_BAND, alpha=0.3, lw=0, label=label
        )

    def _limits(self, axes: Axes, signal: Signal, centre: Floats) -> None:
        for side in (signal.side,) if signal.side else (-1, 1):
            limit = centre + side * signal.tolerance
            axes.plot(self._x, limit, color=_LIMIT, ls="--", lw=1, label="tolerance")
