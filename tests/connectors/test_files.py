import json
import os

import pytest

from stablewatch.connectors.items import Channel, Selection
from stablewatch.connectors.sinks import make_sink
from stablewatch.connectors.sources.files import FollowedFile


@pytest.fixture
def path(tmp_path):
    return tmp_path / "log.csv"


@pytest.fixture
def news(path):
    """Returns the values that have appeared at the path since the last call."""
    file = FollowedFile(path, "log", Selection(None, (Channel(None),)))

    def poll():
        items = []
        for _ in range(4):
            file.read(items.extend, last=False)
        return [value for item in items for value in item.values]

    yield poll
    file.close()


def append(path, text):
    with path.open("a") as file:
        file.write(text)


def test_a_file_may_appear_and_grow(path, news):
    assert news() == []
    append(path, "t,x\n0,1\n1,2.")
    assert news() == [1]
    append(path, "5\n")
    assert news() == [2.5]


@pytest.mark.skipif(os.name == "nt", reason="the file is not held open on Windows")
def test_rotation_loses_no_line_of_the_old_file(path, news):
    append(path, "t,x\n0,1\n")
    assert news() == [1]
    old = path.rename(path.with_suffix(".1"))
    append(old, "1,2\n")
    append(path, "t,x\n2,3\n")
    assert news() == [2, 3]


@pytest.mark.parametrize("rows", [1, 5], ids=["shorter", "longer"])
def test_a_truncated_file_is_read_from_its_start(path, news, rows):
    append(path, "t,x\n0,1\n1,2\n")
    assert news() == [1, 2]
    path.write_text("t,x\n" + "".join(f"{2 + i},9\n" for i in range(rows)))
    assert news() == [9] * rows


def test_a_torn_line_does_not_swallow_the_next_event(tmp_path):
    (tmp_path / "events.jsonl").write_text('{"schema": 1, "id": "a')
    sink = make_sink("events.jsonl", tmp_path)
    sink.open()
    sink.send({"schema": 1, "stream": "a\nb"})
    sink.close()
    _, line = (tmp_path / "events.jsonl").read_text().splitlines()
    assert json.loads(line)["stream"] == "a\nb"
