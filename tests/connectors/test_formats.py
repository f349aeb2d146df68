import math
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stablewatch.connectors.errors import ConnectorError
from stablewatch.connectors.formats.lines import LONGEST_LINE
from stablewatch.connectors.formats.reader import Reader
from stablewatch.connectors.items import Channel, Problem, Samples, Selection

CLEAN = [(0, 71.25), (1, 72)]


def read(*chunks, time="t", value="map"):
    """The samples and the problems in these bytes."""
    reader = Reader("log", Selection(time, (Channel(value),)))
    items = [item for chunk in chunks for item in reader.feed(chunk)] + reader.feed(b"", True)
    batches = [item for item in items if isinstance(item, Samples)]
    samples = [pair for each in batches for pair in zip(each.times, each.values, strict=True)]
    return samples, [item for item in items if isinstance(item, Problem)]


@pytest.mark.parametrize(
    "text",
    [
        "t,map\n0,71.25\n1,72",
        "t,map\r\n0,71.25\r\n1,72\r\n",
        "t,map\r0,71.25\r1,72\r",
        "t;map;a,b\n0;71.25;x\n1;72;y\n",
        "t\tmap\n0\t71.25\n1\t72\n",
        " T , MAP \n0, 71.25\n1, 72\n",
        '"t","note","map"\n0,"a, b","71.25"\n1,,72\n',
        "# a comment\n\nt,map,\n0,71.25,\n,,\n1,72\n",
        "t,map\n0,71.25\nt,map\n0.5,\n0.6,-\n0.7,N/A\n1,72\n",
        '{"t": 0, "map": 71.25}\n{"t": 0.5, "map": null}\n{"map": "72", "t": 1, "x": []}\n',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_spellings_of_one_table(text, encoding):
    assert read(text.encode(encoding)) == (CLEAN, [])


@pytest.mark.parametrize(
    "line",
    ["5", "5,71,25", "5,high", "5,7_1", "soon,70", "nan,70", ",70", "5," + "7" * LONGEST_LINE],
    ids=lambda line: line[:10],
)
def test_a_bad_row_is_reported_with_its_line(line):
    samples, [problem] = read(f"t,map\n0,71.25\n{line}\n1,72\n".encode())
    assert (samples, problem.where) == (CLEAN, "log, line 3")


@pytest.mark.parametrize(
    "line",
    [
        '{"t": 5}',
        '{"map": 70}',
        '{"t": 5, "map": true}',
        '{"t": 5, "map": 1' + "0" * 400 + "}",
        "{",
    ],
    ids=lambda line: line[:22],
)
def test_a_bad_json_line_is_reported(line):
    samples, problems = read(f'{line}\n{{"t":0,"map":71.25}}\n{{"t":1,"map":72}}'.encode())
    assert (samples, len(problems)) == (CLEAN, 1)


def test_nan_and_infinity_reach_the_watch():
    [(_, first), (_, second)], _ = read(b"t,map\n0,nan\n1,-inf\n")
    assert math.isnan(first)
    assert second == -math.inf


@pytest.mark.parametrize(
    "spelling", ["2026-01-01 00:00:00", "2026-01-01T00:00:00Z", "2026-01-01T01:00:00.000+01:00"]
)
def test_dates(spelling):
    assert read(f"t,map\n{spelling},70".encode()) == ([(1_767_225_600, 70)], [])


def test_obvious_columns_need_no_name():
    assert read(b",Time,temp\n7,0,71.25\n8,1,72\n", time=None, value=None) == (CLEAN, [])


@pytest.mark.parametrize(
    ("header", "words"),
    [
        (b"t,a,b", "no obvious value column"),
        (b"a,b", "no obvious time column"),
        (b"t,value,value", "2 columns are named"),
        (b"PK\3\4\0\0", "not text"),
    ],
)
def test_a_header_that_does_not_fit_is_an_error(header, words):
    with pytest.raises(ConnectorError, match=words):
        read(header, time=None, value=None)


def test_half_a_line_waits_for_its_end():
    reader = Reader("log", Selection("t", (Channel("map"),)))
    assert reader.feed(b"t,map\n0,71.") == []
    assert reader.feed(b"25\n")[0].values == [71.25]


@given(
    rows=st.lists(st.tuples(st.integers(0, 10**9), st.floats(allow_nan=False)), max_size=20),
    form=st.sampled_from([("t,map,°C", "{},{},é"), ("", '{{"t": {}, "map": "{}"}}')]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    newline=st.sampled_from(["\n", "\r\n"]),
    cuts=st.lists(st.integers(0, 400)),
)
def test_any_cut_of_the_bytes_gives_the_same_samples(rows, form, encoding, newline, cuts):
    data = newline.join([form[0], *(form[1].format(*row) for row in rows)]).encode(encoding)
    assert read(*(data[a:b] for a, b in pairwise([0, *sorted(cuts), None]))) == (rows, [])


@given(
    first=st.sampled_from([b"t,map\n", b'{"t": 0, "map": 1}\n']),
    noise=st.binary() | st.text('{}[]",:.-+eE0123456789tmap \n\r\0').map(str.encode),
)
def test_no_bytes_keep_the_next_line_from_being_read(first, noise):
    last = b"\n7,72\n" if first.startswith(b"t") else b'\n{"t": 7, "map": 72}\n'
    assert read(first, noise, last)[0][-1] == (7, 72)
