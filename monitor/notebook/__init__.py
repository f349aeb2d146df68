"""`stable_periods`: what `watch --once` finds, for data in Python."""

import os
import threading
from collections.abc import Sequence
from typing import Any

from stablewatch.connectors.errors import ConnectorError, RecordError
from stablewatch.connectors.items import Item, Refusal
from stablewatch.core.criteria import CRITERIA, Criterion
from stablewatch.core.errors import DataError, SettingError
from stablewatch.core.timing import Length
from stablewatch.monitor.agent.checkpointing import Checkpointer
from stablewatch.monitor.agent.router import Router
from stablewatch.monitor.config.connections import source_of
from stablewatch.monitor.config.flags import as_table
from stablewatch.monitor.config.loading import check_config
from stablewatch.monitor.notebook.frames import Frame
from stablewatch.monitor.notebook.keys import keys_of
from stablewatch.monitor.notebook.result import StablePeriods


def stable_periods(
    data: Any,
    criterion: Criterion | Sequence[Criterion] | None = None,
    duration: Length | None = None,
    *,
    value: str | Sequence[str] | None = None,
    times: Any = None,
    **keys: Any,
) -> StablePeriods:
    """Find the certified periods of a pandas Series or DataFrame, an array, or a file.

    Further `keys` are those of a config, such as `preset`, `valid`, `time` or `stream_field`.
    With several values or criteria, all must hold. Times come back in the kind that they came in.

    >>> import numpy as np
    >>> pressure = np.random.default_rng(0).normal(72, 3, 1000)
    >>> [period] = stable_periods(pressure, times=np.arange(1000), preset="map")
    >>> round(period.level), period.end
    (72, None)
    """
    is_file = isinstance(data, str | os.PathLike)
    frame = None if is_file else Frame.of(data, times)
    values = [value] if isinstance(value, str) else [*(value or ())]
    own = keys_of(criterion, duration, keys) | {"once": True}
    table = as_table(
        "data" if frame else os.fspath(data), own, values or (frame.values if frame else []), {}
    )
    if not own.keys() & {"preset", *CRITERIA}:
        raise SettingError("give a criterion such as Drift('2/h'), or a preset such as 'map'")
    config = check_config(table, _argument)
    router, kept = Router(config, Checkpointer(config, None)), list[Item]()

    def deliver(items: list[Item], _: object = None) -> None:
        if refusal := next((each for each in items if isinstance(each, Refusal)), None):
            raise DataError(f"{refusal.stream}: {refusal.message}")
        kept.extend(items)
        router.route("input", items)

    try:
        if frame:
            deliver(frame.items(config.selection("input")))
        else:
            source_of(config, "input").run({}, deliver, threading.Event())
    except (ConnectorError, RecordError) as error:
        raise DataError(str(error)) from None
    router.flush()
    if not router.watched:
        problem = router.problems.first.get("input")
        raise DataError(problem.message if problem else "there are no samples")
    return StablePeriods.of(router, kept, frame.timeline if frame else None)


def _argument(place: tuple[str, ...]) -> str:
    """The name by which a caller knows a key of the config."""
    return "" if len(place) <= 2 else "duration" if place[-1] == "for" else place[-1]
