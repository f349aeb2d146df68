"""What `stable_periods` returns."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields
from datetime import UTC
from itertools import chain
from typing import Any, Self, overload

import numpy as np

from stablewatch.connectors.items import Samples
from stablewatch.core.criteria import BaselineLevel
from stablewatch.core.errors import SettingError
from stablewatch.core.timing import Time, Timeline, write_time
from stablewatch.monitor.agent.watched import WatchedStream
from stablewatch.monitor.config.units import TimeScale
from stablewatch.monitor.display.export import flattened
from stablewatch.monitor.display.outcomes import outcome
from stablewatch.monitor.display.plots import MOST_PANELS, Panel, fill, panels_of
from stablewatch.monitor.replay.recording import Chunk
from stablewatch.monitor.replay.replaying import Replay
from stablewatch.monitor.watch.events import GroupStable
from stablewatch.monitor.watch.periods import ReportedPeriod


@dataclass(frozen=True)
class StablePeriod:
    """One stable period. Only its `window` is certified; its onset and end are estimates."""

    stream: str
    onset: Time
    end: Time | None  # None if it lasts to the end of the data
    window: tuple[Time, Time]
    at: Time  # when it was decided
    level: float  # the mean over the window; of a group, that of its first channel
    p_value: float
    reason: str | None  # why it ended
    safe_onset: Time = field(kw_only=True)  # a later estimate, which is seldom too early
    baseline: BaselineLevel | None = None  # if the criterion has one; of a group, the first


class StablePeriods(Sequence[StablePeriod]):
    """The periods in order, with a table and a plot."""

    def __init__(self, periods: list[StablePeriod], summary: str, panels: list[Panel]) -> None:
        self._periods = periods
        self._summary = summary
        self._panels = panels

    @classmethod
    def of(
        cls, replay: Replay, chunks: list[Chunk], timeline: Timeline | None, counts_rows: bool
    ) -> Self:
        """Gather what a replay of these chunks has found, with times on the caller's `timeline`.

        If the caller `counts_rows`, the times are whole numbers.
        """
        streams = replay.streams
        scales = {watched.stream: watched.scale for watched in streams}
        periods = [
            _period(period, scales[period.certificate.stream], timeline, counts_rows)
            for period in replay.periods
        ]
        summary = [f"Where {streams[0].goal()}:"]
        summary += [f"{watched.stream}: {outcome(watched)}" for watched in streams]
        panels = [panel for watched in streams[:MOST_PANELS] for panel in _panels(watched, chunks)]
        return cls(periods, "\n".join(summary), panels[:MOST_PANELS])

    @overload
    def __getitem__(self, index: int) -> StablePeriod: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[StablePeriod]: ...
    def __getitem__(self, index: Any) -> Any:
        return self._periods[index]

    def __len__(self) -> int:
        return len(self._periods)

    def __repr__(self) -> str:
        lines = [self._summary]
        for period in self:
            end = "the end" if period.end is None else write_time(period.end)
            lines.append(f"  {write_time(period.onset)} to {end}, at {period.level:.4g}")
        return "\n".join(lines)

    def to_frame(self) -> Any:
        """Return a pandas DataFrame, with a row for each period."""
        import pandas

        nested = "window", "baseline"
        names = [column.name for column in fields(StablePeriod) if column.name not in nested]
        names += ["window_start", "window_end"]
        if any(period.baseline for period in self):
            names += [f"baseline_{column.name}" for column in fields(BaselineLevel)]
        rows = []
        for period in self:
            row = flattened(asdict(period))
            row["window_start"], row["window_end"] = period.window
            rows.append(row)
        return pandas.DataFrame(rows, columns=names)

    def plot(self) -> Any:
        """Draw the readings and the periods.

        Returns:
            The first of matplotlib's axes.

        Raises:
            SettingError: matplotlib is not installed.
        """
        try:
            from matplotlib import pyplot
        except ImportError:
            raise SettingError("plot needs matplotlib; run pip install matplotlib") from None
        figure = pyplot.figure(layout="constrained")
        fill(figure, self._panels)
        return figure.axes[0]


def _period(
    period: ReportedPeriod, scale: TimeScale, timeline: Timeline | None, counts_rows: bool
) -> StablePeriod:
    """Return a period with its times in the caller's kind."""
    if not timeline and scale.dated:
        timeline = Timeline("python", True, None if scale.lacks_zone else UTC)

    def write(time: float) -> Time:
        if counts_rows:
            return round(scale.origin + time)
        return timeline.write(time) if timeline else scale.origin + time

    certificate, ending = period
    holders = (
        certificate.channels.values() if isinstance(certificate, GroupStable) else [certificate]
    )
    baseline = next((holder.baseline for holder in holders if holder.baseline), None)
    return StablePeriod(
        stream=certificate.stream,
        onset=write(certificate.onset),
        end=write(ending.ended) if ending else None,
        window=(write(certificate.window[0]), write(certificate.window[1])),
        at=write(certificate.at),
        level=certificate.level,
        p_value=certificate.p_value,
        reason=ending.reason if ending else None,
        safe_onset=write(certificate.safe_onset),
        baseline=baseline.written(write) if baseline else None,
    )


def _panels(watched: WatchedStream, chunks: list[Chunk]) -> list[Panel]:
    """Return a stream's panels, with the readings themselves in place of their range."""
    panels = panels_of(watched)
    members = watched.config.members_by_name(watched.name)
    if len(panels) < len(members):
        return panels
    batches = [
        item
        for item in chain.from_iterable(chunks)
        if isinstance(item, Samples) and item.stream == watched.stream
    ]
    for index, name in enumerate(watched.engine.channels):
        taken = [batch for batch in batches if members[name].takes(batch)]
        times = np.concatenate([batch.times for batch in taken])
        values = np.concatenate([batch.values for batch in taken])
        picture = panels[index].picture.with_readings(times, values)
        panels[index] = panels[index]._replace(picture=picture)
    return panels
