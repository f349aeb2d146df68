"""python -m benchmarks.speed [STUDY …]"""

import argparse
import os
import tempfile
from pathlib import Path

from benchmarks.speed import agent, cluster, library, processes

STUDIES = {
    "real": library.real,
    "real-csv": processes.real_csv,
    "cases": processes.cases,
    "update": library.update,
    "one-off": library.one_off,
    "scaling": processes.scaling,
    "start": processes.start,
    "csv": processes.csv,
    "dialects": processes.dialects,
    "labels": processes.labels,
    "group": processes.group,
    "suggest": processes.suggest,
    "mqtt": agent.mqtt,
    "fleet": lambda folder: agent.fleet(folder, streams=6000),
    "fleet-one": lambda folder: agent.fleet(folder, "--bandwidth", "1min"),
    "page": agent.page,
    "worker": cluster.worker,
    "worker-brief": cluster.brief,
    "horizon": cluster.horizon,
    "bridge": cluster.bridge,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=", ".join(STUDIES))
    # An installed package has its compiled modules.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    for name in parser.parse_args().studies or STUDIES:
        with tempfile.TemporaryDirectory() as scratch:
            for line in STUDIES[name](Path(scratch)):
                print(f"{name}: {line}", flush=True)
