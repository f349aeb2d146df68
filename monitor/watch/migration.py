"""Brings a saved state to today's format, and tells whether it is of these settings."""

import hashlib
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import astuple
from typing import Any

import numpy as np

from stablewatch.connectors.saving import Saved, decode
from stablewatch.core.errors import DataError, SettingError
from stablewatch.core.sensor.error_values import ErrorValues
from stablewatch.core.sensor.late_readings import LateReadings
from stablewatch.core.sensor.liveliness import LATEST, LEAP
from stablewatch.core.sensor.standstill import Standstill
from stablewatch.core.trend.lines import SHORTEST
from stablewatch.core.trend.smoother import Curve
from stablewatch.monitor.watch.intake.overview import Overview
from stablewatch.monitor.watch.settings import Settings
from stablewatch.monitor.watch.state import FORMAT, save_parts

_SETTINGS_ADDED_IN_FORMAT_5 = (
    "bandwidth_may_adapt",
    "flatline_may_adapt",
    "least_change",
    "mode_is_known",
)
_KEYS_MOVED_IN_FORMAT_5 = {
    "periods.earliest": "search.earliest",
    "periods.best_bound": "search.best_bound",
    "periods.scatter": "search.scatter",
    "periods.worsening": "policy.is_worsening",
    "periods.first_reading": "policy.first_reading",
    "periods.lacks_mode": "policy.lacks_mode",
}
# Format 4 stored these dataclasses as lists, in this order.
_VERDICT_FIELDS = "start", "deviation", "allowance", "bound", "p_value", "noise"
_SCHEDULE_FIELDS = "rate", "peak", "change"

_KEYS_ADDED_IN_FORMAT_3: Saved = {
    "watch.interval": 0.0,
    "watch.sparse": [],
    "watch.causes": [],
    "watch.reading": None,
    "watch.restarts": 0,
    "watch.passes": [],
    "cleaner.repeats": 0,
    "cleaner.rate": 0.0,
    "tracker.began": math.inf,
    "periods.rung": 0,
    "periods.margin": 0.0,
    "periods.through": 0,
    "periods.best": None,
    "periods.first_level": None,
    "periods.worsening": False,
}
_MARGIN_OF_FORMAT_2 = 20  # cells


@contextmanager
def reading(state: Mapping[str, Any], settings: Settings) -> Iterator[Saved]:
    """Yield a state in today's format. What goes wrong while it is loaded becomes a DataError."""
    number = state.get("format")
    if number not in range(2, FORMAT + 1):
        raise DataError(f"the state has format {number!r}, and this version reads 2 to {FORMAT}")
    if not is_of(state, settings):
        raise SettingError("the state is of a watch with other settings")
    try:
        yield _migrated(dict(state), settings)
    except SettingError:
        raise
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise DataError(f"the state is damaged ({error!r})") from None


def is_of(state: Mapping[str, Any], settings: Settings) -> bool:
    """Tell whether a watch with these settings saved the state, in this release or an earlier."""
    fingerprint = state.get("settings")
    if fingerprint == settings.fingerprint:
        return True
    if state.get("format") == 4:
        return fingerprint == settings.fingerprint_without(_SETTINGS_ADDED_IN_FORMAT_5)
    if state.get("format") not in (2, 3):
        return False
    # Up to format 3, the loss preset and the callbacks set a flatline of half the duration.
    flatline = settings.rules.flatline
    candidates = [None, settings.duration / 2] if flatline is None else [flatline or None]
    return fingerprint in [_old_fingerprint(settings, candidate) for candidate in candidates]


def _migrated(state: Saved, settings: Settings) -> Saved:
    steps = {2: _from_format_2, 3: _from_format_3, 4: _from_format_4}
    for number, step in steps.items():
        if state["format"] <= number:
            state = step(state, settings)
    if "standstill.length" not in state:  # it was saved with a flatline of 0
        state |= save_parts({"standstill": Standstill(settings.stuck_rule)})
    return _with_rungs(state, settings)


def _with_rungs(state: Saved, settings: Settings) -> Saved:
    """Add the finer rungs to a state that has none. The coarsest tells since when it is inside."""
    new = dict(state)
    coarsest_since = state["trend0.inside_since"]
    for rung, smoother in enumerate(settings.plan.smoothers[1:], 1):
        since = coarsest_since + settings.smoother.margin - smoother.margin if coarsest_since else 0
        new.setdefault(f"trend{rung}.curve", [[]] * len(Curve._fields))
        new.setdefault(f"trend{rung}.inside_since", min(since, state["buffer.first"]))
    return new


