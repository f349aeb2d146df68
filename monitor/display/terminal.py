"""Shows events and the state of each stream: in place on a terminal, as lines anywhere else."""

import logging
import math
import sys
import textwrap
import time
from itertools import islice
from types import TracebackType
from typing import NamedTuple, Self

from rich.console import Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from stablewatch.connectors.accounts import account
from stablewatch.core.present.wording import Wording
from stablewatch.monitor.agent.loop import Agent
from stablewatch.monitor.agent.outbox import Sentence
from stablewatch.monitor.agent.watched import Emitted, WatchedStream
from stablewatch.monitor.config.agent import Config
from stablewatch.monitor.display import outcomes, sentences
from stablewatch.monitor.display.console import PlainConsole
from stablewatch.monitor.display.view import View
from stablewatch.monitor.store.history import Entry
from stablewatch.monitor.watch.view.status import Status, state_name

log = logging.getLogger(__name__)

_STYLES = {
    "stable": "bold green",
    "settling": "cyan",
    "improving": "cyan",
    "warming_up": "dim",
    "outside": "red",
}
_TAG_STYLES = {"stable": "bold green", "excursion": "bold red", "signal_lost": "bold red"}
_TABLE_EVERY = 0.25  # seconds
_LINES_EVERY = 2.0  # seconds
_MOST_LINES = 20  # of changed states in one refresh, and of notes in a whole run
_MOST_LOOKED_AT = 200  # streams in one refresh
_MOST_SUMMARISED = 1000  # streams at the end
_BAR = 8  # characters in a progress bar
_WHY_LINES = 2  # at most, for each stream


class _Shown(NamedTuple):
    """What the last line about a stream said."""

    states: list[str]  # the stream's, and then each channel's
    has_estimate: bool


class Terminal:
    """Prints an agent's events, the states of its streams, and its summary.

    With `json`, standard output has only events, and all that is for people goes to stderr.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        self._told: set[str] = set()
        self._console = PlainConsole(stderr=config.json_output)
        self._live: Live | None = None
        if self._console.is_terminal and not (config.once or config.json_output):
            self._live = Live(
                console=self._console,
                auto_refresh=False,
                transient=True,
                redirect_stderr=sys.stderr.isatty(),
            )
        self._due = math.inf if config.once else time.monotonic() + _TABLE_EVERY
        self._shown: dict[tuple[str, str], _Shown] = {}
        self._turn = 0  # the stream at which the next refresh goes on

    def __enter__(self) -> Self:
        if self._live:
            self._live.start()
        return self

    def __exit__(self, *_: type[BaseException] | BaseException | TracebackType | None) -> None:
        if self._live:
            self._live.stop()

    def sentence(self, emitted: Emitted) -> Sentence:
        """Word an event, for the history to store with it."""
        return sentences.event_sentence(emitted)

    def event(self, entry: Entry, agent: Agent) -> None:
        """Print an event, after any new warning about its stream."""
        if watched := agent.router.watched.get((entry.watch, entry.stream)):
            self._warn(watched, watched.status)
            source = agent.sources.by_name.get(watched.source)
            if entry.type == "signal_lost" and source and source.source.holds_the_past:
                self._tell(watched, "the file has stopped growing; for a finished one, add --once")
        if self._config.json_output:
            print(entry.line, flush=True)
            return
        text = Text(entry.text)
        text.stylize(_TAG_STYLES.get(entry.type, "bold yellow"), 0, len(sentences.TAGS[entry.type]))
        self._print(text)

    def refresh(self, agent: Agent) -> None:
        """Show the streams' states anew, if that is due."""
        if time.monotonic() < self._due or agent.go_ahead:
            return
        if self._live:
            self._live.update(self._table(agent), refresh=True)
        else:
            self._print_changes(agent)
        self._due = time.monotonic() + (_TABLE_EVERY if self._live else _LINES_EVERY)

    def summary(self, agent: Agent) -> None:
        """Print each stream's outcome, the watches that got no sample, and the input's accounts."""
        streams = agent.router.watched
        for watched in islice(streams.values(), _MOST_SUMMARISED):
            self._warn(watched, watched.status)
            self._print(Text(f"{sentences.label(watched)}: {outcomes.outcome(watched)}"))
        if len(streams) > _MOST_SUMMARISED:
            self._print(Text(f"and {len(streams) - _MOST_SUMMARISED} more streams."))
        for line in [*_watches_without_samples(agent), *_accounts(agent), *_skipped_input(agent)]:
            self._print(Text(sentences.printable(line)))

    def verdict(self, agent: Agent) -> None:
        """End the wait of `until_stable` with a line that says what its exit status does."""
        self._print(Text(sentences.printable(_verdict(agent))))

    def _warn(self, watched: WatchedStream, status: Status) -> None:
        """Log what the user should know of a stream, and has not yet been told."""
        for channel in watched.engine.channels.values():
            self._tell(watched, sentences.rate_note(channel, watched.scale))
            for doubt in channel.doubts:
                self._tell(watched, doubt, logging.WARNING)
            if channel.restarts:
                self._tell(watched, outcomes.restart_note(watched.scale))
        if status.state == "worsening":
            wording = watched.wording[status.channel or watched.name]
            self._tell(watched, outcomes.worsening_note(wording))
        if status.state == "mode_unknown" and not self._config.once:
            self._tell(watched, f"it has not fallen, and may be a score. {outcomes.MODE_HINT}")

    def _tell(self, watched: WatchedStream, note: str, level: int = logging.INFO) -> None:
        """Log a note, once for all streams, and only up to a limit."""
        if note and note not in self._told and len(self._told) < _MOST_LINES:
            self._told.add(note)
            log.log(level, "%s: %s", sentences.label(watched), note)

    def _print(self, text: Text) -> None:
        self._console.print(text, soft_wrap=True)

    def _look_at(self, watched: WatchedStream, agent: Agent) -> View:
        """Return how a stream stands, and log any new warning about it."""
        view = View.of(watched, agent.condition(watched))
        self._warn(watched, view.status)
        if (doubt := agent.go_ahead.doubt(watched)) and not watched.refusal:
            return View(view.status, "stale", 0.0, doubt)
        return view

    def _print_changes(self, agent: Agent) -> None:
        """Print a line for each stream whose state has changed. Many streams take turns."""
        streams = agent.router.watched
        if len(self._shown) > len(streams):
            self._shown = {key: shown for key, shown in self._shown.items() if key in streams}
        if self._turn >= len(streams):
            self._turn = 0
        printed = 0
        for key, watched in islice(streams.items(), self._turn, self._turn + _MOST_LOOKED_AT):
            self._turn += 1
            view = self._look_at(watched, agent)
            if not self._note_change(key, view, has_room=len(streams) <= _MOST_LINES):
                continue
            state = f"{state_name(view.shown_state)}, {int(100 * view.progress)}%"
            self._print(Text(f"{sentences.label(watched)}: {state} ({view.reason})"))
            printed += 1
            if printed == _MOST_LINES:
                return

    def _note_change(self, key: tuple[str, str], view: View, has_room: bool) -> bool:
        """Remember a stream's view, and tell whether it is worth a new line.

        A new state is. If the output `has_room`, so is a state's first estimate of the time left.
        """
        states = [view.state, *(channel.state for channel in view.status.channels.values())]
        before = self._shown.get(key)
        if before == _Shown(states, has_estimate=True):
            return False
        has_estimate = bool(has_room and not view.silence and view.status.forecast)
        self._shown[key] = _Shown(states, has_estimate)
        return self._shown[key] != before

    def _table(self, agent: Agent) -> Group:
        """Lay out as many streams as fit the screen: for each a line of figures, and its reason."""
        streams = agent.router.watched
        if not streams:
            return Group(Text("waiting for samples", "dim"))
        room = self._console.height - 2
        lines: list[Text | Table] = []
        for shown, watched in enumerate(streams.values()):
            view = self._look_at(watched, agent)
            channels = {} if view.silence else view.status.channels
            room -= 1 + (2 * len(channels) if channels else _WHY_LINES)
            if room < 0 and shown:
                lines.append(Text(f"and {len(streams) - shown} more streams", "dim"))
                break
            wording = None if channels else watched.wording[view.status.channel or watched.name]
            lines += self._rows(sentences.label(watched), view, wording, _WHY_LINES)
            for name, status in channels.items():
                channel_view = View(status, status.state, status.progress)
                label = f"  {sentences.printable(name)}"
                lines += self._rows(label, channel_view, watched.wording[name], 1)
        return Group(*lines)

    def _rows(
        self, label: str, view: View, wording: Wording | None, why_lines: int
    ) -> list[Text | Table]:
        """Lay out one stream or channel. A group has no `wording`, and so no latest reading."""
        width = self._console.width
        label_width = min(max(width - 50, 10), 60)
        if len(label) > label_width:
            label = f"…{label[1 - label_width :]}"
        bar = "#" * int(view.progress * _BAR)
        latest = ""
        if wording and view.status.reading is not None:
            latest = sentences.printable(wording.level(view.status.reading))
        figures = Table.grid(padding=(0, 2))
        for column_width in (label_width, 18, _BAR + 5, 13):
            figures.add_column(width=column_width, no_wrap=True)
        figures.add_row(
            Text(label, "bold"),
            Text(state_name(view.shown_state), _STYLES.get(view.shown_state, "yellow")),
            Text(f"{bar:.<{_BAR}} {int(100 * view.progress)}%"),
            Text(latest),
        )
        reason = textwrap.wrap(
            view.reason_without_latest, max(width - 4, 10), max_lines=why_lines, placeholder="…"
        )
        return [figures, *(Text(f"    {line}") for line in reason)]


