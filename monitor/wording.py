"""Events and outcomes as sentences for people."""

from stablewatch.monitor.events import Ending, Event, Excursion, Stable
from stablewatch.monitor.router import Watched

_ENDINGS = {
    "outside": "the trend left the tolerance",
    "inside": "the trend is back within the tolerance",
    "noise": "the readings scatter by more than max_noise",
    "gap": "the samples have a gap",
    "invalid": "a value was invalid",
    "clock": "the clock went back",
}


def printable(text: str) -> str:
    """Spell out control characters, so that a topic or file name cannot drive the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def p_value(p: float) -> str:
    return "< 1e-12" if p < 1e-12 else f"= {p:.2g}"


def memory_warning(bandwidth: str) -> str:
    return (
        f"the noise remembers too long for a bandwidth of {bandwidth}, so a certificate may be "
        "false more often than alpha says; try a longer one, or ask stablewatch suggest"
    )


def label(watched: Watched) -> str:
    return printable(f"{watched.name} on {watched.stream}")


def event_sentence(watched: Watched, event: Event) -> str:
    write, span = watched.scale.write_time, watched.scale.write_span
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
    return f"at {write(event.ended)} after {lasted}: {_ENDINGS[event.reason]}"


def outcome_sentence(watched: Watched) -> str:
    status = watched.watch.status
    dropped = f", {status.dropped} repeated, late or not finite" if status.dropped else ""
    counts = f"({status.samples} samples{dropped})"
    if watched.periods:
        return f"{watched.periods} stable period{'s' * (watched.periods > 1)} {counts}."
    if status.best_bound is not None:
        wider = watched.config.widened(status.best_bound)
        return f"no certificate {counts}. It would have had one with {wider.option()}"
    if status.state in ("no_baseline", "too_slow", "too_coarse", "too_scattered"):
        return f"no certificate {counts}: {status.describe(watched.scale.write_span)}."
    needed = watched.scale.write_span(watched.watch.duration + 2 * watched.watch.bandwidth)
    return (
        f"no certificate {counts}. No tolerance would have had one: that takes {needed} of "
        "changing readings without a gap or an invalid value."
    )
