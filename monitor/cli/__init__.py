"""The command line. Commands import what they need when they run, so that --help is quick."""

import sys

import click

from stablewatch.monitor.cli import commands, recordings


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
):
    stablewatch.add_command(command)


def main() -> None:
    try:
        status = stablewatch.main(prog_name="stablewatch", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        status = 2
    except click.ClickException as error:
        click.echo(f"stablewatch: {error.format_message()}", err=True)
        status = 2
    except click.Abort:
        status = 130
    sys.exit(status)
