"""Events and outcomes as sentences for people."""

import math

from stablewatch.core.criteria import Between, Near
from stablewatch.monitor.events import Event, Stable, StableEnded
from stablewatch.monitor.router import Watched

_ENDINGS = {
    "outside": "the trend left the tolerance",
    "gap": "the samples have a gap",
    "invalid": "a value was not finite",
    "clock": "the clock went back",
}


def printable(text: str) -> str:
    """Spell out control characters, so that a topic or file name cannot drive the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def label(watched: Watched) -> str:
    return printable(f"{watched.name} on {watched.stream}")


def event_sentence(watched: Watched, event: Event) -> str:
    write, span = watched.scale.write_time, watched.scale.write_span
    if isinstance(event, Stable):
        p_value = "< 1e-12" if event.p_value < 1e-12 else f"= {event.p_value:.2g}"
        return (
            f"since {write(event.onset)}, decided at {write(event.at)} "
            f"(level {event.level:.6g}, deviation at most {event.upper_bound:.4g} "
            f"of {event.tolerance:g}, p {p_value})"
        )
    assert isinstance(event, StableEnded)
    lasted = span(event.ended - event.onset)
    return f"at {write(event.ended)} after {lasted}: {_ENDINGS[event.reason]}"


def outcome_sentence(watched: Watched) -> str:
    status = watched.watch.status
    dropped = f", {status.dropped} repeated, late or not finite" if status.dropped else ""
    counts = f"({status.samples} samples{dropped})"
    if watched.periods:
        return f"{watched.periods} stable period{'s' * (watched.periods > 1)} {counts}."
    if status.best_bound is not None:
        return f"no certificate {counts}. {_wider(watched, status.best_bound)} would have had one."
    if status.state in ("too_slow", "too_coarse"):
        return f"no certificate {counts}: {status.describe(watched.scale.write_span)}."
    needed = watched.scale.write_span(watched.watch.duration + 2 * watched.watch.bandwidth)
    return (
        f"no certificate {counts}. No tolerance would have had one: that takes {needed} of "
        "changing readings without a gap or a value that is not finite."
    )


def _wider(watched: Watched, bound: float) -> str:
    """The option for a tolerance just above `bound`, rounded outwards to three digits."""
    criterion = watched.watch.criterion
    digits = 2 - math.floor(math.log10(bound))
    tolerance = round(math.floor(bound * 10**digits + 1) / 10**digits, digits)
    if isinstance(criterion, Between):
        low, high = criterion.reference - tolerance, criterion.reference + tolerance
        option = f"--between {low:.15g} {high:.15g}"
    elif isinstance(criterion, Near):
        option = f"--near {criterion.reference:.15g} {tolerance:g}"
    else:
        assert watched.config.slope
        option = f"--slope {tolerance:g}/{watched.config.slope.per}"
    return f"A tolerance of {tolerance:g} ({option})"
