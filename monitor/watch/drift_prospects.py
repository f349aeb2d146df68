"""When a drift would be certified: its rule is run on simulated continuations of the stream."""

import math

import numpy as np

from stablewatch.core.approach import DRAWS, Curves
from stablewatch.core.arrays import Floats
from stablewatch.core.cells import Cells
from stablewatch.core.criteria import Signal
from stablewatch.core.drift import Drifts
from stablewatch.core.drift_lines import CELLS_PER_DURATION, LONGEST, STEPS
from stablewatch.core.rounding import Resolution
from stablewatch.core.sequential import Budget

# These trade the forecast's precision against its time.
_RUNS = 25  # each stands for as many of the curves
_NOISE = 1024  # cells, after which a run's noise comes round again
_TESTED = np.arange(0, CELLS_PER_DURATION, 2)  # the cells of a duration at which windows end
# The durations that are tested, from the first that is within the tolerance: each at first, and
# then ever fewer.
_ROUNDS = np.unique(np.geomspace(1, 300, 24).round().astype(int)) - 1


def drift_waits(
    signal: Signal, curves: Curves, past: Cells, now: float, resolution: Resolution, budget: Budget
) -> Floats:
    """For each curve; infinite where it never is certified. `past` ends just before `now`."""
    step, known = budget.duration / CELLS_PER_DURATION, len(past.counts)
    runs = curves.some(np.arange(_RUNS) * DRAWS // _RUNS)
    noise = _noise_like(past, runs, now, step)
    firsts, waits = _first_hopes(signal, runs, now, budget.duration), np.full(_RUNS, np.inf)
    latest = past.part(-CELLS_PER_DURATION, known)
    for durations in _ROUNDS.tolist():
        [open_] = (np.isinf(waits) & np.isfinite(firsts)).nonzero()
        if not len(open_):
            break
        # A row of cells for each run, counted from now. Those to come are sampled as the latest.
        starts = firsts[open_].astype(int) + durations * CELLS_PER_DURATION
        places = starts[:, None] + np.arange(-LONGEST, CELLS_PER_DURATION)
        rows = np.array(latest)[:, places % len(latest.counts)]
        times = now + (np.maximum(places, 0) + rows[1]) * step
        values = runs.some(open_).each_at(times) + noise[open_[:, None], places % _NOISE]
        rows[2] = np.maximum(values, 1e-100) if signal.relative else values
        rows[2] *= rows[0] > 0
        rows[:, places < 0] = np.array(past)[:, np.maximum(places[places < 0] + known, 0)]
        rows[:, places < -known] = 0

        ends = np.arange(len(open_))[:, None] * places.shape[1] + LONGEST + _TESTED
        drifts = Drifts(
            signal, Cells(*rows.reshape(len(rows), -1)), ends.ravel(), resolution, budget
        )
        tested = starts[:, None] + _TESTED
        drifts.eligible &= tested.reshape(-1, 1) - STEPS >= -known
        certified = drifts.below(signal.tolerance).any(axis=1).reshape(ends.shape)
        waits[open_] = np.where(certified, tested * step, np.inf).min(axis=1)
    return np.repeat(waits, DRAWS // _RUNS)


def _first_hopes(signal: Signal, curves: Curves, now: float, duration: float) -> Floats:
    """In cells from now: shortly before each curve's last duration is within the tolerance."""
    cells = np.append(0, np.geomspace(1, 1e5, 200).round())
    moments = now + cells * duration / CELLS_PER_DURATION
    last, first = curves.at(moments), curves.at(np.maximum(moments - duration, curves.start))
    rates = (last - first) * (signal.per or 1) / duration
    rates /= np.maximum(last, 1e-100) if signal.relative else 1
    inside = (signal.side * rates if signal.side else np.abs(rates)) < signal.tolerance
    return np.where(inside.any(axis=0), cells[np.maximum(inside.argmax(axis=0) - 1, 0)], np.inf)


def _noise_like(past: Cells, runs: Curves, now: float, step: float) -> Floats:
    """For each run: noise of the size and memory that the latest cells have.

    As in the rule, a parabola takes up what the curve misses. The run goes on from where that ends.
    """
    ages = np.arange(-len(past.counts), 0) + past.offsets
    [fitted] = ((past.counts > 0) & (now + ages * step >= runs.start)).nonzero()
    fitted = fitted[-2 * CELLS_PER_DURATION :]
    misses = past.values[fitted, None] - runs.at(now + ages[fitted] * step)
    design = np.vander(ages[fitted], 3)
    terms = np.linalg.lstsq(design, misses)[0]
    residuals = np.median(misses - design @ terms, axis=1)
    squares = float(residuals @ residuals) + 1e-200
    memory = max(float(residuals[1:] @ residuals[:-1]) / squares, 0)
    size = math.sqrt(squares / max(len(residuals) - 3, 1) * (1 - memory**2))
    white = np.random.default_rng(0).normal(0, size, (_RUNS, _NOISE))
    echo = np.fft.rfft(memory ** np.arange(_NOISE))
    return np.asarray(np.fft.irfft(np.fft.rfft(white) * echo) + terms[-1][:, None])
