"""Describes a stream as JSON values, for the API and the page. Only the agent's loop may."""

from dataclasses import asdict
from typing import Any

from stablewatch.core.present.wording import Wording
from stablewatch.monitor.agent.watched import Condition, WatchedStream
from stablewatch.monitor.display.view import View
from stablewatch.monitor.watch.events import GroupStable, Stable
from stablewatch.monitor.watch.view.status import Status, state_name


def row_of(watched: WatchedStream, condition: Condition, for_page: bool) -> dict[str, Any]:
    """Describe a stream as /api/streams lists it, and `for_page` with the page's words too."""
    view = View.of(watched, condition)
    status = view.status
    write_time = watched.scale.write_time
    ongoing = watched.ongoing.get(condition)
    row = {
        "watch": watched.name,
        "stream": watched.stream,
        "criterion": _criterion(watched),
        "state": condition,
        "detail": view.state,
        "reason": view.reason,
        "progress": view.progress,
        "onset": write_time(ongoing.onset) if ongoing else None,
        "latest": write_time(watched.engine.latest) if status.samples else None,
        "samples": status.samples,
        "dropped": status.dropped,
        **_figures(view, watched.wording[status.channel or watched.name]),
        "channels": {
            name: _channel_row(channel_status, view, watched.wording[name])
            for name, channel_status in status.channels.items()
        },
    }
    if for_page:
        row |= _page_fields(watched, view, condition)
    return row


def charts_of(watched: WatchedStream) -> dict[str, Any]:
    """Return what the page draws of a stream: its axis, charts, periods and certified windows."""
    scale = watched.scale
    axis = asdict(scale)
    charts = [_chart(watched, name) for name in watched.engine.channels]
    periods = watched.engine.periods()
    onsets = {onset for onset, _ in periods}
    certificates = [
        {"window": event.window, "at": event.at}
        for event in watched.engine.certificates
        if isinstance(event, Stable | GroupStable) and event.onset in onsets
    ]
    return {"axis": axis, "charts": charts, "periods": periods, "certificates": certificates}


def _page_fields(watched: WatchedStream, view: View, condition: Condition) -> dict[str, Any]:
    """Return the words and the sketch that the page shows in a stream's row."""
    status = view.status
    engine = watched.engine
    say_span = watched.scale.say_span
    channel = status.channel or watched.name
    reading = ""
    if status.reading is not None and not status.channels:
        reading = watched.wording[channel].level(status.reading)
    lasted = None
    if ongoing := watched.ongoing.get(condition):
        lasted = say_span(engine.latest - engine.bandwidth - ongoing.onset)
    return {
        "goal": watched.goal(),
        "title": state_name(view.shown_state),
        "look": view.shown_state,
        "shown": reading,
        "lasted": lasted,
        "sketch": engine.channels[channel].sketch(),
    }


def _figures(view: View, wording: Wording) -> dict[str, Any]:
    """Return the reading, its unit and the forecast. A silent stream has no forecast."""
    forecast = None if view.silence else view.status.forecast
    return {
        "reading": view.status.reading,
        "unit": wording.unit or None,
        "forecast": asdict(forecast) if forecast else None,
    }


def _channel_row(status: Status, group: View, wording: Wording) -> dict[str, Any]:
    """Describe one channel of a group. While the group is silent, so is each channel."""
    if group.silence:
        view = group._replace(status=status)
    else:
        view = View(status, status.state, status.progress)
    return {
        "detail": view.state,
        "reason": view.reason,
        "progress": view.progress,
        **_figures(view, wording),
    }


def _criterion(watched: WatchedStream) -> str:
    """Return the watch's criterion in words, after its name unless they start with that."""
    text = watched.config.describe()
    return text if text.startswith(f"{watched.name} ") else f"{watched.name}: {text}"


def _chart(watched: WatchedStream, name: str) -> dict[str, Any]:
    """Return one channel's chart, with the words for its labels."""
    channel = watched.engine.channels[name]
    wording = watched.wording[name]
    return {
        "name": wording.name,
        "unit": wording.unit,
        "goal": wording.goal(),
        "per": wording.per,
        "rate": "slope" if channel.settings.statistic.is_smoothed else "drift",
        "relative": wording.is_relative,
        "cell": watched.scale.say_span(channel.settings.smoother.step),
        **channel.chart(),
    }
