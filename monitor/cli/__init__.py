"""The command line. Commands import what they need when they run, so that --help is quick."""

import gc
import os
import re
import sys

import click

from stablewatch.monitor.cli import cluster, commands, history, recordings


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="stablewatch")
def stablewatch() -> None:
    """Certify, with a stated error rate, that a signal has become stable.

    Exit status: 0 done or certified, 1 not certified, 2 error.
    """


for command in (
    commands.demo,
    commands.watch,
    recordings.check,
    recordings.suggest,
    commands.run,
    commands.validate,
    history.events,
    cluster.cluster,
    cluster.bridge,
):
    stablewatch.add_command(command)


def main() -> None:
    # Imports make many objects and no garbage, and a fleet's buffers are no garbage either.
    gc.set_threshold(100_000)
    # The arrays are small, and threads inside the linear algebra would only compete.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        # On Windows, click would expand a pattern even if it is in quotes.
        status = stablewatch.main(
            prog_name="stablewatch", standalone_mode=False, windows_expand_args=False
        )
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        status = 2
    except click.ClickException as error:
        message = error.format_message()
        if isinstance(error, click.UsageError):  # it may quote an address, with its secrets
            message = re.sub(r"://[^\s)']+", "://...", message)
        click.echo(f"stablewatch: {message}", err=True)
        status = 2
    except click.Abort:
        status = 130
    gc.freeze()  # the last collection would take longer than a small file does
    sys.exit(status)
