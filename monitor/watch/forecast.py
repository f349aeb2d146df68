"""When a stream that is settling will be certified, and at which level it will end up."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from stablewatch.core import rounding
from stablewatch.core.approach import DRAWS, Curves, fit_approach
from stablewatch.core.arrays import Floats
from stablewatch.core.cells import Cells
from stablewatch.core.drift_lines import LONGEST
from stablewatch.core.errors import LARGEST
from stablewatch.core.estimate import window_deviation
from stablewatch.core.sequential import Budget
from stablewatch.core.terms import Terms
from stablewatch.monitor.watch.buffer import RollingBuffer
from stablewatch.monitor.watch.drift_prospects import drift_waits
from stablewatch.monitor.watch.history import means_of, thinned
from stablewatch.monitor.watch.prospects import Noise, certificate_times
from stablewatch.monitor.watch.settings import Settings

_POINTS = 60  # that are fitted, at most
_RANGE = 0.05, 0.5, 0.95
_WIDEST = 6  # the ratio of a range's ends that still says something
_MISFIT = 0.08  # of the wait, and of the way that is left
_LATEST = 20  # cells

Draws = tuple[Floats, Floats]


@dataclass(frozen=True)
class Forecast:
    """Estimates, each with a range that is meant to hold nine times in ten."""

    wait: float | None  # until a certificate; None where it is heading for none
    wait_range: tuple[float, float] | None
    level: float  # the final one
    level_range: tuple[float, float]

    def describe(self, terms: Terms, span: Callable[[float], str]) -> str:
        low, high = map(terms.number, self.level_range)
        text = f"heading for {terms.level(self.level)}" + f" ({low} to {high})" * (low != high)
        if self.wait is not None and self.wait_range:
            wait, soonest, last = (_roughly(span(each)) for each in (self.wait, *self.wait_range))
            text = f"a certificate in {wait} ({soonest} to {last}), {text}"
        return f"estimate: {text}"


def _roughly(length: str) -> str:
    return re.sub(r"^[\d.]+", lambda number: f"{float(f'{float(number[0]):.2g}'):.12g}", length)


@dataclass(frozen=True)
class Approach:
    """What a forecast is made from. The work waits until one is asked for."""

    settings: Settings
    place: tuple[float, int]  # the start of the stretch, and its complete cells
    rows: Floats  # of the stretch, as in a history
    cells: Cells  # the latest
    resolution: rounding.Resolution
    watched: float
    known: dict[tuple[float, int], Draws | None]  # by place: what the last fit gave

    @classmethod
    def of(cls, settings: Settings, buffer: RollingBuffer, known: dict[Any, Any]) -> Self:
        rows = np.hstack([buffer.history.rows, buffer.unarchived()])
        span = settings.window_steps + 2 * settings.smoother.margin
        span = LONGEST if settings.is_drift else span
        cells = buffer.cells(max(buffer.complete - span, buffer.first), buffer.complete)
        own = rows[:, rows[1] >= buffer.origin * rows[0]]
        return cls(
            settings,
            (buffer.origin, buffer.complete),
            own,
            cells,
            buffer.resolution,
            buffer.watched,
            known,
        )

    def forecast(self, least: float) -> Forecast | None:
        """No certificate can come sooner than in `least`."""
        if self.place not in self.known:
            self.known.clear()
            self.known[self.place] = self._draws()
        if not (draws := self.known[self.place]):
            return None
        finals, waits = draws
        if np.median(waits) <= self.settings.every:  # by the curves it is due, or overdue
            return None
        low, level, high = np.quantile(finals, _RANGE).tolist()
        soonest, wait, last = np.quantile(
            np.maximum(waits, least), _RANGE, method="nearest"
        ).tolist()
        if last <= _WIDEST * soonest < np.inf:
            return Forecast(wait, (soonest, last), level, (low, high))
        return Forecast(None, None, level, (low, high)) if soonest == np.inf else None

    @property
    def _now(self) -> float:
        return self.place[0] + self.place[1] * self.settings.smoother.step

    def _draws(self) -> Draws | None:
        """Final levels and waits, one of each for each curve that fits."""
        rows, _ = thinned(self.rows, self.settings.smoother.step, _POINTS)
        times, readings, references, *_ = means_of(rows)
        if not (curves := fit_approach(times, readings - references, rows[0])):
            return None
        rng, settings = np.random.default_rng(0), self.settings
        budget, now = settings.budget(settings.alpha, self.watched), self._now
        if settings.is_drift:
            waits = drift_waits(settings.signal, curves, self.cells, now, self.resolution, budget)
        else:
            waits = certificate_times(settings, curves, self._noise(curves, budget), now, rng) - now
        # Looks are some time apart, and no real signal follows the curves exactly.
        waits += settings.every * rng.random(DRAWS) / (1 + 3 * settings.hurries)
        left = np.abs(curves.final - curves.at(np.array([self._now]))[0])
        doubt = (_MISFIT * left + curves.noise) * rng.standard_normal(DRAWS)
        waits = np.maximum(waits, 0) * np.exp(_MISFIT * rng.standard_normal(DRAWS))
        return curves.final + references[-1] + doubt, waits

    def _noise(self, curves: Curves, budget: Budget) -> Noise:
        """Of the latest cells around the curves."""
        settings, cells, step = self.settings, self.cells, self.settings.smoother.step
        times = self._now + (np.arange(-len(cells.counts), 0) + cells.offsets) * step
        middle = np.median(curves.at(np.maximum(times, curves.start)), axis=1)
        own = cells._replace(
            counts=cells.counts * (times >= curves.start), values=cells.values - middle
        )
        sigma, _ = window_deviation(own, settings.smoother.margin // 2, len(times))
        sigma, rate = np.minimum(sigma, LARGEST), float(cells.counts.mean() / step)
        repeated = np.array(
            [cells.repeats[-_LATEST:].sum() / max(cells.counts[-_LATEST:].sum(), 1)]
        )
        bias = self.resolution.bias(repeated, sigma)
        response = self.resolution.response(repeated, np.array([rate * settings.duration]))
        return Noise(float(sigma[0]), rate, float(bias[0]), float(response[0]), budget)
