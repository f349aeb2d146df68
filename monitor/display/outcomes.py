"""What a run has come to, and what stood in the way of a certificate."""

from collections import Counter

from stablewatch.core.arrays import Floats
from stablewatch.core.criteria import Between, statistic_of
from stablewatch.core.defaults import FEWEST_PER_DRIFT
from stablewatch.core.grid.cells import FEWEST_PER_BANDWIDTH
from stablewatch.core.noise.estimate import Verdict
from stablewatch.core.present.wording import Wording
from stablewatch.monitor.agent.watched import WatchedStream
from stablewatch.monitor.config.agent import WatchConfig
from stablewatch.monitor.config.criterion import CriterionConfig
from stablewatch.monitor.config.units import TimeScale
from stablewatch.monitor.display.movement import movement, swing
from stablewatch.monitor.display.sentences import drift_note, printable
from stablewatch.monitor.watch.interface import ChannelView
from stablewatch.monitor.watch.view.status import Status, state_name

# A mean that jumps this often from one reading to the next is no mean.
_WAVEFORM = 0.25
MODE_HINT = "Give --mode max if higher is better, or --mode min."
AT_REST_HINT = "If the sensor is only at rest, give --flatline 0."
_HOLD_HINT = "If the sensor reports only changes, give --hold and --resolution."


def restart_note(scale: TimeScale) -> str:
    """Say that a stream's times went back, and what follows from that."""
    what = f"{scale.step}s restarted" if scale.step else "clock went back"
    return f"the {what}, and each pass is judged on its own"


def worsening_note(wording: Wording) -> str:
    """Say that a training metric is getting worse."""
    way = "falling" if statistic_of(wording.criterion).side > 0 else "rising"
    return f"{wording.name} is certain to be {way}; a training run that gets worse is no plateau"


def outcome(watched: WatchedStream) -> str:
    """Sum up a stream's run: its stable periods, or else what stood in the way of one."""
    if watched.refusal:
        return printable(f"refused: {watched.refusal}")
    counts = _sample_counts(watched)
    if watched.periods:
        status = watched.status
        noun = "stable periods" if watched.periods > 1 else "stable period"
        stuck = "" if status.still_since is None else f" Now {status.describe()}."
        return printable(f"{watched.periods} {noun} {counts}{_particulars(watched)}.{stuck}")
    if isinstance(watched.config, WatchConfig):
        reasons = _shortfall(watched.engine.channels[watched.name], watched.config, watched.scale)
    else:
        reasons = _group_shortfall(watched)
    return "\n".join(map(printable, [f"no certificate {counts}.", *reasons]))


def _sample_counts(watched: WatchedStream) -> str:
    """Say how many samples were used, and how many were left out for each cause."""
    configs = watched.config.members_by_name(watched.name)
    # A signal that has several criteria counts once.
    signals = {
        (config.channel, config.stream): watched.engine.channels[name]
        for name, config in configs.items()
    }
    causes = sum((signal.causes for signal in signals.values()), Counter[str]())
    statuses = [signal.status for signal in signals.values()]
    used = sum(status.samples for status in statuses)
    dropped = sum(status.dropped for status in statuses)
    only_config = watched.config.members[0] if len(configs) == 1 else None
    parts = [f"{used} samples", *_dropped_counts(causes, dropped, only_config)]
    return f"({', '.join(parts)})"


def _dropped_counts(causes: Counter[str], total: int, config: CriterionConfig | None) -> list[str]:
    """Say how many samples each cause left out. With a `config`, name the rules' limits too."""
    valid = " {:g} {:g}".format(*config.valid) if config and config.valid else ""
    rate = f" {config.max_rate}" if config and config.max_rate else ""
    words = {
        "late": "repeated or late",
        "second_sensor": "late and unlike the rest",
        "error_value": "taken for an error value",
        "negative": "not above 0",
        "nan": "not a usable number",
        "infinite": "out of range or ruled out",
        "valid": f"discarded by --valid{valid}",
        "invalid": f"outside --valid{valid}",
        "max_rate": f"discarded by --max-rate{rate}",
        "flatline": "left out as a flatline",
    }
    parts = [f"{count} {words[cause]}" for cause, count in causes.most_common()]
    if total > causes.total():
        parts.append(f"{total - causes.total()} dropped earlier")
    return parts


def _particulars(watched: WatchedStream) -> str:
    """Say in which passes a lone watch certified, and how far its level has gone since."""
    channel = watched.engine.channels.get(watched.name)
    if not channel:
        return ""
    parts = []
    if channel.restarts:
        passes = ", ".join(map(str, channel.passes))
        step = watched.scale.step or "time"
        parts.append(f", in pass {passes} of the {channel.restarts + 1} over the same {step}s")
    ongoing = watched.ongoing.get("stable")
    if ongoing and (moved := channel.moved(ongoing[1])):
        parts.append(drift_note(watched.wording[watched.name], moved))
    return "".join(parts)


def _group_shortfall(watched: WatchedStream) -> list[str]:
    """Give each channel's state, and below it what stood in the way of its certificate."""
    configs = watched.config.members_by_name(watched.name)
    statuses = watched.status.channels
    lines = []
    for name, channel in watched.engine.channels.items():
        status = statuses[name]
        lines.append(f"  {name}: {state_name(status._shown_state)} ({status.describe()})")
        lines += [f"    {reason}" for reason in _shortfall(channel, configs[name], watched.scale)]
    return lines


