"""What a release has stored opens, and goes on."""

import json
import pickle
import pickletools
import shutil
from pathlib import Path

import pytest

from stablewatch.core import Between
from stablewatch.monitor import StabilityDetector
from tests.released.record import RELEASES
from tests.released.stored import CUTS, KINDS, VALUES, Groups, samples


def assert_holds(now, then):
    """Fields may be added, and the last digits differ between processors."""
    if isinstance(then, dict):
        for name, value in then.items():
            assert_holds(now[name], value)
    else:
        assert now == (pytest.approx(then, rel=1e-6) if isinstance(then, float) else then)


def assert_no_worse(events, expected, delay):
    """A later release may decide sooner, or by `delay` later. A period in progress is the same."""
    assert [each["type"] for each in events] == [each["type"] for each in expected]
    begun = {each.get("id") for each in expected}
    for now, then in zip(events, expected, strict=True):
        assert now.keys() >= then.keys()
        if then["type"] == "stable":
            assert now["at"] <= (then["at"] + delay if delay else then["at"])
        elif then["type"] == "flags":
            assert now == then
        elif then["ends"] not in begun:
            assert_holds(now, {name: then[name] for name in ("ends", "onset", "reason")})


# Their bandwidth is given, and their margin of error has never changed.
UNCHANGED = ("history", "baseline-", "cleaned-", "gaussian-", "preset on")
# A spread and a drift allow for a longer memory of the noise than those releases did.
WIDER = ("spread", "drifts", "loss", "steps")
STORED = [path for path in sorted(RELEASES.glob("*/*")) if path.is_dir()]


@pytest.mark.parametrize(
    ("release", "kind"), [(path.parent, path.name) for path in STORED], ids=lambda p: Path(p).name
)
def test_what_was_stored_goes_on(release, kind, tmp_path):
    expected = json.loads((release / f"{kind}.json").read_text())
    found = KINDS[kind].resume(shutil.copytree(release / kind, tmp_path / kind))
    assert found.keys() == expected.keys()
    for name, events in expected.items():
        assert events, name
        if name.startswith(UNCHANGED) and kind != "detectors":
            for now, then in zip(found[name], events, strict=True):
                assert_holds(now, then)
        else:
            is_wider = any(word in f"{kind} {name}" for word in WIDER)
            assert_no_worse(found[name], events, 30 if is_wider else 0)


def test_a_restored_stream_keeps_the_presets_old_bandwidth_from_then_on(tmp_path):
    folder = shutil.copytree(RELEASES / "549a17c" / "presets", tmp_path / "presets")
    for stop in (CUTS[3], None):
        events = KINDS["presets"].run(folder, stop)
    assert [each["bandwidth"] for each in events if each["watch"] == "pressure"] == [60]


def test_a_new_pickle_names_no_inner_class():
    detector = StabilityDetector(Between(60, 80), 50)
    for value in VALUES[: CUTS[1]]:
        detector.update(value)
    pickled = pickle.dumps(detector, protocol=2)
    assert {name for code, name, _ in pickletools.genops(pickled) if code.name == "GLOBAL"} == {
        "stablewatch.monitor.detector StabilityDetector",
        "stablewatch.core.criteria Between",
    }
    copy = pickle.loads(pickled)
    assert (copy.stable, copy.status, copy.events) == (True, detector.status, detector.events)


def test_a_group_and_its_watches_can_be_pickled():
    group, take = Groups().makers()["both"](), Groups().take
    for sample in samples(0, CUTS[2]):
        take(group, *sample)
    copy = pickle.loads(pickle.dumps(group))
    ours, theirs = ([take(each, *sample) for sample in samples(CUTS[2])] for each in (copy, group))
    assert (ours, any(ours)) == (theirs, True)
