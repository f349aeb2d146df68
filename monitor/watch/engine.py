"""One stream's watch, as the agent, a group and `Watch` drive it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stablewatch.connectors.saving import Saved
from stablewatch.core.arrays import Floats, as_samples
from stablewatch.core.criteria import BaselineLevel
from stablewatch.core.defaults import MANY_NANS
from stablewatch.core.errors import LARGEST, DataError
from stablewatch.core.noise.estimate import Verdict
from stablewatch.core.present.picture import Picture, label_of
from stablewatch.core.present.wording import Wording
from stablewatch.core.recording.references import known_curve
from stablewatch.core.sensor.error_values import error_value_note
from stablewatch.core.sensor.late_readings import SECOND_SENSOR
from stablewatch.core.timing import Timeline
from stablewatch.monitor.watch import migration
from stablewatch.monitor.watch.batches import FEW, BatchTaker
from stablewatch.monitor.watch.events import Event, Withdrawal
from stablewatch.monitor.watch.intake.baseline import KnownBaseline
from stablewatch.monitor.watch.intake.cleaning import Drop
from stablewatch.monitor.watch.intake.overview import Overview
from stablewatch.monitor.watch.interface import Period, Rows
from stablewatch.monitor.watch.sampling import Sampler
from stablewatch.monitor.watch.search.skipping import SkippingTracker
from stablewatch.monitor.watch.settings import Settings
from stablewatch.monitor.watch.state import FORMAT, Parts, load_parts, save_parts
from stablewatch.monitor.watch.view import charts
from stablewatch.monitor.watch.view.assessment import status_of
from stablewatch.monitor.watch.view.forecast import Approach, DrawsByTime
from stablewatch.monitor.watch.view.status import Status

_APPROACHING = ("outside", "settling", "too_noisy", "too_coarse")


class StreamEngine:
    """Drives the sampler of one stream, shows what it has found, and saves it.

    This is the `Engine` of a `Watch`, and the `ChannelView` of each channel of a group. Those two
    protocols describe its methods.
    """

    def __init__(self, settings: Settings, is_timed: bool = False) -> None:
        self.sampler = Sampler(settings)
        self.update = self.sampler.update  # bound here, to save a call for each sample
        self.is_timed = is_timed  # whether its times are known to be seconds
        self._wording: Wording | None = None
        self._draws: DrawsByTime = {}  # of the forecast, as of the latest look

    # Taking samples

    def columns(self, times: ArrayLike, values: ArrayLike, setpoints: ArrayLike | None) -> Floats:
        """Check a batch, and return it as rows of times, readings and references."""
        moments, readings = as_samples(times, values)
        references = known_curve(self.sampler.reference_curve(setpoints) or setpoints, moments)
        readings = np.where(np.abs(references) < LARGEST, readings, references)
        return np.array([moments, readings, references])

    def update_many(
        self, times: ArrayLike, values: ArrayLike, setpoints: ArrayLike | None
    ) -> list[Event]:
        """Take a batch, and return the events that its samples would give one by one."""
        sampler = self.sampler
        columns = self.columns(times, values, setpoints)
        if sampler.buffer.hold:
            reports = columns.T.tolist()
            return [event for report in reports for event in sampler.take_report(*report)]
        return BatchTaker(sampler, columns).take_until(columns.shape[1])

    def take(self, rows: Rows) -> list[Event]:
        _, times, values, setpoints = rows
        if not self.sampler.settings.has_setpoint:
            setpoints = ()  # they are learning rates
        if len(times) == 1:
            return self.update(times[0], values[0], *setpoints)
        if len(times) < FEW and self.sampler.is_plain:
            return [*chain.from_iterable(map(self.update, times, values))]
        return self.update_many(times, values, setpoints if len(setpoints) else None)

    def take_counts(self, drops: Counter[Drop]) -> int:
        sampler = self.sampler
        if sampler.uncounted_drops:
            drops.update(sampler.uncounted_drops)
            sampler.uncounted_drops.clear()
        looks = sampler.tracker.looks
        sampler.tracker.looks = 0
        return looks

    def hold_until(self, time: float) -> list[Event]:
        return self.sampler.hold_until(time)

    def release(self) -> None:
        if hold := self.sampler.buffer.hold:
            hold.release()

    def flush(self) -> list[Event]:
        return self.sampler.noted(self.tracker.flush(self.latest, self.latest))

    def reset(self) -> list[Event]:
        baseline = self.sampler.buffer.baseline
        if baseline and baseline.state.mean is None:
            baseline.use(None)
        self.release()
        return self.tracker.interrupt(self.latest, self.latest, "reset")

    def withdraw(self, reason: Withdrawal) -> list[Event]:
        return self.tracker.withdraw(self.latest, reason)

    def use_baseline(self, known: KnownBaseline | None) -> None:
        if baseline := self.sampler.buffer.baseline:
            baseline.use(known)

    # What the sampler knows

    @property
    def tracker(self) -> SkippingTracker:
        return self.sampler.tracker

    @property
    def asked(self) -> Settings:
        return self.sampler.asked

    @property
    def settings(self) -> Settings:
        return self.sampler.settings

    @property
    def bandwidth(self) -> float:
        return self.sampler.bandwidth

    @property
    def latest(self) -> float:
        return self.sampler.state.latest

    @property
    def reported(self) -> float:
        hold = self.sampler.buffer.hold
        return hold.reported if hold else self.sampler.state.latest

    @property
    def samples(self) -> int:
        return self.sampler.state.samples

    @property
    def causes(self) -> Counter[str]:
        return self.sampler.state.causes

    @property
    def doubts(self) -> list[str]:
        causes = self.causes
        error_values = self.sampler.error_values
        many = self.settings.rules.max_discarded * self.samples
        doubts = []
        if error_values and error_values.state.found is not None:
            doubts.append(error_value_note(error_values.state.found))
        if causes["second_sensor"] > many:
            doubts.append(SECOND_SENSOR)
        if causes["nan"] > many and self.settings.nan == "discard":
            doubts.append(MANY_NANS)
        return doubts

    @property
    def restarts(self) -> int:
        return self.sampler.state.restarts

    @property
    def passes(self) -> list[int]:
        return self.sampler.state.passes

    @property
    def certificates(self) -> list[Event]:
        return self.sampler.certificates

    @property
    def interval(self) -> float:
        return self.sampler.buffer.interval

    @property
    def overview(self) -> Overview:
        return self.sampler.buffer.overview

    @property
    def baseline(self) -> KnownBaseline | None:
        baseline = self.sampler.buffer.baseline
        return baseline.known if baseline else None

    @property
    def baseline_level(self) -> BaselineLevel | None:
        return self.sampler.buffer.baseline_level

    @property
    def timeline(self) -> Timeline | None:
        return self.sampler.timeline

    @timeline.setter
    def timeline(self, timeline: Timeline | None) -> None:
        self.sampler.timeline = timeline

    def gap_limit(self) -> float:
        return self.sampler.gap_limit()

    # Showing it

    @property
    def channels(self) -> dict[str, "StreamEngine"]:
        return {self.settings.name: self}

    @property
    def wording(self) -> Wording:
        is_timed = self.is_timed or bool(self.timeline)
        return self._wording or Wording.of(self.asked.criterion, is_timed)

    @wording.setter
    def wording(self, wording: Wording) -> None:
        self._wording = wording

    @property
    def status(self) -> Status:
        sampler = self.sampler
        state = sampler.state
        status = status_of(
            sampler.settings,
            sampler.tracker,
            latest=state.latest,
            reading=state.reading,
            samples=state.samples,
            dropped=state.dropped,
        )
        if sampler.standstill and sampler.standstill.state.stuck:
            status = replace(status, still_since=sampler.standstill.state.since)
        # Even the best window's margin alone would fill the tolerance.
        best = sampler.tracker.search.best
        is_ruled_out = best is not None and best.bound - best.deviation >= status.tolerance > 0
        return status._with(
            wording=self.wording,
            approach=self._approach(status),
            is_metric=bool(sampler.settings.metric),
            is_ruled_out=is_ruled_out,
            doubts=self.doubts,
        )

    def _approach(self, status: Status) -> Approach | None:
        """Return what a forecast is made from, for a stream that is on its way to a certificate."""
        # A loss levels off more slowly than the forecast's curves, which held a third of the time.
        if self.settings.metric:
            return None
        if not (self.tracker.state.unbroken and status.state in _APPROACHING):
            return None
        return Approach.of(self.settings, self.sampler.buffer, self._draws)

    @property
    def best(self) -> Verdict | None:
        self.tracker.catch_up()
        return self.tracker.search.best

    def periods(self) -> list[Period]:
        recent = self.tracker.periods.state
        periods: list[Period] = [*sorted({*recent.past, *self.overview.state.periods})]
        if recent.onset is not None:
            periods.append((recent.onset, None))
        return periods

    def moved(self, onset: float) -> float | None:
        return self.tracker.periods.moved(onset)

    def whole_run(self) -> Floats:
        self.tracker.catch_up()
        return charts.whole_run(self.sampler.buffer)

    def latest_means(self) -> Floats:
        _, means, *_ = self.sampler.buffer.readings()
        return np.asarray(means)

    def picture(self, periods: Sequence[Period], certificates: Sequence[Event]) -> Picture:
        run = self.whole_run()
        if not run.size:
            raise DataError("there are no samples to draw")
        spans = [(onset, run[0, -1] if end is None else end) for onset, end in periods]
        onsets = {onset for onset, _ in periods}
        shown = [event for event in certificates if event.onset in onsets]
        return Picture(
            label=label_of(self.wording),
            statistic=self.settings.statistic,
            trend=run[:3],
            certified=[event.window for event in shown],  # type: ignore[attr-defined]
            extremes=run[3:],
            timeline=self.timeline,
            periods=spans,
            decisions=[event.at for event in shown],
            is_averaged=True,
        )

    def sketch(self) -> dict[str, Any]:
        return charts.sketch(self.tracker)

    def chart(self) -> dict[str, Any]:
        return charts.chart(self.tracker)

    # Saving it

    def snapshot(self) -> Saved:
        self.tracker.prepare_to_save()
        return {"format": FORMAT, "settings": self.asked.fingerprint, **save_parts(self._parts())}

    def restore(self, saved: Mapping[str, Any]) -> None:
        sampler = self.sampler
        sampler.asked = sampler.given.with_ladder()
        if not migration.is_of(saved, sampler.asked):
            # A stream keeps the one bandwidth that a preset gave it in an earlier release.
            sampler.asked = sampler.given
        with migration.reading(saved, sampler.asked) as current:
            sampler.fit_to(current["watch.interval"])
            load_parts(self._parts(), current)
            sampler.tracker.resume()

    def _parts(self) -> Parts:
        """Return all that remembers something, by the names under which it is stored."""
        sampler = self.sampler
        return {
            "watch": sampler,
            "error_values": sampler.error_values,
            "late": sampler.late_readings,
            "cleaner": sampler.cleaner,
            "standstill": sampler.standstill,
            **sampler.tracker.parts(),
        }
