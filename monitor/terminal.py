"""Shows events and the state of each stream: in place on a terminal, as lines anywhere else."""

import logging
import math
import sys
import time
from itertools import islice
from types import TracebackType
from typing import Self

from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from stablewatch.connectors.sinks.base import encode
from stablewatch.monitor import wording
from stablewatch.monitor.config import Config
from stablewatch.monitor.events import Event
from stablewatch.monitor.router import Router, Watched
from stablewatch.monitor.status import Status

log = logging.getLogger(__name__)

_STYLES = {"stable": "bold green", "settling": "cyan", "warming_up": "dim", "outside": "red"}
_TAGS = {
    "stable": ("STABLE", "bold green"),
    "stable_ended": ("ENDED ", "bold yellow"),
    "excursion": ("EXCURSION", "bold red"),
    "excursion_ended": ("EXCURSION ENDED", "bold yellow"),
}
_TABLE_EVERY = 0.25
_LINES_EVERY = 2.0
_MOST_LINES = 20
_BAR = 10
# After this many seconds without a sample, the table says that a state is old.
_QUIET = 10


class Terminal:
    """With `json`, standard output has only events, and all that is for people goes to stderr."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._console = Console(stderr=config.json_output, markup=False, highlight=False)
        self._live: Live | None = None
        if self._console.is_terminal and not (config.once or config.json_output):
            self._live = Live(
                console=self._console,
                auto_refresh=False,
                transient=True,
                redirect_stderr=sys.stderr.isatty(),
            )
        self._due = math.inf if config.once else time.monotonic() + _TABLE_EVERY
        self._states: dict[tuple[str, str], tuple[str, str | None]] = {}
        self._heard: dict[tuple[str, str], tuple[int, float]] = {}

    def __enter__(self) -> Self:
        if self._live:
            self._live.start()
        return self

    def __exit__(self, *_: type[BaseException] | BaseException | TracebackType | None) -> None:
        if self._live:
            self._live.stop()

    def event(self, watched: Watched, event: Event) -> None:
        self._warn(watched, watched.watch.status)
        if self._config.json_output:
            print(encode(event.to_dict(watched.scale.write_time)), flush=True)
            return
        tag = _TAGS[event.type]
        sentence = wording.event_sentence(watched, event)
        self._print(Text.assemble(tag, f" {wording.label(watched)}: {sentence}"))

    def refresh(self, router: Router) -> None:
        if time.monotonic() < self._due:
            return
        if self._live:
            self._live.update(self._table(router), refresh=True)
        else:
            self._print_changes(router)
        self._due = time.monotonic() + (_TABLE_EVERY if self._live else _LINES_EVERY)

    def summary(self, router: Router) -> None:
        for watched in router.watched.values():
            self._warn(watched, watched.watch.status)
            self._print(Text(f"{wording.label(watched)}: {wording.outcome_sentence(watched)}"))
        fed = {name for name, _ in router.watched}
        lines = [f"{name}: no samples arrived." for name in self._config.readers if name not in fed]
        lines += [
            f"{source}: skipped {count} bad line(s) or payload(s)."
            for source, count in router.problems.counts.items()
        ]
        for line in lines:
            self._print(Text(wording.printable(line)))

    def _warn(self, watched: Watched, status: Status) -> None:
        if status.long_memory and not watched.warned:
            watched.warned = True
            bandwidth = watched.scale.write_span(watched.watch.bandwidth)
            log.warning("%s: %s", wording.label(watched), wording.memory_warning(bandwidth))

    def _print(self, text: Text) -> None:
        self._console.print(text, soft_wrap=True)

    def _print_changes(self, router: Router) -> None:
        """A line for each stream whose state changed. Any beyond the first few wait their turn."""
        printed = 0
        for key, watched in router.watched.items():
            status = watched.watch.status
            self._warn(watched, status)
            if self._states.get(key) != (status.state, status.channel):
                self._states[key] = status.state, status.channel
                reason = status.describe(watched.scale.write_span)
                self._print(
                    Text(f"{wording.label(watched)}: {_name(status)} ({wording.printable(reason)})")
                )
                printed += 1
                if printed == _MOST_LINES:
                    return

    def _table(self, router: Router) -> Table:
        table = Table("stream", "state", "progress", "why", box=None, header_style="bold")
        for column in table.columns[1:3]:
            column.no_wrap = True
        table.columns[0].overflow = "fold"
        rows = max(self._console.height // 2 - 3, 1)
        for key, watched in islice(router.watched.items(), rows):
            status = watched.watch.status
            self._warn(watched, status)
            done = int(status.progress * _BAR)
            table.add_row(
                Text(wording.label(watched)),
                Text(_name(status), _STYLES.get(status.state, "yellow")),
                Text("#" * done + "." * (_BAR - done)),
                Text(status.describe(watched.scale.write_span) + self._silence(key, watched)),
            )
        if not router.watched:
            table.caption = "waiting for samples"
        elif len(router.watched) > rows:
            table.caption = f"and {len(router.watched) - rows} more streams"
        return table

    def _silence(self, key: tuple[str, str], watched: Watched) -> str:
        now = time.monotonic()
        offered, since = self._heard.get(key, (0, now))
        if offered != watched.offered:
            self._heard[key], since = (watched.offered, now), now
        return f"; no sample for {now - since:.0f}s" if now - since > _QUIET else ""


def _name(status: Status) -> str:
    names = {"too_noisy": "inside, too noisy", "too_coarse": "inside, too coarse"}
    return names.get(status.state, status.state.replace("_", " "))
