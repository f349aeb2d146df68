"""The command in a process that is forked with its imports done, which saves a second a run."""

import json
import multiprocessing
import os
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

CAN_FORK = sys.platform == "linux"
_PRELOADED = ["monitor.cli.process", "monitor.offline.batch", "monitor.offline.suggest"]


class Finished(NamedTuple):
    status: int
    stdout: str
    stderr: str

    @property
    def events(self):
        return [json.loads(line) for line in self.stdout.splitlines()]


def run(arguments, folder):
    """To its end, with nothing on standard input."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([f"stablewatch.{each}" for each in _PRELOADED])
    with tempfile.TemporaryDirectory() as scratch:
        outputs = [Path(scratch, name) for name in ("stdout", "stderr")]
        given = [*map(str, arguments)], folder, dict(os.environ), outputs
        (child := context.Process(target=_main, args=given)).start()
        child.join(120)
        child.kill()
        stdout, stderr = (each.read_text("utf-8") for each in outputs)
    assert child.exitcode is not None, "timed out"
    assert "Traceback" not in stderr, stderr
    return Finished(child.exitcode, stdout, stderr)


def _main(words, folder, environment, outputs):
    from stablewatch.monitor.cli import main

    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    for number, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), number)
    sys.argv = ["stablewatch", *words]
    main()