def _watches_without_samples(agent: Agent) -> list[str]:
    """Give a line for each watch or group that never got a sample."""
    fed = {name for name, _ in agent.router.watched}
    hint = " The state folder says how far its files were read." if agent.config.state else ""
    return [
        f"{name}: no samples arrived.{hint}" for name in agent.config.readers if name not in fed
    ]


def _accounts(agent: Agent) -> list[str]:
    """Give a line for each source, which says what became of its rows."""
    accounts = agent.router.problems.accounts
    return [f"{source}: {account(counts)}." for source, counts in accounts.items() if counts]


def _skipped_input(agent: Agent) -> list[str]:
    """Give a line for each source that skipped input, with the limits that the input broke."""
    problems = agent.router.problems
    lines = []
    for source, total in problems.counts.items():
        limits = [
            f"{count} {reason.replace('_', ' ')}"
            for (origin, reason), count in problems.reasons.items()
            if origin == source and reason != "malformed"
        ]
        detail = f" ({', '.join(limits)})" if limits else ""
        lines.append(f"{source}: skipped {total} bad line(s) or payload(s){detail}.")
    return lines


def _verdict(agent: Agent) -> str:
    """Say which stream ended the wait of `until_stable`, or why none did."""
    if agent.go_ahead.stream:
        tense = "certified" if agent.config.once else "stable now"
        watch, stream = agent.go_ahead.stream
        return f"Done: {watch} on {stream} is {tense}."
    for watched in agent.router.watched.values():
        if doubt := agent.go_ahead.doubt(watched):
            return f"Not certified: {sentences.label(watched)} is still {doubt}."
    if any(watched.periods for watched in agent.router.watched.values()):
        return "Not certified: each stable period was over by the time it was found."
    return "Not certified."
