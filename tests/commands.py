"""The command inside the test's own process, which is quicker, and the commands that it prints."""

import contextlib
import io
import logging
import re
import shlex
import signal
import sys
from typing import NamedTuple
from unittest.mock import patch

from stablewatch.monitor.cli import main


class Run(NamedTuple):
    status: int
    text: str  # both outputs


def invoke(*words):
    """For commands that end by themselves."""
    out, own = io.StringIO(), logging.getLogger("stablewatch")
    with (
        patch.object(sys, "argv", ["stablewatch", *map(str, words)]),
        patch.object(signal, "signal"),
        patch.object(own, "handlers", []),
        patch("gc.freeze"),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(out),
    ):
        try:
            main()
        except SystemExit as end:
            return Run(end.code or 0, out.getvalue())
    raise AssertionError("the command did not exit")


def printed(text):
    """The words of each command in this output, without the program's name."""
    return [
        shlex.split(each) for each in re.findall(r"^ *stablewatch ((?:watch|check) .*)", text, re.M)
    ]


def certifies(words):
    run = invoke(*words)
    assert run.status != 2, run.text
    return run.status == 0 if words[0] == "check" else bool(re.search("^STABLE", run.text, re.M))
