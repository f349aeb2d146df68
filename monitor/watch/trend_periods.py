"""Finds where certified periods begin and end in the trend, at one bandwidth or several."""

import math

import numpy as np

from stablewatch.core import extremal, ladder
from stablewatch.core.arrays import Floats, Mask
from stablewatch.core.defaults import Preferred
from stablewatch.core.estimate import Estimate
from stablewatch.core.minimax import OneLook
from stablewatch.core.noise import Readings, noise_profile
from stablewatch.core.scatter import window_scatter
from stablewatch.core.sequential import least_bounds, sequential_test, window_bounds
from stablewatch.core.tuning import DEFAULT_TUNING
from stablewatch.core.verdict import Verdict
from stablewatch.monitor.watch.buffer import RollingBuffer
from stablewatch.monitor.watch.events import ChannelSummary, EndReason, Event, Stable
from stablewatch.monitor.watch.periods import Periods, Position
from stablewatch.monitor.watch.settings import Settings
from stablewatch.monitor.watch.trend import RollingTrend


class TrendPeriods(Periods):
    """What the rungs find counts in the order in which the cells decide it."""

    def __init__(self, settings: Settings, buffer: RollingBuffer, trends: list[RollingTrend]):
        super().__init__(settings, buffer, trends[0])
        self._trends = trends
        spare = settings.horizon_steps - self._length
        self._lull = min(2 * settings.smoother.margin, spare + 1)  # points between two batches

    @property
    def newest(self) -> int:
        trend = self._trends[self._rung]
        return trend.points - 1 + trend.margin

    def look(self, judged: int, at: float) -> list[Event]:
        events: list[Event] = []
        cursor, complete = judged, self._buffer.complete
        while cursor < complete:
            if self.onset is None and (found := self._search(cursor)):
                cursor, self._rung, start, verdict = found
                begin = start + self._trends[self._rung].margin
                if not self._is_refused(range(begin, begin + self._length + 1)):
                    events.append(self._certificate(start, verdict, at))
            elif self.onset is not None and (ending := self._find_end(cursor)):
                cursor, cell, reason = ending
                events += self.end(cell, at, reason)
            else:
                break
        self._note_in_lulls(judged)
        return events

    def review(self, judged: int, for_status: bool) -> None:
        if self.onset is None and (for_status or self.best_bound >= self._tolerance):
            self._search(
                judged if self.best_bound >= self._tolerance else self._buffer.complete - 1
            )
        self._note_in_lulls(judged)
        for each in self._trends if for_status else ():
            each.forget_errors()

    def quiet_until(self) -> int:
        if self.onset is not None:
            return 0
        rungs = enumerate(self._trends)
        return min(
            self._first_hope(n, each) + self._length + 1 + 2 * each.margin for n, each in rungs
        )

    def next_decision(self, known: int) -> int:
        complete = self._buffer.complete
        if self.onset is not None and self._settings.metric == "training":
            return 0
        for each in self._trends:
            each.reach(known)
        try:
            if self.onset is not None:
                return (self._find_end(complete) or [known + 1])[0]
            if not (hopes := [each for each in self._screened[1] if each > complete]):
                hopes = self._screen(max(self._screened[0], complete), known)
            return min(hopes, default=known + 1)
        finally:
            for each in self._trends:
                each.reach(complete)

    def conclude(self) -> None:
        self._note_closest(self._buffer.complete)

    def position(self) -> Position | None:
        trend, length = self._trends[0 if self.onset is None else self._rung], self._length
        if not trend.points:
            return None
        starts = {each: self._stretch_start(each, each.points) for each in self._trends}
        missing = {each: length + 1 - (each.points - since) for each, since in starts.items()}
        # A finer rung whose whole window is inside has failed for its noise, and tells no time.
        steps = min(n for each, n in missing.items() if n > 0 or each is trend)
        discarded, first = 0.0, trend.points - 1 - length
        if self._settings.rules.can_discard and first >= 0:
            discarded = float(trend.discarded(first, trend.points, length)[1][0])
        wait, since = steps * trend.smoother.step, trend.time_of(starts[trend])
        signal = float(trend.curve(trend.points - 1, trend.points).signal[0])
        deviation, is_tested = trend.newest_deviation(), missing[trend] <= 0
        return Position(deviation, signal, since, wait, is_tested, discarded, self.verdict)

    def certify(self, begin: float, end: float) -> ChannelSummary | None:
        for rung, trend in enumerate(self._trends):
            start, stop = (cell - trend.margin for cell in self._buffer.cells_over(begin, end))
            if start < self._first_start(trend) or stop > trend.points:
                continue
            length = stop - start - 1
            worst = self._eligible_worst(trend, start, stop, length)
            if (verdict := self._test(rung, start, worst, length)).bound < self._tolerance:
                return ChannelSummary(
                    mean=trend.level(start, stop),
                    uncertainty=trend.estimate(start, stop).uncertainty_of_mean(self._budget.alpha),
                    deviation=verdict.deviation,
                    upper_bound=verdict.bound,
                    tolerance=self._tolerance,
                    p_value=verdict.p_value,
                    discarded=int(trend.discarded(start, stop, length)[0][0]),
                )
        return None

    def _first_start(self, trend: RollingTrend) -> int:
        return max(self._earliest - trend.margin, self._buffer.first)

    def _stretch_start(self, trend: RollingTrend, stop: int) -> int:
        return max(trend.stretch_start(stop), self._earliest - trend.margin)

    def _first_hope(self, rung: int, trend: RollingTrend) -> int:
        """The first start of a window that is not whole yet, and may still be certified."""
        start = max(self._stretch_start(trend, trend.points), trend.points - self._length)
        if start > trend.points - self._length or start < 0:
            trend.forget_errors()
            return start
        # A whole window is within the tolerance, so it is the noise that stands in the way.
        budget = ladder.budget_of(rung, self._budget) if len(self._trends) > 1 else self._budget
        bounds = least_bounds(trend.estimate(start, trend.points), self._length, budget)
        return start + int(np.append(self._may_pass(bounds), True).argmax())

    def _screen(self, judged: int, known: int) -> list[int]:
        """The cells that complete a window which may be certified, in the first run of such.

        It errs on the hopeful side, and leaves the decision to a look.
        """
        length, resolution = self._length, self._buffer.least_resolution
        insides = np.zeros((len(self._trends), known + 2 - judged), bool)  # from `judged` on
        for trend, inside in zip(self._trends, insides, strict=True):
            first = max(judged - 2 * trend.margin - length, self._first_start(trend))
            if trend.points - first > length:
                worst = trend.smoother.worst(trend.curve(first, trend.points), length)
                inside[-len(worst) - 1 : -1] = worst < self._tolerance
        anywhere = np.logical_or.reduce(insides)
        hopes: list[int] = []
        for start, stop in (
            (np.flatnonzero(anywhere[1:] != anywhere[:-1]) + 1).reshape(-1, 2).tolist()
        ):
            for rung, trend in enumerate(self._trends):
                if len(cells := insides[rung, start:stop].nonzero()[0] + judged + start):
                    first, points = (
                        cells[0] - length - 1 - 2 * trend.margin,
                        cells[-1] - 2 * trend.margin,
                    )
                    budget = (
                        ladder.budget_of(rung, self._budget) if len(insides) > 1 else self._budget
                    )
                    estimate = trend.estimate(first, points, resolution)
                    found = window_bounds(estimate, length, budget, bursts=False)
                    hopes += (cells[0] + self._may_pass(found.rounded).nonzero()[0]).tolist()
            if hopes:
                known = judged + stop - 1
                break
        self._screened = known, hopes
        return hopes

    def _note_in_lulls(self, judged: int) -> None:
        lag = 2 * self._trends[0].margin
        if max(judged - lag, 0) // self._lull != max(self._buffer.complete - lag, 0) // self._lull:
            self._note_closest(judged)

    def _note_closest(self, judged: int) -> None:
        """Windows outside the tolerance matter only for `best_bound`, and are tested in batches."""
        for rung, trend in enumerate(self._trends):
            cursor = max(judged - 2 * trend.margin, 0)
            first = max(cursor + 1 - self._lull - self._length, self._first_start(trend))
            if self.best_bound > self._tolerance and trend.points - first > self._length:
                worst = self._eligible_worst(trend, first, trend.points, self._length)
                worst[worst < self._tolerance] = np.inf
                if worst.min() < self.best_bound:
                    self._note(self._test(rung, first, worst, self._length))

    def _find_end(self, judged: int) -> tuple[int, int, EndReason] | None:
        """The cells that it takes to tell, the cell at which the period ends, and why.

        The coarsest rung ends it on leaving the tolerance. A finer one that certified it ends it
        too, but only on leaving by more than its margin of error, so that noise does not.
        """
        own, coarsest = self._trends[self._rung], self._trends[0]
        # Earlier points of the coarsest rung rest on what came before the certified window.
        after = self._through + 1 - own.margin
        found = [self._fault(max(judged - 2 * coarsest.margin, after))]
        cursor, limit = judged - 2 * own.margin, self._tolerance + self._margin
        if self._rung and own.may_exceed(limit, cursor, own.points):
            deviation = own.deviations(cursor)
            if (certain := np.isfinite(deviation) & (deviation > limit)).any():
                point = cursor + int(certain.argmax())
                first = max(after, self._buffer.first + own.back)
                inside = np.flatnonzero(own.deviations(first)[: point - first] <= self._tolerance)
                crossing = first + (int(inside[-1]) + 1 if len(inside) else 0)
                found.append((point + 2 * own.margin + 1, crossing + own.margin, "outside"))
        # A bandwidth that the user gave says that what is faster is noise.
        if self._settings.chosen or isinstance(self._settings.bandwidth, Preferred):
            stop = min([own.points + 2 * own.margin, *(each[0] for each in found if each)])
            found.append(self._departure(judged, stop))
        return min(filter(None, found), default=None)

    def _departure(self, start: int, stop: int) -> tuple[int, int, EndReason] | None:
        """The same, from the first of these cells at which the newest readings are outside."""
        if start >= stop or not (found := self._newest.departure(start, stop, self._budget)):
            return None
        return found[0] + 1, max(found[1], self._through + 1), "outside"

    def _fault(self, cursor: int) -> tuple[int, int, EndReason] | None:
        settings, trend = self._settings, self._trends[0]
        first, stop = cursor - self._length, trend.points
        if cursor >= stop:
            return None
        has_discards = settings.rules.can_discard and self._buffer.has_discards(first)
        if not (
            trend.may_exceed(self._tolerance, cursor, stop) or settings.max_noise or has_discards
        ):
            return None
        deviation = trend.deviations(cursor)
        faults: dict[EndReason, Mask] = {"outside": deviation > self._tolerance}
        if settings.max_noise:
            scatter, _ = window_scatter(trend.estimate(first, stop), self._length, self._budget)
            faults["noise"] = scatter > settings.max_noise
        if has_discards:
            _, share = trend.discarded(first, stop, self._length)
            faults["artefacts"] = share > settings.rules.max_discarded
        found = [(int(each.argmax()), reason) for reason, each in faults.items() if each.any()]
        if not found:
            return None
        offset, reason = min(found, key=lambda fault: fault[0])
        cell = cursor + offset + trend.margin
        return cell + trend.margin + 1, cell, reason if math.isfinite(deviation[offset]) else "gap"

    def _eligible_worst(self, trend: RollingTrend, start: int, stop: int, length: int) -> Floats:
        """M̂, but infinite for windows with too much scatter or too many artefacts."""
        settings = self._settings
        worst = trend.smoother.worst(trend.curve(start, stop), length)
        if settings.max_noise:
            _, scatter = window_scatter(trend.estimate(start, stop), length, self._budget)
            worst = np.where(scatter < settings.max_noise, worst, np.inf)
            self.scatter = float(scatter[-1]) if scatter[-1] >= settings.max_noise else None
        if settings.rules.can_discard and self._buffer.has_discards(start):
            _, share = trend.discarded(start, stop, length)
            worst = np.where(share <= settings.rules.max_discarded, worst, np.inf)
        return worst

    def _search(self, judged: int) -> tuple[int, int, int, Verdict] | None:
        """The first certified window: the cells that decide it, its rung, start and verdict."""
        settings, length, found = self._settings, self._length, []
        for rung, trend in enumerate(self._trends):
            oldest = (
                judged - 2 * trend.margin - length if settings.calibration == "sequential" else 0
            )
            first = max(oldest, self._first_start(trend))
            if trend.points - first <= length:
                continue
            common = trend.points - 1 - length, first + length + 1
            is_plain = not (settings.signal.spread or settings.max_noise) and common[0] < common[1]
            if is_plain and trend.largest(*common) >= self._tolerance:
                continue
            worst = self._eligible_worst(trend, first, trend.points, length)
            if worst.min() >= self._tolerance:
                continue
            verdict = self._test(rung, first, worst, length)
            self.verdict = self.verdict if rung else verdict
            self._note(verdict)
            if verdict.bound < self._tolerance:
                start = first + verdict.start
                found.append((start + length + 1 + 2 * trend.margin, rung, start, verdict))
        return min(found, default=None)

    def _test(self, rung: int, first: int, worst: Floats, length: int) -> Verdict:
        settings, trend, budget = self._settings, self._trends[rung], self._budget
        estimate = trend.estimate(first, first + len(worst) + length)
        if settings.calibration != "sequential":
            cells = estimate.cells
            filled = np.flatnonzero(cells.counts)
            positions = filled + cells.offsets[filled]
            means = Readings(cells.counts[filled], positions, cells.values[filled])
            noise = noise_profile(estimate, means, length, DEFAULT_TUNING)
            options = settings.alpha, settings.calibration, DEFAULT_TUNING, settings.seed
            return OneLook(estimate, noise, *options).best_window(worst)
        if len(self._trends) == 1:
            return sequential_test(estimate, length, budget, np.isfinite(worst), earliest=True)

        def finer(start: int) -> list[Estimate]:
            starts = {
                each: first + start + trend.margin - each.margin
                for each in self._trends[rung + 1 :]
            }
            return [each.estimate(own, own + length + 1) for each, own in starts.items()]

        floor = ladder.floor_from(finer, length, budget, max(self._tolerance, self.best_bound))
        budget = ladder.budget_of(rung, budget)
        return sequential_test(
            estimate, length, budget, np.isfinite(worst), earliest=True, floor=floor
        )

    def _certificate(self, start: int, verdict: Verdict, at: float) -> Stable:
        settings, trend = self._settings, self._trends[self._rung]
        stop, since = start + self._length + 1, self._stretch_start(trend, start)
        for each in self._trends:
            each.forget_errors()
        first = max(since, stop - 1 - settings.horizon_steps, self._buffer.first)
        worst = trend.smoother.worst(trend.curve(first, stop), self._length)
        bandwidth, shift = trend.smoother.bandwidth, trend.margin
        closeness = extremal.default_closeness(
            verdict.noise, bandwidth / settings.horizon, settings.duration / bandwidth
        )
        best = first + extremal.first_near_optimal(worst, closeness, self._tolerance)
        window = range(start + shift, stop + shift)
        return self._begin(verdict, at, window, (since + shift, best + shift), bandwidth)
