"""The loop of a lab script: set a value, wait until it has settled, measure."""

import logging
import math
import shutil
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from stablewatch.core.criteria import Criterion
from stablewatch.core.defaults import is_too_slow
from stablewatch.core.errors import SettingError, positive
from stablewatch.core.timing import Length, Seconds, as_length, write_seconds
from stablewatch.monitor.watch.events import Event
from stablewatch.monitor.watch.group import Group
from stablewatch.monitor.watch.view.status import Status, state_name
from stablewatch.monitor.watch.watch import Watch

log = logging.getLogger(__name__)

Read = Callable[[], Any]
_SHOWN_EVERY, _LOGGED_EVERY, _STOP_EVERY = 0.5, 60.0, 0.25
_WARNINGS = 10  # times in a duration that the forecast is asked where the signal is heading


def wait_until_stable(
    read: Read | Mapping[str, Read],
    criterion: Criterion | Sequence[Criterion] | Mapping[str, Criterion],
    duration: Length,
    *,
    interval: Length | None = None,
    timeout: Length | None = None,
    stop: Callable[[], object] | None = None,
    progress: bool | Callable[[Status], object] = True,
    clock: Callable[[], float] | None = None,
    sleep: Callable[[float], object] | None = None,
    **options: Any,
) -> Event:
    """Call `read` every `interval` until its readings are certified, and return that event.

    Of a list of criteria, all must hold. For a group, give a function for each channel by name, or
    one that returns all their readings, and criteria for all or for each. Numbers are seconds, and
    the event's times count from the call. After `timeout` it raises TimeoutError with the reason,
    and InterruptedError once `stop` returns true. `progress` goes to standard error, unless it is
    False or a function. Further options are those of `Watch`.

    >>> import itertools, random
    >>> from stablewatch.core import Near
    >>> rng, clock = random.Random(0), itertools.count(step=0.5).__next__
    >>> event = wait_until_stable(
    ...     lambda: rng.gauss(4.2, 0.01), Near(4.2, 0.05), "2min",
    ...     clock=clock, sleep=lambda seconds: None, progress=False,
    ... )
    >>> round(event.level, 2)
    4.2
    """
    clock, sleep = clock or time.monotonic, sleep or time.sleep
    length = Seconds(positive("duration", as_length("duration", duration)))
    step = (
        min(length / 60, 1)
        if interval is None
        else positive("interval", as_length("interval", interval))
    )
    limit = math.inf if timeout is None else positive("timeout", as_length("timeout", timeout))
    if is_too_slow(step, length):
        raise SettingError(
            f"interval must be at most a third of the duration, not {write_seconds(step)}"
        )
    watch, sources = _watch_for(read, criterion, length, options)
    line = _Progress(progress, length)
    begun, due, now = clock(), 0.0, 0.0
    try:
        while now < limit:
            if stop and stop():
                raise InterruptedError(f"stopped before it was stable: {_sentence(watch.status)}")
            reading: Any = (
                read() if callable(read) else {name: each() for name, each in read.items()}
            )
            now = clock() - begun
            if sources:
                reading = {
                    k: reading if e is None else reading[e]
                    for k, e in sources.items()
                    if e is None or e in reading
                }
            events = watch.update(now, reading) + (watch.flush() if now >= limit else [])
            if events and events[-1].type == "stable":
                line.show(watch, now, is_last=True)
                return events[-1]
            line.show(watch, now)
            # After a slow reading it does not hurry to catch up.
            due = min(max(due + step, now), limit)
            if now < limit:
                _pause(max(due - (clock() - begun), 0), sleep, stop)
    finally:
        line.close()
    raise TimeoutError(f"not stable after {write_seconds(limit)}: {_sentence(watch.status)}")


def _watch_for(
    read: Any, criterion: Any, duration: float, options: dict[str, Any]
) -> tuple[Watch | Group, dict[str, str | None]]:
    """With the name of the reading for each channel, where they differ. None is the only one."""
    functions = [*read.values()] if isinstance(read, Mapping) else [read]
    if not (functions and all(map(callable, functions))):
        raise SettingError("read must be a function, or a mapping from names to functions")
    criteria: Mapping[Any, Any] = criterion
    if not isinstance(criterion, Mapping):
        criteria = dict.fromkeys([None] if callable(read) else read, criterion)
    elif not callable(read) and read.keys() != criteria.keys():
        raise SettingError("read and criterion must name the same channels")
    if not any(isinstance(each, list | tuple) for each in criteria.values()):
        watches = {name: Watch(each, duration, **options) for name, each in criteria.items()}
        return watches.get(None) or Group(watches), {}
    watches, sources = {}, {}
    for name, own in criteria.items():
        for each in own if isinstance(own, list | tuple) else [own]:
            kind = type(each).__name__.lower() if isinstance(own, list | tuple) else ""
            key = f"{name or ''} {kind}".strip()
            key += f" {len(watches) + 1}" if key in watches else ""
            watches[key], sources[key] = Watch(each, duration, **options), name
    return Group(watches), sources


def _pause(
    seconds: float, sleep: Callable[[float], object], stop: Callable[[], object] | None
) -> None:
    while stop and seconds > _STOP_EVERY:
        sleep(_STOP_EVERY)
        seconds = 0 if stop() else seconds - _STOP_EVERY
    sleep(seconds)


def _sentence(status: Status) -> str:
    return f"{state_name(status.state)} ({status.describe()})"


class _Progress:
    """One line that changes on a terminal or in a notebook, and a line now and then elsewhere."""

    def __init__(self, wanted: bool | Callable[[Status], object], duration: float) -> None:
        self._wanted, self._duration = wanted, duration
        self._forecast_due = duration / _WARNINGS
        self._in_place = bool(sys.stderr and sys.stderr.isatty()) or "ipykernel" in sys.modules
        self._state, self._width, self._shown, self._asked = "", 0, -math.inf, -math.inf

    def show(self, watch: Watch | Group, now: float, is_last: bool = False) -> None:
        if now >= self._forecast_due:
            self._forecast_due = (
                math.inf if self._warn(watch.status) else now + self._duration / _WARNINGS
            )
        if not self._wanted or not (is_last or now >= self._asked + _SHOWN_EVERY):
            return
        status, self._asked = watch.status, now
        if callable(self._wanted):
            self._wanted(status)
        elif self._in_place or status.state != self._state or now >= self._shown + _LOGGED_EVERY:
            self._state, self._shown = status.state, now
            text = f"{write_seconds(round(now))} {int(100 * status.progress)}% {_sentence(status)}"
            if self._in_place and sys.stderr.isatty():
                text = text[: shutil.get_terminal_size().columns - 1]
            self._width = max(self._width, len(text))
            text = f"\r{text:<{self._width}}" if self._in_place else f"{text}\n"
            print(text, end="", file=sys.stderr, flush=True)

    def _warn(self, status: Status) -> bool:
        for name, each in (status.channels or {"the signal": status}).items():
            if (forecast := each.forecast) and forecast.is_off_target:
                self.close()
                log.warning(
                    "%s is heading for a level outside the target (%s)", name, each.describe()
                )
                return True
        return False

    def close(self) -> None:
        if self._in_place and self._width:
            print(file=sys.stderr)
