"""Finds the metrics in the folder of a training run."""

import os
from pathlib import Path
from typing import NamedTuple

from stablewatch.connectors.errors import ConnectorError
from stablewatch.connectors.items import Selection
from stablewatch.connectors.parsing.names import find_name, not_found
from stablewatch.connectors.parsing.signals import is_validation
from stablewatch.connectors.reading.choice import value_name

_MOST_FILES = 100_000


class Part(NamedTuple):
    """A file, as a part of a stream."""

    stream: str
    header: str = ""  # for a table that has none


def parts_in(root: Path, url: str, selection: Selection) -> dict[str, Part]:
    """By their paths from `root`. Each run is one stream, however many files it has."""
    files: list[Path] = []
    for folder, _, names in os.walk(root / url):
        files += [Path(url, Path(folder, name).relative_to(root / url)) for name in names]
        if len(files) > _MOST_FILES:
            raise ConnectorError(f"{url} has over {_MOST_FILES} files; give the folder of one run")
    if states := [each for each in files if each.name == "trainer_state.json"]:  # Hugging Face
        runs = (e.parents[e.parent.name.startswith("checkpoint-")] for e in states)
        return {str(file): Part(str(run)) for file, run in zip(states, runs, strict=True)}
    if tables := [each for each in files if each.name == "metrics.csv"]:  # Lightning
        return {str(each): Part(str(each.parent)) for each in tables}
    if events := [each for each in files if "tfevents" in each.name]:
        held_out = [each for each in events if is_validation(each.parent.name)]
        is_loss = "loss" in selection.presets and None in selection.values
        return {str(each): Part(str(each.parent)) for each in (is_loss and held_out) or events}
    return _mlflow(root, files, selection)


def _mlflow(root: Path, files: list[Path], selection: Selection) -> dict[str, Part]:
    """A run has a file for each metric, with a time in milliseconds, a value and a step a line."""
    runs: dict[Path, dict[str, Path]] = {}
    for file in files:
        top = next((each for each in file.parents if each.name == "metrics"), None)
        if top and (root / top.parent / "meta.yaml").is_file():
            runs.setdefault(top.parent, {})[file.relative_to(top).as_posix()] = file
    parts = {}
    for run, metrics in runs.items():
        for wanted in selection.values:
            if (
                name := find_name(wanted, [*metrics])
                if wanted
                else value_name([*metrics], selection)
            ):
                parts[str(metrics[name])] = Part(str(run), f"timestamp  {name}  step")
    if runs and not parts:
        raise ConnectorError(f"{run}: {not_found('value', wanted, [*metrics], 'metric')}")
    return parts
