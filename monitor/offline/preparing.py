"""Readies a file's samples for a one-off test: one pass of the clock, and no artefacts."""

import dataclasses
import logging

import numpy as np

from stablewatch.core.arrays import Indices, Mask
from stablewatch.core.errors import DataError
from stablewatch.core.recording.samples import FEWEST_SAMPLES
from stablewatch.core.sensor.standstill import StuckRule, without_standstills
from stablewatch.monitor.offline.loading import Loaded
from stablewatch.monitor.watch.intake.cleaning import DISCARDS, Cleaner, Rules
from stablewatch.monitor.watch.intake.schedule import Schedule

log = logging.getLogger(__name__)


def one_pass(data: Loaded) -> Loaded:
    """Where the clock goes back for good, the later pass replaces what it overlaps.

    No window may reach across that seam. Rows in no order at all are left for the test to sort.
    """
    times = data.times
    cuts = (np.flatnonzero(np.diff(times) < 0) + 1).tolist()
    keep, values = np.ones(len(times), dtype=bool), data.values.copy()
    if len(cuts) <= len(times) / 20:
        for cut in cuts:
            overlapped = keep[:cut] & (times[:cut] >= times[cut])
            caught_up = np.flatnonzero(times[cut:] > times[cut - 1])
            late = int(caught_up[0]) if len(caught_up) else len(times) - cut
            if late == 1 or (late < FEWEST_SAMPLES and 2 * late < overlapped.sum()):
                keep[cut : cut + late] = False  # a few late samples
            elif overlapped.any() and times[:cut][overlapped].min() <= times[cut:].max():
                keep[:cut] &= ~overlapped
                values[cut] = np.inf
    kept = _only(dataclasses.replace(data, values=values), keep)
    if dropped := len(times) - len(np.unique(kept.times)):
        log.warning("%s: left out %d samples at times that come again", data.name, dropped)
    return kept


def after(data: Loaded, length: float) -> Loaded:
    later = data.times >= data.times.min() + length
    if not later.any():
        raise DataError(f"the recording ends within the {length:g} that after leaves out")
    return _only(data, later)


def scheduled(data: Loaded, below_lr: float | None) -> Loaded:
    """No window may reach across a step of the learning rate, or hold one that is too high."""
    schedule, values = Schedule(), data.values.copy()
    for row, rate in enumerate(data.setpoints.tolist()):
        if schedule.steps_to(rate) or not schedule.is_below(below_lr):
            values[row] = np.inf
    if below_lr and not np.isfinite(values).any():
        raise DataError(f"no learning rate under {100 * below_lr:g}% of its peak is logged")
    return dataclasses.replace(data, values=values)


def cleaned(data: Loaded, rules: Rules, duration: float) -> tuple[Loaded, int]:
    """The samples that the rules keep, and how many they discard. Faults become infinite."""
    if not rules.needs_cleaner:
        return data, 0
    data = _only(data, np.argsort(data.times, kind="stable"))
    [finite] = np.isfinite(data.values).nonzero()
    rulings = Cleaner(rules).judge_many(data.times[finite], data.values[finite])
    discarded, refused = np.zeros((2, len(data.times)), bool)
    refused[finite[[*rulings]]] = True
    discarded[finite[[place for place, ruling in rulings.items() if ruling in DISCARDS]]] = True
    # A discarded sample blocks its windows where the duration up to it has had too many.
    firsts, stops = np.searchsorted(data.times, data.times - duration), np.arange(len(refused)) + 1
    totals = np.append(0, np.cumsum(discarded))
    expected = np.maximum(stops - firsts, np.median(stops - firsts))
    excessive = discarded & (totals[stops] - totals[firsts] > rules.max_discarded * expected)
    faulty = excessive | (refused & ~discarded)
    marked = dataclasses.replace(data, values=np.where(faulty, np.inf, data.values))
    return _only(marked, ~discarded | excessive), int(discarded.sum())


def live(data: Loaded, rule: StuckRule) -> tuple[Loaded, float | None]:
    """Marks what a stuck sensor has sent as faults, and tells when its longest standstill began."""
    values, since = without_standstills(data.times, data.values, rule)
    return dataclasses.replace(data, values=values), since


def _only(data: Loaded, chosen: Mask | Indices) -> Loaded:
    setpoints = data.setpoints[chosen] if len(data.setpoints) else data.setpoints
    times, values = data.times[chosen], data.values[chosen]
    return dataclasses.replace(data, times=times, values=values, setpoints=setpoints)