def _from_format_4(old: Saved, settings: Settings) -> Saved:
    """Give the search, the policy and a metric keys of their own, and add the guards."""
    new = {_KEYS_MOVED_IN_FORMAT_5.get(key, key): value for key, value in old.items()}
    new |= save_parts({"error_values": ErrorValues(), "late": LateReadings()})
    new["periods.certified"] = [old["periods.rung"], old["periods.margin"], old["periods.through"]]
    # No safe onset was estimated then, so the end of the certified window stands in for it.
    cell_width = settings.fitted(old["watch.interval"]).smoother.step
    new["periods.safe_onset"] = old["buffer.origin"] + old["periods.through"] * cell_width
    new["search.best"] = _named_verdict(old["periods.best"])
    new["search.latest"] = _named_verdict(old["periods.verdict"])
    if settings.metric:
        # Where a release kept no best value, none that comes later is known to be the best.
        unknown_best = [-math.inf, old["watch.latest"]] if old["watch.samples"] else []
        new["metric.best"] = old.get("watch.best", unknown_best)
        schedule = old.get("watch.schedule", ())
        new["metric.schedule"] = dict(zip(_SCHEDULE_FIELDS, schedule, strict=False))
    return new


def _named_verdict(stored: Saved | None) -> Saved | None:
    return dict(zip(_VERDICT_FIELDS, stored["verdict"], strict=True)) if stored else None


def _from_format_3(old: Saved, settings: Settings) -> Saved:
    """Add the runs of equal readings, and renumber a drift's lengths, of which there were four."""
    new = old | save_parts({"standstill": _replayed_standstill(old, settings)})
    # A metric of unknown mode gets the benefit of the doubt, as it did then.
    new["periods.first_reading"] = math.inf
    new["periods.lacks_mode"] = False
    if not settings.statistic.is_smoothed:
        new["periods.rung"] = SHORTEST + 2 * old["periods.rung"]
    if old.get("cleaner.rate") == 0 and "cleaner.value" in old:  # in a run of equal readings
        new["standstill.reading"] = old["cleaner.value"]
        new["standstill.since"] = old["cleaner.since"]
        new["standstill.length"] = old["cleaner.repeats"] + 1
    return new


def _replayed_standstill(old: Saved, settings: Settings) -> Standstill:
    """Rebuild the recent runs of readings from what format 3 kept of the latest samples."""
    standstill = Standstill(settings.stuck_rule)
    if not old["waiting.previous"]:
        return standstill
    time, last_reading = old["waiting.previous"]
    # Only the sizes of the latest changes are known. Those of a sensor that is neither coarse
    # nor certified are taken in turns up and down, as noise.
    sizes = decode(list[float], old["waiting.changes"])
    is_noisy = bool(sizes) and np.median(sizes[-LATEST:]) > LEAP * min(sizes)
    steps = []
    if is_noisy and old["periods.onset"] is None:
        steps = [size * (-1) ** index for index, size in enumerate(sizes)]
    for index in range(len(steps) + 1):
        standstill.judge(time, last_reading - sum(steps[index:]))
    times = decode(list[float], old["waiting.times"])
    readings = decode(list[float], old["waiting.values"])
    for sample in zip(times, readings, strict=True):
        standstill.judge(*sample)
    return standstill


def _from_format_2(old: Saved, settings: Settings) -> Saved:
    """Count in cells. Format 2 counted in trend points, which stand a margin after their cells."""
    new = save_parts({"history": Overview(settings.bandwidth)}) | old | _KEYS_ADDED_IN_FORMAT_3
    if old["periods.earliest"]:
        new["periods.earliest"] += _MARGIN_OF_FORMAT_2
    points = old["buffer.points"]
    cells = points + 2 * _MARGIN_OF_FORMAT_2 if points else 0
    new["buffer.complete"] = cells
    new["buffer.archived"] = cells
    new["trend0.curve"] = old["buffer.curve"]
    new["trend0.inside_since"] = old["periods.inside_since"]
    return new


def _old_fingerprint(settings: Settings, flatline: float | None) -> str:
    """Return the fingerprint of formats 2 and 3, which hashed the settings in this order."""
    rules = settings.rules
    statistic = settings.statistic
    numbers = [*astuple(statistic), statistic.ends > 1]
    numbers += [settings.duration, settings.bandwidth, settings.horizon, settings.every]
    numbers += [settings.period, settings.max_gap, settings.resolution, settings.max_noise]
    numbers += [settings.alpha, settings.excursion_alpha]
    numbers += [*(rules.valid or (None, None)), rules.max_rate, flatline, rules.max_discarded]
    numbers += [getattr(settings.reference, end, None) for end in ("start", "end")]

    words: list[object] = [None if number is None else float(number) for number in numbers]
    words += [settings.calibration, settings.stored_nan, settings.forever, settings.excursions]
    words += [callable(settings.reference), settings.has_setpoint]
    if not statistic.is_smoothed:
        words.append("drift")
    if settings.after:
        words.append(f"after {float(settings.after)}")
    if settings.hold:
        words.append(f"hold {float(settings.hold)}")
    return hashlib.sha256(repr(words).encode()).hexdigest()[:16]
