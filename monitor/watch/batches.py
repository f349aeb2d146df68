"""Cuts a batch into long runs that a watch can take at once, and single samples between them."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Mapping
from itertools import pairwise
from typing import Protocol

import numpy as np

from stablewatch.core.arrays import Floats
from stablewatch.core.errors import LARGEST
from stablewatch.core.standstill import Standstill
from stablewatch.monitor.watch.cleaning import DISCARDS, Cleaner, Ruling
from stablewatch.monitor.watch.events import Event
from stablewatch.monitor.watch.settings import Settings

FEW = 48  # samples, which are taken sooner one by one
# So much stays in the processor's cache.
_MOST_SAMPLES, _MOST_CELLS = 32_768, 4096


class Taker(Protocol):
    """A stream's engine."""

    settings: Settings
    cleaner: Cleaner | None
    standstill: Standstill | None
    latest: float
    lowest: float
    harmless_gap: float

    def continues(self, time: float) -> bool: ...

    def take_one(
        self, time: float, reading: float, reference: float, ruling: Ruling | None = None
    ) -> list[Event]: ...

    def take_run(
        self, columns: Floats, discarded: list[float], skipped: Mapping[str, int]
    ) -> list[Event]: ...


def take_many(engine: Taker, columns: Floats) -> list[Event]:
    """`columns` has rows of times, readings and references."""
    times, events, done = columns[0], [], 0
    disorder = (np.flatnonzero(times[1:] <= times[:-1]) + 1).tolist()
    cuts = sorted({*disorder, *range(0, len(times), _MOST_SAMPLES), len(times)})
    for start, stop in pairwise(cuts):
        if stop - start >= FEW:
            events += _one_by_one(engine, columns[:, done:start])
            while start < stop and times[start] <= engine.latest:
                events += _one_by_one(engine, columns[:, start : start + 1])
                start += 1
            events += _in_order(engine, columns[:, start:stop])
            done = stop
    return events + _one_by_one(engine, columns[:, done:])


def _one_by_one(engine: Taker, columns: Floats) -> list[Event]:
    return [event for sample in columns.T.tolist() for event in engine.take_one(*sample)]


def _in_order(engine: Taker, columns: Floats) -> list[Event]:
    """None of these is late, so the artefact rules can judge them all beforehand."""
    times, readings, _ = columns
    is_kept = (engine.lowest < readings) & (readings < LARGEST)
    is_skipped = np.isnan(readings) & (engine.settings.nan == "skip")
    rulings: dict[int, Ruling] = {}
    if engine.cleaner:
        [usable] = is_kept.nonzero()
        for place, ruling in engine.cleaner.judge_many(times[usable], readings[usable]).items():
            rulings[index := int(usable[place])] = ruling
            is_kept[index], is_skipped[index] = False, ruling in DISCARDS
    if engine.standstill:
        [believed] = is_kept.nonzero()
        stuck = believed[engine.standstill.judge_many(times[believed], readings[believed])]
        rulings |= dict.fromkeys(stuck.tolist(), "flatline")
        is_kept[stuck] = False
    [kept] = is_kept.nonzero()
    # A run ends before a sample that may break the stretch.
    breaks = ~(is_kept | is_skipped)
    breaks[kept[1:][np.diff(times[kept]) > (harmless := engine.harmless_gap)]] = True
    stops = [*breaks.nonzero()[0].tolist(), len(times)]

    events: list[Event] = []
    done = 0
    while done < len(times):
        stop = stops[bisect_left(stops, done)]
        is_fit = stop - done >= FEW and is_kept[done] and engine.harmless_gap >= harmless
        if not (is_fit and engine.continues(float(times[done]))):
            time, reading, reference = columns[:, done].tolist()
            events += engine.take_one(time, reading, reference, rulings.get(done, "keep"))
            done += 1
            continue
        reach = times.searchsorted(
            times[done] + _MOST_CELLS * engine.settings.smoother.step, "right"
        )
        run = kept[slice(*kept.searchsorted([done, min(stop, reach)]))]
        stop = int(run[-1]) + 1
        left_out = (done + is_skipped[done:stop].nonzero()[0]).tolist()
        discarded = [float(times[each]) for each in left_out if each in rulings]
        causes = Counter[str](rulings.get(each, "nan") for each in left_out)
        events += engine.take_run(
            columns[:, run] if left_out else columns[:, done:stop], discarded, causes
        )
        done = stop
    return events
