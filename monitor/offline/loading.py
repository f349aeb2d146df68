"""Reads a finished file whole, through the sources that the agent uses."""

import glob
import logging
import threading
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from stablewatch.connectors.errors import ConnectorError
from stablewatch.connectors.items import Clock, Item, Problem, Progress, Samples, Selection
from stablewatch.connectors.reading.choice import main_series
from stablewatch.connectors.sources import make_source
from stablewatch.connectors.sources.base import SourceSpec
from stablewatch.core.arrays import Floats
from stablewatch.monitor.agent.problems import Problems
from stablewatch.monitor.config.endpoints import SourceConfig
from stablewatch.monitor.config.loading import Naming, validated
from stablewatch.monitor.config.units import TimeScale, choices_made

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Loaded:
    """All samples of one channel of a file."""

    clock: Clock
    times: Floats
    values: Floats
    setpoints: Floats  # empty unless the channel has them


def sources_for(
    patterns: Iterable[str], flags: dict[str, Any], naming: Naming
) -> list[SourceConfig]:
    """A source for each file. The flags that say how to read them are taken out of `flags`."""
    reading = {name: flags.pop(name) for name in SourceConfig.model_fields.keys() & flags.keys()}
    files: list[str] = []
    for pattern in patterns:
        # A pattern that matches nothing stays, to be reported as a missing file.
        matches = [] if Path(pattern).exists() else glob.glob(pattern, recursive=True)  # noqa: PTH207
        files += sorted(matches) or [pattern]
    return [validated(SourceConfig, {"url": file, **reading}, naming) for file in files]


def load(source: SourceConfig, selection: Selection) -> Loaded:
    if "://" in source.url:
        raise ConnectorError("this command reads finished files; use watch for a live source")
    batches: list[Samples] = []
    problems = Problems()

    def collect(items: list[Item], _: Progress) -> None:
        for item in items:
            if isinstance(item, Problem):
                problems.add(source.url, item)
            elif isinstance(item, Samples):
                batches.append(item)

    spec = SourceSpec(source.url, selection, follow=False)
    make_source(spec).run({}, collect, threading.Event())
    if not batches:
        first = problems.first.get(source.url)
        raise ConnectorError(
            f"{first.where}: {first.message}" if first else f"{source.url} has no samples"
        )
    if len({batch.stream for batch in batches}) > 1:
        raise ConnectorError(f"{source.url} holds several streams; use watch --once for it")
    kept = main_series(batches)
    clock, column = kept[0].clock, kept[0].column
    if clock.kind == "arrival":
        raise ConnectorError(f"{source.url} has no times; give a table with a time column")
    strays = sum(len(e.times) for e in batches if e.column == column and e.clock != clock)
    if skipped := problems.counts.total() + strays:
        log.warning("%s: skipped %d bad line(s)", source.url, skipped)
    guessed_unit = clock.unit not in (None, "s", source.time_unit)
    if guessed_unit or not (source.time and kept[0].channel.value):
        log.info("%s: %s", source.url, choices_made(kept[0], TimeScale.of(clock, False), None))
    columns = ((each.times, each.values, each.setpoints) for each in kept)
    return Loaded(clock, *(np.concatenate(parts) for parts in zip(*columns, strict=True)))
