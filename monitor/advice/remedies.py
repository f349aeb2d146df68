"""Tries other settings on the user's own samples, and makes all advice from what works."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from stablewatch.core.arrays import Floats
from stablewatch.core.defaults import FEWEST_PER_DRIFT
from stablewatch.core.grid.rounding import learn_resolution
from stablewatch.monitor.advice.movement import movement
from stablewatch.monitor.config.criterion import CriterionConfig
from stablewatch.monitor.config.units import Span, TimeScale, round_up

Flags = dict[str, str]
Obstacle = Literal["stuck", "gaps", "negative", "other"]

SECONDS = 3.0  # for the trials of one run. One that has begun is finished.
MOST_SAMPLES = 1_000_000
_FACTORS = 2, 1 / 2, 4, 1 / 4, 8, 1 / 8, 16, 32, 64  # of the duration
_UNEVEN = 3  # times the usual interval, which a sensor that reports only changes may stay silent


@dataclass(frozen=True)
class Case:
    """A question that got no certificate, and the samples on which it got none."""

    config: CriterionConfig
    scale: TimeScale
    title: str
    duration: Span | None
    times: Floats
    values: Floats
    best_bound: float | None
    obstacle: Obstacle
    certifies: Callable[[Flags], bool]  # with these flags changed


def advice(case: Case, command: Callable[[Flags], str], deadline: float) -> list[str]:
    """Lines to print. `command` writes the user's own with some flags changed."""
    config, lines = case.config, []
    if config.rate and config.rate.is_bare and not config.metric(case.title):
        return [f"Per which length of time is the rate {config.rate.amount:g}? Write it after a /."]
    duration = case.scale.length(case.duration) if case.duration else float(np.ptp(case.times))
    moving = movement(case.times, case.values, duration, config.wording(case.scale, case.title))
    is_improving = bool(moving and config.metric(case.title))
    if moving and case.obstacle != "stuck":
        lines.append(f"At the end it was still {'improving, ' * is_improving}{moving}.")
    for sentence, flags in _candidates(case, duration, bool(moving), is_improving):
        if time.monotonic() > deadline:
            break
        with suppress(ValueError):  # it does not go with another setting, or with the recording
            if case.certifies(flags):
                return [*lines, sentence, f"  {command(flags)}"]
    return lines


def _candidates(
    case: Case, duration: float, is_moving: bool, is_improving: bool
) -> Iterator[tuple[str, Flags]]:
    """The mildest first. A pause of a loss that is still improving is not worth finding."""
    config, same = case.config, "With the same limit, this gives a certificate:"
    intervals = np.diff(case.times)
    usual = float(np.median(intervals[intervals > 0])) if (intervals > 0).any() else math.inf
    if case.obstacle == "stuck":
        yield "If the sensor is only at rest, this gives a certificate:", {"flatline": "0"}
        return
    if case.obstacle == "negative" and config.rate:
        amount = round_up(config.rate.amount * float(np.nanmedian(np.abs(case.values))))
        rate = replace(config.rate, amount=amount, relative=False)
        yield "With an amount in its place, this gives a certificate:", {config.kind: str(rate)}
    if case.obstacle == "gaps" and intervals.max(initial=0) > _UNEVEN * usual:
        changes = np.abs(np.diff(case.values))
        if changes.all() and math.isfinite(step := learn_resolution(changes).step):
            hold = case.scale.round_span(float(intervals.max()), up=True)
            flags = {"hold": str(hold), "resolution": f"{config.resolution or step:.3g}"}
            yield "If this sensor reports only changes, this gives a certificate:", flags
    if case.duration and duration:
        if config.slope and not is_improving:
            yield (
                "On average over the window, it is within your limit:",
                {"drift": str(config.slope), "for": str(case.duration)},
            )
        for factor in _FACTORS:
            is_fit = FEWEST_PER_DRIFT * usual <= factor * duration < np.ptp(case.times)
            if is_fit and (factor > 1 or not is_improving):
                yield same, {"for": str(Span(case.duration.amount * factor, case.duration.unit))}
    has_diverged = config.metric(case.title) and not np.isfinite(case.values).all()
    if not (is_moving or has_diverged) and case.best_bound and 0 < case.best_bound < math.inf:
        digit = 10 ** (math.floor(math.log10(case.best_bound)) - 1)
        tolerance = float(f"{(case.best_bound // digit + 1) * digit:.2g}")
        yield "With a wider limit, this gives a certificate:", config.widened(tolerance)
