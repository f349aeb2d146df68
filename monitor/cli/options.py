"""Options that commands share. Each fills the config key of the same name."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

F = TypeVar("F", bound=Callable[..., Any])


def _group(*options: Callable[[Any], Any]) -> Callable[[F], F]:
    def apply(command: F) -> F:
        for option in reversed(options):
            command = option(command)
        return command

    return apply


def _span(flag: str, text: str) -> Callable[[Any], Any]:
    return click.option(flag, metavar="DURATION", help=text)


source = _group(
    click.option(
        "--time", metavar="NAME", help="Time column or field.  [default: the obvious one]"
    ),
    click.option("--time-unit", metavar="UNIT", help="Of numeric times: ns, us, ms, s, min, h, d."),
)

test = _group(
    click.option("--value", metavar="NAME", help="Value column or field, where there are several."),
    click.option("--between", type=(float, float), metavar="LOW HIGH", help="Stay in this range."),
    click.option("--near", type=(float, float), metavar="VALUE TOLERANCE", help="Stay this close."),
    click.option("--slope", metavar="RATE", help="Change more slowly than 0.01/h or 0.02/1000."),
    _span("--for", "For how long: 90s, 10min, 2h, or a number in the time column's unit."),
    _span("--bandwidth", "Anything faster is noise.  [default: for/5; for/2 with --slope]"),
    click.option("--alpha", type=float, help="Chance of a false certificate.  [default: 0.05]"),
    click.option("--calibration", metavar="NAME", help="sequential, gaussian or gumbel."),
    _span("--max-gap", "Certify nothing across a longer gap.  [default: bandwidth/2]"),
    click.option("--resolution", type=float, help="Step of the readings.  [default: learned]"),
    click.option("--nan", metavar="RULE", help="skip or block.  [default: block with --slope]"),
)

live = _group(
    _span("--period", "The time over which alpha holds.  [default: 24 times for]"),
    _span("--horizon", "How much data is kept.  [default: twice for and bandwidth]"),
    _span("--every", "Time between looks.  [default: bandwidth/5]"),
)

running = _group(
    click.option("--once", is_flag=True, help="Stop at the end of the file."),
    click.option("--until-stable", is_flag=True, help="Stop at the first certificate."),
    _span("--timeout", "Stop after this long on the wall clock."),
    click.option("--publish", metavar="URL", multiple=True, help="Also to a file or MQTT topic."),
    click.option("--json", is_flag=True, help="Print only events, one JSON object a line."),
)


def given(options: dict[str, Any]) -> dict[str, Any]:
    """The options that the user set."""
    return {
        name: value
        for name, value in options.items()
        if value is not None and value is not False and value != ()
    }


def flag_for(location: tuple[str, ...]) -> str:
    """The flag that stands for a place in the config, if there is one."""
    if location[-1] == "url":
        return "SOURCE"
    section = location[0] in ("sources", "watches", "sinks") and len(location) < 3
    return "" if section else "--" + location[-1].replace("_", "-")
