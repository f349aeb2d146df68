"""Cuts a batch into long runs that a watch can take at once, and single samples between them."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stablewatch.core.arrays import Floats, Mask
from stablewatch.core.errors import LARGEST
from stablewatch.monitor.watch.events import Event
from stablewatch.monitor.watch.intake.cleaning import DISCARDS, Ruling
from stablewatch.monitor.watch.sampling import Sampler

FEW = 48  # samples, which are taken sooner one by one
# So much stays in the processor's cache.
_MOST_SAMPLES, _MOST_CELLS = 32_768, 4096


class _Piece(NamedTuple):
    """A run whose looks are still to come, or else a single sample."""

    first: int
    last: int
    ruling: Ruling | None = None  # of a single one, if the artefact rules have seen it already


class BatchTaker:
    """Samples of one stream, which it takes as far as it is told to."""

    def __init__(self, sampler: Sampler, columns: Floats, in_steps: bool = False) -> None:
        """`columns` has rows of times, readings and references."""
        self._sampler, self._columns, self._times = sampler, columns, columns[0]
        self._in_steps, self._pieces = in_steps, self._cut()
        self._piece = next(self._pieces, None)

    def next_stop(self, at_any_look: bool) -> int:
        """The first sample that may bring an event, or a look. Their number if none is left."""
        if not self._piece:
            return len(self._times)
        first, last, _ = self._piece
        if first == last:
            return first
        time = self._sampler.tracker.next_stop(at_any_look)
        return first + int(self._times[first:last].searchsorted(time))

    def take_until(self, stop: int) -> list[Event]:
        events: list[Event] = []
        sampler = self._sampler
        while self._piece and self._piece.first < stop:
            first, last, ruling = self._piece
            if first == last:
                time, reading, reference = self._columns[:, first].tolist()
                events += sampler.take_one(time, reading, reference, ruling)
            else:
                time = float(self._times[min(stop - 1, last)])
                events += sampler.noted(sampler.tracker.look_until(time))
                if last >= stop:
                    break
                sampler.tracker.end_run()
            self._piece = next(self._pieces, None)
        return events

    def _cut(self) -> Iterator[_Piece]:
        """Each piece depends on the state that the one before has left."""
        times = self._times
        disorder = (np.flatnonzero(times[1:] <= times[:-1]) + 1).tolist()
        cuts = sorted({*disorder, *range(0, len(times), _MOST_SAMPLES), len(times)})
        for start, stop in pairwise(cuts):
            is_long = stop - start >= FEW
            while start < stop and not (is_long and times[start] > self._sampler.latest):
                yield _Piece(start, start)
                start += 1
            if start < stop:
                yield from self._in_order(start, self._columns[:, start:stop])

    def _in_order(self, start: int, columns: Floats) -> Iterator[_Piece]:
        sampler, times = self._sampler, columns[0]
        is_kept, is_skipped, rulings = _judged(sampler, *columns[:2])
        [kept] = is_kept.nonzero()
        # A run ends before a sample that may break the stretch.
        breaks = ~(is_kept | is_skipped)
        breaks[kept[1:][np.diff(times[kept]) > (harmless := sampler.harmless_gap)]] = True
        stops, done = [*breaks.nonzero()[0].tolist(), len(times)], 0
        while done < len(times):
            stop = stops[bisect_left(stops, done)]
            is_fit = stop - done >= FEW and is_kept[done] and sampler.harmless_gap >= harmless
            run = kept[:0]
            if is_fit and sampler.continues(float(times[done])):
                end = times[done] + _MOST_CELLS * sampler.tracker.buffer.step
                run = kept[slice(*kept.searchsorted([done, min(stop, times.searchsorted(end))]))]
            if len(run) < 2:
                yield _Piece(start + done, start + done, rulings.get(done, "keep"))
                done += 1
                continue
            stop = int(run[-1]) + 1
            left_out = (done + is_skipped[done:stop].nonzero()[0]).tolist()
            discarded = [float(times[each]) for each in left_out if each in rulings]
            own = columns[:, run] if left_out else columns[:, done:stop]
            sampler.note_run(own, discarded, Counter(rulings.get(e, "nan") for e in left_out))
            if self._in_steps or times[stop - 1] >= sampler.tracker.next_look:
                sampler.tracker.begin_run(*own)
                yield _Piece(start + done, start + stop - 1)
            else:
                sampler.tracker.buffer.extend(*own)
            done = stop


def _judged(
    sampler: Sampler, times: Floats, readings: Floats
) -> tuple[Mask, Mask, dict[int, Ruling]]:
    """Which are kept, which are left out without a break, and why. None of them may be late."""
    is_kept = (sampler.lowest < readings) & (readings < LARGEST)
    is_skipped = np.isnan(readings) & (sampler.settings.nan == "skip")
    rulings: dict[int, Ruling] = {}
    if sampler.cleaner:
        [usable] = is_kept.nonzero()
        for place, ruling in sampler.cleaner.judge_many(times[usable], readings[usable]).items():
            rulings[index := int(usable[place])] = ruling
            is_kept[index], is_skipped[index] = False, ruling in DISCARDS
    if sampler.standstill:
        [believed] = is_kept.nonzero()
        stuck = believed[sampler.standstill.judge_many(times[believed], readings[believed])]
        rulings |= dict.fromkeys(stuck.tolist(), "flatline")
        is_kept[stuck] = False
    return is_kept, is_skipped, rulings
