"""Events and states as sentences for people."""

from collections.abc import Iterator, Mapping

from stablewatch.core.criteria import statistic_of
from stablewatch.core.present.wording import Wording, p_clause
from stablewatch.core.sensor.standstill import FEWEST_REPEATS
from stablewatch.monitor.agent.outbox import Sentence
from stablewatch.monitor.agent.watched import Emitted, WatchedStream
from stablewatch.monitor.config.criterion import ConfigWording
from stablewatch.monitor.config.flags import channel_name
from stablewatch.monitor.config.units import TimeScale
from stablewatch.monitor.watch.events import (
    ChannelSummary,
    DriftSummary,
    Ending,
    Excursion,
    GroupEnded,
    GroupStable,
    PlateauStable,
    SignalBack,
    SignalLost,
    Stable,
)
from stablewatch.monitor.watch.interface import ChannelView
from stablewatch.monitor.watch.view.remarks import plateau_remarks

_ENDINGS = {
    "outside": "the trend left the tolerance",
    "inside": "the trend is back within the tolerance",
    "noise": "the readings scatter by more than max_noise",
    "gap": "the samples have a gap",
    "invalid": "a value was invalid",
    "artefacts": "too many samples were discarded",
    "flatline": "the readings stood still",
    "reset": "a step or a reset began a fresh period",
    "clock": "the clock went back",
    "signal_lost": "the samples have stopped",
    "stopped": "stablewatch was stopped",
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
    return "".join(
        character if character.isprintable() else character.encode("unicode_escape").decode()
        for character in text
    )


def label(watched: WatchedStream) -> str:
    """Name a watch and its stream, as in `flow on rig.csv`."""
    return printable(f"{watched.name} on {watched.stream}")


def event_sentence(emitted: Emitted) -> Sentence:
    """Put an event into words: a heading with its tag, watch and stream, and then its facts."""
    event = emitted.event
    heading = f"{TAGS[event.type]} {event.watch} on {event.stream}"
    return Sentence(printable(heading), printable(_facts(emitted)))


def _facts(emitted: Emitted) -> str:
    """Say what happened in an event, and when."""
    event = emitted.event
    write_time = emitted.scale.write_time
    if isinstance(event, SignalLost):
        return f"no sample since {write_time(event.onset)}"
    if isinstance(event, SignalBack):
        return f"at {write_time(event.at)}, after none since {write_time(event.onset)}"
    if isinstance(event, GroupStable):
        means = ", ".join(_means(event, emitted.wording))
        start, end = map(write_time, event.window)
        return f"from {start} to {end}, decided at {write_time(event.at)}: {means}"
    if isinstance(event, Stable | Excursion):
        return _certificate_facts(event, emitted.scale, emitted.wording[event.watch])
    assert isinstance(event, Ending)
    return _ending_facts(event, emitted)


def _certificate_facts(event: Stable | Excursion, scale: TimeScale, wording: Wording) -> str:
    """Say since when a certificate or an excursion holds, and give its figures."""
    # A spread holds in each window. Over a longer time, the level may go anywhere.
    windows = ""
    if isinstance(event, Stable) and statistic_of(wording.criterion).ends > 1:
        windows = f"in every {scale.say_span(event.duration)} "
    findings = "; ".join(_findings(event, wording))
    figures = f"mean {wording.level(event.level)}, {findings}, {p_clause(event.p_value)}"
    remarks = ""
    if isinstance(event, PlateauStable):
        remarks = plateau_remarks(event, wording.level, scale.write_time)
    times = f"since {scale.write_time(event.onset)}, decided at {scale.write_time(event.at)}"
    return f"{windows}{times} ({figures}){remarks}"


def _findings(event: Stable | Excursion, wording: Wording) -> Iterator[str]:
    """Yield what an event says of a metric's course, of the trend and of the baseline."""
    if isinstance(event, PlateauStable):
        yield "a plateau" if event.course == "flat" else f"{event.course}, so it is getting worse"
    if isinstance(event, Excursion):
        yield f"past its limit by at least {wording.amount(event.lower_bound - event.tolerance)}"
    else:
        extent = wording.extent(event.upper_bound, event.trend_range)
        yield f"trend {extent}{wording.smoothing(event.bandwidth)}"
    if event.baseline:
        yield f"the baseline was {wording.baseline(event.baseline)}"


def _ending_facts(event: Ending, emitted: Emitted) -> str:
    """Say when and why a period ended."""
    ended = emitted.scale.write_time(event.ended)
    lasted = emitted.scale.say_span(event.ended - event.onset)
    parts = [f"at {ended} after {lasted}: {_ENDINGS[event.reason]}"]
    if isinstance(event, GroupEnded) and event.reason != "reset":
        parts.append(f" ({event.channel})")
    if emitted.moved is not None:
        parts.append(drift_note(emitted.wording[event.watch], emitted.moved))
    return "".join(parts)


def _means(event: GroupStable, wordings: Mapping[str, Wording]) -> list[str]:
    """Give the mean of each signal in a group, once even if it has several criteria."""
    means: dict[str, list[str]] = {}
    for name, figures in event.channels.items():
        wording = wordings[name]
        signal = _signal_of(name, wording)
        parts = means.setdefault(signal, [signal, _mean(figures, wording)])
        if isinstance(figures, DriftSummary) and figures.averaged_over > event.duration:
            parts.append(f"(its drift is over the last {wording.span(figures.averaged_over)})")
        if figures.baseline:
            parts.append(f"(its baseline was {wording.baseline(figures.baseline)})")
    return [" ".join(parts) for parts in means.values()]


def _mean(figures: ChannelSummary, wording: Wording) -> str:
    """Write a channel's mean with its uncertainty and unit."""
    if figures.uncertainty is None:
        return f"{_with_unit(f'{figures.mean:.6g}', wording)} (uncertainty unknown)"
    return _with_unit(f"{figures.mean:.6g} +- {figures.uncertainty:.2g}", wording)


def _signal_of(channel: str, wording: Wording) -> str:
    """Name a channel's signal. A channel that is named for its criterion goes by its column."""
    if not isinstance(wording, ConfigWording):
        return channel
    if channel == channel_name(wording.value, wording.kind):
        return wording.value or wording.name
    return wording.name if channel == wording.kind else channel


def _with_unit(number: str, wording: Wording) -> str:
    return f"{number} {wording.unit}" if wording.unit else number


def drift_note(wording: Wording, moved: float) -> str:
    """Say how far the level went over a period, if the criterion holds only for each window."""
    if statistic_of(wording.criterion).ends == 1:
        return ""
    way = "fell" if moved < 0 else "rose"
    rounded = float(f"{abs(moved):.2g}")
    return f"; over the period the level {way} by {_with_unit(f'{rounded:.12g}', wording)}"


def rate_note(channel: ChannelView, scale: TimeScale) -> str:
    """Say which defaults have given way to a low sampling rate, if any have."""
    asked = channel.asked
    changes = []
    if channel.settings.bandwidth != asked.bandwidth:
        fitted = scale.write_span(channel.settings.bandwidth)
        changes.append(f"the bandwidth is {fitted} and not {scale.write_span(asked.bandwidth)}")
    flatline = asked.rules.flatline
    if flatline and asked.rules.flatline_may_adapt and FEWEST_REPEATS * channel.interval > flatline:
        changes.append(f"the flatline is {FEWEST_REPEATS + 1} equal readings")
    if not changes:
        return ""
    return f"the samples are far apart, so {', and '.join(changes)}"
