"""Lets `python -m stablewatch.monitor` run the command."""

from stablewatch.monitor.cli import main

main()
