"""Shows events and the state of each stream: in place on a terminal, as lines anywhere else."""

import logging
import math
import sys
import time
from collections.abc import Callable
from itertools import islice
from types import TracebackType
from typing import Self

from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from stablewatch.core.present.wording import Wording
from stablewatch.monitor.agent.loop import Agent
from stablewatch.monitor.agent.watched import Emitted, WatchedStream
from stablewatch.monitor.config.agent import Config
from stablewatch.monitor.display import outcomes, sentences
from stablewatch.monitor.display.view import View
from stablewatch.monitor.store.history import Entry
from stablewatch.monitor.watch.view.status import Status, state_name

log = logging.getLogger(__name__)

_STYLES = {"stable": "bold green", "settling": "cyan", "warming_up": "dim", "outside": "red"}
_TAG_STYLES = {"stable": "bold green", "excursion": "bold red", "signal_lost": "bold red"}
_TABLE_EVERY = 0.25
_LINES_EVERY = 2.0
_MOST_LINES = 20
_MOST_LOOKED_AT = 200
_MOST_SUMMARISED = 1000
_BAR = 8


class Terminal:
    """With `json`, standard output has only events, and all that is for people goes to stderr."""

    def __init__(self, config: Config, command: Callable[[dict[str, str]], str] | None = None):
        """`command` writes the command line with some settings changed."""
        self._config, self._command = config, command or sentences.config_keys
        self._told: set[str] = set()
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
        self._states: dict[tuple[str, str], list[str]] = {}
        self._turn = 0

    def __enter__(self) -> Self:
        if self._live:
            self._live.start()
        return self

    def __exit__(self, *_: type[BaseException] | BaseException | TracebackType | None) -> None:
        if self._live:
            self._live.stop()

    def sentence(self, emitted: Emitted) -> str:
        return sentences.event_sentence(emitted)

    def event(self, entry: Entry, agent: Agent) -> None:
        if watched := agent.router.watched.get((entry.watch, entry.stream)):
            self._warn(watched, status := watched.status)
            is_explained = watched.periods or watched.holds or status.still_since is not None
            if entry.type == "signal_lost" and not is_explained:
                self._tell(watched, outcomes.HOLD_HINT)
        if self._config.json_output:
            print(entry.line, flush=True)
            return
        text = Text(entry.text)
        text.stylize(_TAG_STYLES.get(entry.type, "bold yellow"), 0, len(sentences.TAGS[entry.type]))
        self._print(text)

    def refresh(self, agent: Agent) -> None:
        if time.monotonic() < self._due:
            return
        if self._live:
            self._live.update(self._table(agent), refresh=True)
        else:
            self._print_changes(agent)
        self._due = time.monotonic() + (_TABLE_EVERY if self._live else _LINES_EVERY)

    def summary(self, agent: Agent) -> None:
        router = agent.router
        for watched in islice(router.watched.values(), _MOST_SUMMARISED):
            self._warn(watched, status := watched.status)
            self._print(Text(f"{sentences.label(watched)}: {outcomes.outcome(watched)}"))
            is_hopeless = status.state in ("worsening", "mode_unknown") or watched.refusal
            if not (watched.periods or is_hopeless or status.still_since is not None) and (
                found := router.trials.first_working(watched)
            ):
                when = watched.scale.write_time(found[1].at)
                advice = f"At your own tolerance, this has one at {when}:"
                self._print(Text(f"{advice}\n  {sentences.printable(self._command(found[0]))}"))
        more = len(router.watched) - _MOST_SUMMARISED
        lines = [f"and {more} more streams."] if more > 0 else []
        fed = {name for name, _ in router.watched}
        known = " The state folder says how far its files were read." * bool(agent.config.state)
        lines += [
            f"{name}: no samples arrived.{known}"
            for name in agent.config.readers
            if name not in fed
        ]
        for source, count in router.problems.counts.items():
            limits = [
                f"{number} {reason.replace('_', ' ')}"
                for (where, reason), number in router.problems.reasons.items()
                if where == source and reason != "malformed"
            ]
            detail = f" ({', '.join(limits)})" if limits else ""
            lines.append(f"{source}: skipped {count} bad line(s) or payload(s){detail}.")
        for line in lines:
            self._print(Text(sentences.printable(line)))

    def _warn(self, watched: WatchedStream, status: Status) -> None:
        for channel in watched.engine.channels.values():
            self._tell(watched, sentences.rate_note(channel, watched.scale))
            if channel.restarts:
                self._tell(watched, outcomes.restart_note(watched.scale))
        if status.state == "worsening":
            self._tell(
                watched, outcomes.worsening_note(watched.wording[status.channel or watched.name])
            )
        if status.state == "mode_unknown" and not self._config.once:
            self._tell(watched, f"it has not fallen, and may be a score. {outcomes.MODE_HINT}")
        if status.long_memory and not watched.warned:
            watched.warned = True
            warning = sentences.stream_memory_warning(watched, watched.scale.write_span)
            log.warning("%s: %s", sentences.label(watched), warning)

    def _tell(self, watched: WatchedStream, note: str) -> None:
        if note and note not in self._told and len(self._told) < _MOST_LINES:
            self._told.add(note)
            log.info("%s: %s", sentences.label(watched), note)

    def _print(self, text: Text) -> None:
        self._console.print(text, soft_wrap=True)

    def _look_at(self, watched: WatchedStream, agent: Agent) -> View:
        view = View.of(watched, agent.condition(watched))
        self._warn(watched, view.status)
        return view

    def _print_changes(self, agent: Agent) -> None:
        """A line for each stream whose state changed. Many streams take turns."""
        streams, printed = agent.router.watched, 0
        if len(self._states) > len(streams):
            self._states = {key: each for key, each in self._states.items() if key in streams}
        start = self._turn if self._turn < len(streams) else 0
        for key, watched in islice(streams.items(), start, start + _MOST_LOOKED_AT):
            view = self._look_at(watched, agent)
            self._turn = start = start + 1
            states = [view.state, *(each.state for each in view.status.channels.values())]
            # With few streams there is room for a line when an estimate appears.
            is_told = (
                self._states.get(key, [])[-1:] == ["estimate"] and self._states[key][:-1] == states
            )
            if is_told or (
                len(streams) <= _MOST_LINES and not view.silence and view.status.forecast
            ):
                states.append("estimate")
            if self._states.get(key) != states:
                self._states[key] = states
                label, state = sentences.label(watched), state_name(view.state)
                self._print(Text(f"{label}: {state}, {int(100 * view.progress)}% ({view.reason})"))
                printed += 1
                if printed == _MOST_LINES:
                    return

    def _table(self, agent: Agent) -> Table:
        table = Table("stream", "state", "progress", "latest", "why", box=None, header_style="bold")
        for column in table.columns[1:4]:
            column.no_wrap = True
        table.columns[0].overflow = "fold"
        streams, rows = agent.router.watched, max(self._console.height // 2 - 3, 1)
        for watched in islice(streams.values(), rows):
            view, label = self._look_at(watched, agent), sentences.label(watched)
            channels = {} if view.silence else view.status.channels
            if not channels:
                wording = watched.wording[view.status.channel or watched.name]
                table.add_row(*_row(label, view, wording))
                continue
            table.add_row(*_row(label, view, None))
            for name, each in channels.items():
                own = View(each, each.state, each.progress)
                table.add_row(*_row(f"  {sentences.printable(name)}", own, watched.wording[name]))
        if not streams:
            table.caption = "waiting for samples"
        elif len(streams) > rows:
            table.caption = f"and {len(streams) - rows} more streams"
        return table


def _row(label: str, view: View, wording: Wording | None) -> list[Text]:
    """Without `wording`, of a group whose channels have rows of their own."""
    done, reading = int(view.progress * _BAR), view.status.reading
    latest = sentences.printable(wording.level(reading)) if wording and reading is not None else ""
    return [
        Text(label),
        Text(state_name(view.state), _STYLES.get(view.state, "yellow")),
        Text(f"{'#' * done:.<{_BAR}} {int(100 * view.progress)}%"),
        Text(latest),
        Text(view.reason.removeprefix(f"latest {latest}").lstrip(",; ") if wording else ""),
    ]
