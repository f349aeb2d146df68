"""`stable_periods`: what `watch --once` finds, for data in Python."""

import os
from collections.abc import Sequence
from itertools import chain
from typing import Any

from stablewatch.connectors.errors import ConnectorError, RecordError
from stablewatch.connectors.items import Refusal
from stablewatch.core.criteria import CRITERIA, Criterion
from stablewatch.core.errors import DataError, SettingError
from stablewatch.core.timing import Length
from stablewatch.monitor.config.agent import Config
from stablewatch.monitor.config.flags import as_table
from stablewatch.monitor.config.loading import check_config
from stablewatch.monitor.notebook.frames import Frame
from stablewatch.monitor.notebook.keys import keys_of
from stablewatch.monitor.notebook.result import StablePeriods
from stablewatch.monitor.replay.reading import read_chunks
from stablewatch.monitor.replay.recording import Chunk
from stablewatch.monitor.replay.replaying import SOURCE, replay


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

    Args:
        data: The readings, or the path of a file that `watch` can read.
        criterion: What the signal must do. Of several, all must hold. A preset may stand in.
        duration: For how long it must hold. A drift's is by default the length of its rate.
        value: The column to judge. Of several, all must hold.
        times: The times of the readings, unless the data has them in its index or a column.
        **keys: Further keys of a config, such as `preset`, `valid`, `time` or `stream_field`.

    Returns:
        The periods in order, with times of the kind that came in.

    Raises:
        SettingError: A setting is missing or wrong.
        DataError: The data cannot be read, or has no samples.

    >>> import numpy as np
    >>> pressure = np.random.default_rng(0).normal(72, 3, 1000)
    >>> [period] = stable_periods(pressure, times=np.arange(1000), preset="map")
    >>> round(period.level), period.end
    (72, None)
    """
    frame = None if isinstance(data, str | os.PathLike) else Frame.of(data, times)
    values = [value] if isinstance(value, str) else [*(value or ())]
    if frame and not values:
        values = frame.values
    settings = keys_of(criterion, duration, keys) | {"once": True}
    if not settings.keys() & {"preset", *CRITERIA}:
        raise SettingError("give a criterion such as Drift('2/h'), or a preset such as 'map'")
    url = "data" if frame else os.fspath(data)
    config = check_config(as_table(url, settings, values, {}), _argument)
    chunks = _chunks(config, frame)
    timeline = frame.timeline if frame else None
    counts_rows = bool(frame and frame.counts_rows(config.selection(SOURCE)))
    return StablePeriods.of(replay(config, chunks), chunks, timeline, counts_rows)


def _chunks(config: Config, frame: Frame | None) -> list[Chunk]:
    """Read the frame, or else the config's file. A stream that is refused is an error."""
    selection = config.selection(SOURCE)
    try:
        chunks = (
            [frame.items(selection)] if frame else read_chunks(config.sources[SOURCE], selection)
        )
    except (ConnectorError, RecordError) as error:
        raise DataError(str(error)) from None
    for item in chain.from_iterable(chunks):
        if isinstance(item, Refusal):
            raise DataError(f"{item.stream}: {item.message}")
    return chunks


def _argument(place: tuple[str, ...]) -> str:
    """Return the name by which a caller knows a key of the config."""
    if len(place) <= 2:
        return ""
    return "duration" if place[-1] == "for" else place[-1]
