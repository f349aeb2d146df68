"""Picture files: what `watch --plot` and `check --plot` share, and the former itself."""

import importlib.util
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from stablewatch.connectors.parsing.times import SECONDS
from stablewatch.core.arrays import Floats
from stablewatch.core.errors import SettingError
from stablewatch.core.present.picture import Picture, label_of
from stablewatch.monitor.agent.watched import WatchedStream
from stablewatch.monitor.config.units import TimeScale
from stablewatch.monitor.display.sentences import printable

log = logging.getLogger(__name__)

_KINDS = (".png", ".svg", ".pdf")
_MOST_PANELS = 12


def check_picture(path: Path) -> None:
    """Before the work, so that a long run does not end without its picture."""
    if path.suffix.lower() not in _KINDS:
        raise SettingError(f"--plot must end in one of {', '.join(_KINDS)}, not {path}")
    if not path.parent.is_dir():
        raise SettingError(f"--plot: there is no folder {path.parent}")
    if not importlib.util.find_spec("matplotlib"):
        raise SettingError("--plot needs matplotlib; run pip install matplotlib")


class TimeAxis(NamedTuple):
    """Times from an origin, in a unit that suits their span."""

    origin: float
    unit: float
    label: str

    @classmethod
    def of(cls, scale: TimeScale, column: str, first: float, last: float) -> Self:
        origin = first if scale.dated or scale.origin or first > 1e8 else 0.0
        size, label = 1.0, printable(column) or "time"
        if scale.unit:
            seconds = (last - first) * SECONDS[scale.unit]
            unit = next((each for each in ("d", "h", "min") if seconds > 5 * SECONDS[each]), "s")
            size, label = SECONDS[unit] / SECONDS[scale.unit], f"time ({unit})"
        return cls(origin, size, label + f" since {scale.write_time(origin)}" * bool(origin))

    def place(self, times: Floats) -> Floats:
        return (times - self.origin) / self.unit


def draw_runs(streams: Sequence[WatchedStream], path: Path) -> None:
    """A panel for each channel of each stream."""
    from matplotlib.figure import Figure

    from stablewatch.core.present.drawing import add_legend, draw

    panels = [(each, name) for each in streams for name in each.engine.channels]
    if len(panels) > _MOST_PANELS:
        log.warning("%s has the first %d of %d signals", path, _MOST_PANELS, len(panels))
    runs = [(w, n, w.engine.channels[n].whole_run()) for w, n in panels[:_MOST_PANELS]]
    if not (runs := [each for each in runs if each[2].size]):
        log.warning("there are no samples to draw in %s", path)
        return
    figure = Figure(figsize=(11, 1.2 + 2.8 * len(runs)), layout="constrained")
    for axes, (watched, name, run) in zip(
        figure.subplots(len(runs), squeeze=False)[:, 0], runs, strict=True
    ):
        wording, settings = watched.wording[name], watched.engine.channels[name].settings
        periods = [
            (onset, run[0, -1] if end is None else end) for onset, end in watched.engine.periods()
        ]
        axis = TimeAxis.of(
            watched.scale, watched.clock.column, float(np.floor(run[0, 0])), run[0, -1]
        )
        label = printable(label_of(wording))
        draw(
            axes, Picture(label, settings.statistic, run[:3], periods, extremes=run[3:]), axis.place
        )
        count = f"{watched.periods or 'no'} stable period{'s' * (watched.periods != 1)}"
        goal = f"{wording.name} {wording.goal()} for {wording.span(settings.duration)}"
        title = f"{printable(watched.stream[-60:])}: {count}\n{printable(goal)}"
        axes.set_title(title, parse_math=False, fontsize="medium")
        axes.set_xlabel(axis.label, parse_math=False)
    add_legend(figure)
    figure.savefig(path, dpi=130)
