import json
import os

import pytest

from stablewatch.connectors.items import Channel, Selection
from stablewatch.connectors.sinks import make_sink
from stablewatch.connectors.sources.files import FollowedFile
from tests.connectors.test_formats import CLEAN, event_file


@pytest.fixture
def path(tmp_path, request):
    return tmp_path / getattr(request, "param", "log.csv")


@pytest.fixture
def news(path):
    """Returns the values that have appeared at the path since the last call."""
    file = FollowedFile(path, "log", Selection(None, (Channel("x"),)))

    def poll():
        items = []
        for _ in range(6):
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


def test_a_file_that_is_emptied_in_place_goes_on_without_its_header(path, news):
    append(path, "t,x\n0,1\n1,2\n")
    assert news() == [1, 2]
    path.write_text("2,3\n3,4\n4,5\n")
    assert news() == [3, 4, 5]


def test_a_new_file_with_the_same_header_size_and_inode_is_noticed(path, news):
    append(path, "t,x\n0,1\n1,2\n")
    assert news() == [1, 2]
    with path.open("r+") as file:
        file.write("t,x\n2,3\n3,4\n")
    assert news() == [3, 4]


def test_utf_16_may_be_cut_inside_a_character(path, news):
    data = "t,x\n0,1\n1,25\n".encode("utf-16")
    for cut, expected in ((len(data) - 3, [1]), (len(data), [25])):
        with path.open("ab") as file:
            file.write(data[file.tell() : cut])
        assert news() == expected


def test_a_resumed_keras_run_appends_a_second_header(path, news):
    append(path, "epoch,x\n0,1\n1,2\nepoch,lr,x\n2,9,3\n")
    assert news() == [1, 2, 3]


def test_a_rewrite_that_begins_alike_but_is_another_run_is_read_whole(path, news):
    path.write_text("t,x\n0,1\n1,2\n2,3\n")
    assert news() == [1, 2, 3]
    path.write_text("t,x\n0,1\n1,7\n2,8\n3,9\n")
    assert news() == [1, 7, 8, 9]


@pytest.mark.parametrize("path", ["metrics.csv"], indirect=True)
def test_lightning_rewrites_its_file_when_a_metric_appears(path, news):
    path.write_text("step,a\n0,5\n1,5\n2,5\n")
    assert news() == []
    path.write_text("a,x,step\n5,,0\n5,,1\n5,,2\n,1,3\n")
    assert news() == [1]
    path.write_text("x,b,a,step\n,,5,0\n,,5,1\n,,5,2\n1,,,3\n2,0,,4\n")
    assert news() == [2]


def test_trainer_state_is_rewritten_not_appended(path, news):
    def state(count):
        history = [{"step": step, "x": step + 1} for step in range(count)]
        return json.dumps({"global_step": count, "log_history": history}, indent=2)

    path.write_text(state(2))
    assert news() == [1, 2]
    path.write_text(state(4)[:-20])
    assert news() == []
    append(path, state(4)[-20:])
    assert news() == [3, 4]


def test_a_tensorboard_file_is_followed(path):
    file, data = FollowedFile(path, "log", Selection(None, (Channel("map"),))), event_file(CLEAN)
    items = []
    for cut, count in ((len(data) - 3, 1), (len(data), 2)):
        path.write_bytes(data[:cut])
        file.read(items.extend, last=False)
        assert len(items) == count
    file.close()
