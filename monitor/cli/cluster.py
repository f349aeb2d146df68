"""The commands for more streams than one process holds."""

import importlib.util
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from stablewatch.monitor.config.agent import Config


@click.command()
@click.argument("config", type=Path)
@click.option("--state", type=Path, metavar="FOLDER", help="For its copy of the state in Kafka.")
def cluster(config: Path, state: Path | None) -> int:
    """Start a worker that runs the watches of a TOML file on Kafka.

    More workers are more copies of this command.
    """
    from stablewatch.monitor.cli.process import also_log, reporting_errors

    with reporting_errors():
        checked = _load(config, {"state": str(state.expanduser().absolute())} if state else {})
        with warnings.catch_warnings(record=True):  # of what Quix Streams imports and we do not use
            from stablewatch.monitor.cluster.job import run_worker

        also_log("quixstreams")
        run_worker(checked)
    return 0


@click.command()
@click.argument("config", type=Path)
def bridge(config: Path) -> int:
    """Forward a TOML file's MQTT sources to the workers' Kafka."""
    from stablewatch.monitor.cli.process import reporting_errors

    with reporting_errors():
        checked = _load(config, {})
        from stablewatch.monitor.cluster.bridge import run_bridge

        run_bridge(checked)
    return 0


def _load(path: Path, overrides: dict[str, str]) -> "Config":
    from stablewatch.monitor.config.loading import load_config

    if not importlib.util.find_spec("quixstreams"):
        raise click.ClickException('this needs an extra: pip install "stablewatch[cluster]"')
    return load_config(path, overrides, for_cluster=True)
