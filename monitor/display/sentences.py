"""Events and outcomes as sentences for people."""

import time

from stablewatch.monitor.agent.watched import Condition, WatchedStream
from stablewatch.monitor.config.agent import WatchConfig
from stablewatch.monitor.config.units import TimeScale
from stablewatch.monitor.store.history import Entry
from stablewatch.monitor.watch.events import (
    Ending,
    Event,
    Excursion,
    GroupEnded,
    GroupStable,
    SignalBack,
    SignalLost,
    Stable,
)
from stablewatch.monitor.watch.interface import ChannelView
from stablewatch.monitor.watch.status import Status

_ENDINGS = {
    "outside": "the trend left the tolerance",
    "inside": "the trend is back within the tolerance",
    "noise": "the readings scatter by more than max_noise",
    "gap": "the samples have a gap",
    "invalid": "a value was invalid",
    "artefacts": "too many samples were discarded",
    "flatline": "the readings stood still",
    "reset": "a fresh period was asked for",
    "clock": "the clock went back",
    "signal_lost": "the samples have stopped",
    "settings": "its settings were changed",
}
TAGS = {
    "stable": "STABLE",
    "stable_ended": "ENDED ",
    "excursion": "EXCURSION",
    "excursion_ended": "EXCURSION ENDED",
    "signal_lost": "SIGNAL LOST",
    "signal_back": "SIGNAL BACK",
}


def printable(text: str) -> str:
    """Spell out control characters, so that a topic or file name cannot drive the terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def p_value(p: float) -> str:
    return "< 1e-12" if p < 1e-12 else f"= {p:.2g}"


def memory_warning(bandwidth: str) -> str:
    return (
        f"the noise remembers too long for a bandwidth of {bandwidth}, so a certificate may be "
        "false more often than alpha says; try a longer one, or ask stablewatch suggest"
    )


def label(watched: WatchedStream) -> str:
    return printable(f"{watched.name} on {watched.stream}")


def event_sentence(event: Event, scale: TimeScale) -> str:
    return printable(f"{TAGS[event.type]} {event.watch} on {event.stream}: {_facts(event, scale)}")


def facts_of(entry: Entry) -> str:
    """Its sentence without the tag and the names."""
    return entry.text[len(printable(f"{TAGS[entry.type]} {entry.watch} on {entry.stream}: ")) :]


def _facts(event: Event, scale: TimeScale) -> str:
    write, span = scale.write_time, scale.write_span
    if isinstance(event, SignalLost):
        return f"no sample since {write(event.onset)}"
    if isinstance(event, SignalBack):
        return f"at {write(event.at)}, after none since {write(event.onset)}"
    if isinstance(event, GroupStable):
        means = (
            f"{name} {c.mean:.6g} +- {c.uncertainty:.2g}" for name, c in event.channels.items()
        )
        start, end = map(write, event.window)
        return f"from {start} to {end}, decided at {write(event.at)}: {', '.join(means)}"
    if isinstance(event, Stable | Excursion):
        if isinstance(event, Stable):
            bound = f"at most {event.upper_bound:.4g}"
        else:
            bound = f"at least {event.lower_bound:.4g}"
        return (
            f"since {write(event.onset)}, decided at {write(event.at)} (level {event.level:.6g}, "
            f"deviation {bound}, tolerance {event.tolerance:g}, p {p_value(event.p_value)})"
        )
    assert isinstance(event, Ending)
    lasted = span(event.ended - event.onset)
    channel = isinstance(event, GroupEnded) and event.reason != "reset" and f" ({event.channel})"
    return f"at {write(event.ended)} after {lasted}: {_ENDINGS[event.reason]}{channel or ''}"


def state_and_reason(
    watched: WatchedStream, status: Status, condition: Condition
) -> tuple[str, str]:
    """The watch's own state, unless what it knows is old."""
    if condition not in ("signal_lost", "stale"):
        return status.state, printable(status.describe(watched.scale.write_span))
    quiet = time.monotonic() - watched.silence.heard
    if quiet > watched.silence.limit or condition == "signal_lost":
        return condition, f"no sample for {TimeScale().write_span(round(quiet))}"
    return condition, "waiting for a sample that is known to be new"


def state_name(state: str) -> str:
    names = {"too_noisy": "inside, too noisy", "too_coarse": "inside, too coarse"}
    return names.get(state, state.replace("_", " "))


def outcome_sentence(watched: WatchedStream) -> str:
    status, channels, config = watched.engine.status, watched.engine.channels, watched.config
    dropped = f", {status.dropped} repeated, late, invalid or discarded" if status.dropped else ""
    counts = f"({status.samples} samples{dropped})"
    if watched.periods:
        return f"{watched.periods} stable period{'s' * (watched.periods > 1)} {counts}."
    if isinstance(config, WatchConfig):
        shortfall = _shortfall(channels[watched.name], config, watched.scale)
        return printable(f"no certificate {counts}. It {shortfall}")
    lines = (
        printable(f"  {name} {_shortfall(each, config.channels[name], watched.scale)}")
        for name, each in channels.items()
    )
    return "\n".join([f"no certificate {counts}.", *lines])


def _shortfall(watch: ChannelView, config: WatchConfig, scale: TimeScale) -> str:
    status = watch.status
    if status.best_bound is not None and status.best_bound < status.tolerance:
        return "had one of its own, but not over a window that the others share."
    if status.best_bound is not None:
        return f"would have had one with {config.widened(status.best_bound).option()}"
    if status.state in ("no_baseline", "too_slow", "too_coarse", "too_scattered", "artefacts"):
        return f"cannot have one: {status.describe(scale.write_span)}."
    positive = ", all above 0" if config.slope and config.slope.relative else ""
    needed = scale.write_span(watch.settings.warm_up)
    return (
        f"would have had none at any tolerance: that takes {needed} of changing readings "
        f"without a gap or an invalid value{positive}."
    )
