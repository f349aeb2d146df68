"""python -m tests.released.record NAME

Records the surface and the stored formats of this checkout as a release that later ones must keep.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

from tests.released.stored import KINDS
from tests.released.surface import surface

RELEASES = Path(__file__).parents[1] / "fixtures" / "releases"


def record(release, scratch):
    release.mkdir(parents=True)
    (release / "surface.txt").write_text("".join(f"{line}\n" for line in surface(scratch)))
    for name, kind in KINDS.items():
        (release / name).mkdir()
        kind.save(release / name)
        events = kind.resume(shutil.copytree(release / name, scratch / name))
        (release / f"{name}.json").write_text(json.dumps(events))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        record(RELEASES / sys.argv[1], Path(folder))