def _shortfall(channel: ChannelView, config: WatchConfig, scale: TimeScale) -> list[str]:
    """Say what stood in the way of a certificate."""
    status = channel.status
    if barrier := _barrier(channel, status):
        return barrier
    remarks = _remarks(channel, status, config, scale)
    if status.best_bound is not None and channel.best:
        times, means, *_ = channel.whole_run()
        settings = channel.settings
        moves = swing_notes(channel.latest_means(), channel.wording) or movement_notes(
            times, means, settings.duration, channel.wording, bool(settings.metric)
        )
        return [closest_note(channel.wording, channel.best), *remarks, *moves]
    reason, *advice = _why_no_window(channel, status, config, scale)
    return [reason, *remarks, *advice]


def _barrier(channel: ChannelView, status: Status) -> list[str]:
    """Name the rule that barred a certificate whatever the margin of error, if one did."""
    if status.still_since is not None:
        return [f"It cannot have one: {status.describe()}.", AT_REST_HINT]
    if status.state == "worsening":
        return ["It is getting worse."]
    if status.state == "mode_unknown":
        return [f"It has not fallen, and may be a score. {MODE_HINT}"]
    below_lr = channel.settings.below_lr
    if below_lr and (status.state == "high_lr" or _is_met(status)):
        share = f"{100 * below_lr:g}%"
        return [f"It had no plateau at a logged learning rate under {share} of its peak."]
    if _is_met(status):
        return ["It had one of its own, but not over a window that the others share."]
    return []


def _remarks(
    channel: ChannelView, status: Status, config: WatchConfig, scale: TimeScale
) -> list[str]:
    """List what else about the samples may have kept a window from being certified."""
    remarks = []
    if channel.causes["max_rate"] > _WAVEFORM * (status.samples + status.dropped):
        remarks.append("The readings jump as a waveform's do, and not as a monitor's mean.")
    if status.best_bound is not None:
        return remarks
    if channel.settings.after:
        remarks.append(f"The first {scale.say_span(channel.settings.after)} do not count.")
    if status.interruption == "gap" and status.state != "too_slow":
        remarks.append("The samples have gaps.")
        if not config.hold:
            remarks.append(_HOLD_HINT)
    return remarks


def _why_no_window(
    channel: ChannelView, status: Status, config: WatchConfig, scale: TimeScale
) -> list[str]:
    """Say why no window could even be tested, and then what would help, if that is known."""
    if status.state in ("no_baseline", "too_slow", "too_coarse", "too_scattered", "artefacts"):
        lines = [f"It cannot have one: {status.describe(scale.say_span)}."]
        if status.state == "too_slow":
            lines.append(_sampling_note(channel, scale))
        return lines
    is_relative = channel.settings.statistic.relative
    if status.dropped > config.max_discarded * (status.samples + status.dropped):
        lines = ["It cannot have one: too many samples were left out."]
        if is_relative and "negative" in channel.causes:
            lines.append("A percentage needs readings above 0; give an amount.")
        return lines
    needed = scale.say_span(channel.settings.warm_up)
    positive = ", all above 0" if is_relative else ""
    return [
        f"It would have had none at any tolerance: that takes {needed} of changing readings "
        f"without a gap or an invalid value{positive}."
    ]


def swing_notes(values: Floats, wording: Wording) -> list[str]:
    """Say between which levels a signal swings, if it does."""
    levels = swing(values)
    if not levels:
        return []
    low, high = levels
    size = float(f"{high - low:.2g}")
    return [
        f"It swings by about {size:g}, between {wording.number(low)} and {wording.level(high)}."
    ]


def movement_notes(
    times: Floats, values: Floats, duration: float, wording: Wording, is_metric: bool
) -> list[str]:
    """Say how fast a signal still moved at its end, if that was too fast for its criterion."""
    rate = movement(times, values, duration, wording)
    if not rate:
        return []
    course = f"improving, {rate}" if is_metric else rate
    return [f"At the end it was still {course}."]


def _sampling_note(channel: ChannelView, scale: TimeScale) -> str:
    """Name the shortest duration, or bandwidth, that samples this far apart allow."""
    settings = channel.settings
    if not settings.statistic.is_smoothed:
        subject = "A drift"
        count = FEWEST_PER_DRIFT
        option = "--for"
    else:
        subject = "A duration" if settings.is_free else "A bandwidth"
        count = FEWEST_PER_BANDWIDTH
        option = "--for" if settings.is_free else "--bandwidth"
    shortest = scale.round_span(count * channel.interval, up=True)
    return f"{subject} needs {count} samples, as with {option} {shortest}."


def _is_met(status: Status) -> bool:
    """Tell whether some window has passed the test itself."""
    return status.best_bound is not None and status.best_bound < status.tolerance


def closest_note(wording: Wording, best: Verdict) -> str:
    """Say how close the best window came, and whether its trend or its margin was too wide."""
    excess = best.deviation - statistic_of(wording.criterion).tolerance
    if excess >= 0 and isinstance(wording.criterion, Between):
        return f"In its best window the trend was up to {wording.amount(excess)} out of range."
    trend = wording.trend_of(best, with_margin=False)
    if excess >= 0:
        return f"In its best window the trend was {trend}."
    noise = best.bound - best.deviation - best.allowance
    cause = "steps of the readings" if best.allowance > noise else "noise"
    extent = wording.trend_of(best, with_margin=True, is_doubt=True)
    return (
        f"In its best window the trend was {trend}, but for the {cause} it may have been {extent}."
    )
