"""Several columns of a recording, which must all hold over one window."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from stablewatch.core.errors import SettingError
from stablewatch.core.stable_interval import StableIntervalResult
from stablewatch.monitor.offline.check import CheckResult
from stablewatch.monitor.offline.loading import Loaded
from stablewatch.monitor.watch.events import Event, GroupStable
from stablewatch.monitor.watch.group import Group
from stablewatch.monitor.watch.group_engine import ChannelColumn, GroupEngine
from stablewatch.monitor.watch.interface import engine_of

_APART = "The columns are not all certified over one window."


def together(findings: Sequence[CheckResult], columns: Sequence[Loaded]) -> list[CheckResult]:
    """Each finding with the common window, or with no certificate if there is none."""
    check = findings[0].check
    if len(findings) == 1 or check.change:
        return list(findings)
    if not findings[0].duration:
        raise SettingError("several --value need a --for that is longer than 0")
    window = None
    if all(each.result.certified for each in findings):
        own = getattr(findings[0].result, "window", None)
        window = own if check.duration == "all" else _common_window(findings, columns)
    return [
        dataclasses.replace(
            each,
            result=dataclasses.replace(each.result, certified=bool(window), window=window),
            remark=_APART if each.result.certified and not window else each.remark,
        )
        for each in findings
        if isinstance(each.result, StableIntervalResult)
    ]


def _common_window(
    findings: Sequence[CheckResult], columns: Sequence[Loaded]
) -> tuple[float, float] | None:
    span = max(float(np.ptp(each.times)) for each in columns)
    events = watched_events(findings, columns, span)
    return next((each.window for each in events if isinstance(each, GroupStable)), None)


def watched_events(
    findings: Sequence[CheckResult], columns: Sequence[Loaded], span: float | None = None
) -> Iterator[Event]:
    """What a watch or group with the same question reports. All its periods come to an end."""
    watches = {}
    for number, (finding, data) in enumerate(zip(findings, columns, strict=True)):
        config = finding.check.as_watch(finding.duration, span)
        watches[str(number)] = config.build(finding.scale, "", "", {"": data.title})
    if len(columns) == 1:
        [watch], order = watches.values(), data.times.argsort(kind="stable")
        yield from engine_of(watch).take(data.rows(order))
        yield from watch.reset()
        return
    group = Group(watches)
    # Each sample has a row of its own, in the order of their times.
    times = np.concatenate([each.times for each in columns])
    places = np.split(
        times.argsort(kind="stable").argsort(), np.cumsum([len(e.times) for e in columns])
    )
    own = {}
    for name, data, rows, finding in zip(watches, columns, places, findings, strict=False):
        order = rows.argsort()
        setpoints = data.setpoints[order] if finding.check.channel.setpoint else None
        own[name] = ChannelColumn(rows[order], data.values[order], setpoints)
    engine = engine_of(group)
    assert isinstance(engine, GroupEngine)
    yield from engine.update_many(np.sort(times), own)
    yield from group.reset()
