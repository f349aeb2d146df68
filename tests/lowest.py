"""Prints the lower bounds in pyproject.toml as exact pins: python tests/lowest.py EXTRA,EXTRA

It runs before anything is installed, so it needs only the standard library.
"""

import re
import sys
import tomllib
from pathlib import Path

PYPROJECT = Path(__file__).parents[1] / "pyproject.toml"


def pins(project, requirements):
    """A requirement without a lower bound gives none."""
    for requirement in requirements:
        wanted, semicolon, marker = requirement.partition(";")
        name, extras = re.match(r"([\w.-]+)\s*(?:\[(.*?)\])?", wanted).groups()
        if name == project["name"]:
            for extra in extras.split(","):
                yield from pins(project, project["optional-dependencies"][extra.strip()])
        elif bound := re.search(r"[>~=]=\s*([\w.]+)", wanted):
            yield f"{name}=={bound[1]}{semicolon}{marker}"
        elif ">" in wanted:
            raise SystemExit(f"{requirement}: write its lower bound with >=")


def main(extras):
    project = tomllib.loads(PYPROJECT.read_text("utf-8"))["project"]
    requirements = [*project["dependencies"], f"{project['name']}[{extras}]"]
    print(*sorted(set(pins(project, requirements))), sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
