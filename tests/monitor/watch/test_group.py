import numpy as np
import pytest

from harness.process import as_csv
from stablewatch.core import Between, DataError, Near, SettingError, Slope
from stablewatch.monitor import Group, Watch
from tests.monitor.watch.test_watch import noise

T = np.arange(1500)
FLOW = 126 + noise(1500, 0.5, seed=1)
HEAT = 65 - 40 * np.exp(-T / 100) + noise(1500, 0.1, seed=2)


def rig():
    return Group({"flow": Watch(Near(126, 3), 200), "heat": Watch(Slope(0.01), 200)})


def feed(group, flow=FLOW, heat=HEAT, rows=T):
    return [e for t in rows for e in group.update(t, {"flow": flow[t], "heat": heat[t]})]


def test_one_event_comes_when_the_slowest_channel_has_settled():
    group = rig()
    assert feed(group, rows=T[:350]) == []
    assert group.status.state == "outside"
    assert group.status.channel == "heat"
    assert group.status.describe().startswith("held up by heat")
    [event] = feed(group, rows=T[350:])
    start, end = map(int, event.window)
    assert event.onset == pytest.approx(375, abs=15)
    assert start >= event.onset
    assert end - start == 200
    for name, values in (("flow", FLOW), ("heat", HEAT)):
        summary = event.channels[name]
        assert summary.mean == pytest.approx(values[start : end + 1].mean(), abs=0.01)
        assert summary.upper_bound < summary.tolerance
    assert group.status.state == "stable"


def test_channels_that_are_stable_at_different_times_give_none():
    flow = FLOW + 10 * (T > 600)
    heat = 65 + noise(1500, 0.1) - np.maximum(500 - T, 0) / 10
    assert feed(rig(), flow, heat) == []


def test_any_channel_ends_the_period_and_is_named():
    _, end = feed(rig(), flow=FLOW + 10 * (T > 1200))
    assert end.type == "stable_ended"
    assert end.reason == "outside"
    assert end.channel == "flow"


def test_channels_need_not_share_their_sample_times():
    group = rig()
    events = [
        event
        for t in T
        for event in group.update(t, {"flow": FLOW[t]})
        + (group.update(t + 0.37, {"heat": HEAT[t]}) if t % 3 == 1 else [])
    ]
    assert [event.type for event in events] == ["stable"]


def test_a_silent_channel_holds_the_group_up():
    group = rig()
    feed(group, flow=FLOW + 10, heat=HEAT[-1] + noise(1500), rows=T[:600])
    assert [e for t in T[600:] for e in group.update(t, {"flow": FLOW[t]})] == []
    assert group.status.channel == "heat"


def test_a_silent_channel_ends_the_period():
    group = rig()
    feed(group, rows=T[:1000])
    [end] = [e for t in T[1000:] for e in group.update(t, {"flow": FLOW[t]})]
    assert end.reason == "gap"
    assert end.channel == "heat"


def test_channels_must_share_a_duration():
    with pytest.raises(SettingError, match="same duration"):
        Group({"a": Watch(Near(0, 1), 100), "b": Watch(Near(0, 1), 200)})


def test_one_watch_cannot_be_two_channels():
    with pytest.raises(SettingError, match="a Watch of its own"):
        Group(dict.fromkeys("ab", Watch(Near(0, 1), 100)))


def test_its_bandwidth_follows_its_channels():
    group = Group({"a": Watch(Between(65, 80), 600)})
    group.update_many(np.arange(60) * 150, {"a": 72 + noise(60)})
    assert group.bandwidth == group.channels["a"].bandwidth == 600


def test_a_batch_with_a_bad_column_changes_nothing():
    group = rig()
    with pytest.raises(DataError, match="1500 times for 9 values"):
        group.update_many(T, {"flow": FLOW, "heat": HEAT[:9]})
    assert group.state() == rig().state()


def test_each_step_of_a_file_gets_its_own_point(cli):
    rows = [(t, f"{FLOW[t]},{HEAT[t]},{1 + (t >= 900)}") for t in T]
    channels = ("--channel", "flow", "near 126 3", "--channel", "heat", "slope 0.6/min")
    options = ("watch", "-", *channels, "--for", "200s", "--step", "point")
    first, end, second = cli(*options, "--json", stdin=as_csv(rows, "t,flow,heat,point")).events
    assert first["channels"]["flow"] == feed(rig())[0].to_dict()["channels"]["flow"]
    assert end["reason"] == "reset"
    assert second["window"] == [925, 1125]

    failed = cli(*options, stdin=as_csv(rows[:600], "t,flow,heat,point"))
    assert "  heat: settling" in failed.stdout


def test_a_group_across_topics_with_a_reset_message(start, broker, tmp_path):
    (tmp_path / "rig.toml").write_text(f"""
        sources.rig.url = "{broker.url("rig/#")}"
        [groups.point]
        for = 50
        channels.flow = {{stream = "rig/flow", near = [126, 3]}}
        channels.heat = {{stream = "rig/heat", near = [65, 1]}}
    """)
    agent = start("run", "rig.toml", "--json")
    agent.wait_for("subscribed")
    readings = [("rig/flow", FLOW), ("rig/heat", HEAT)]
    samples = [
        (topic, {"t": t, "v": values[t]}) for t in range(1000, 1100) for topic, values in readings
    ]
    broker.publish([*samples, ("rig", "reset")])
    agent.wait_for('"reset"')
    stable, ended = agent.stop().events
    assert list(stable["channels"]) == ["flow", "heat"]
    assert ended["type"] == "stable_ended"


def test_the_command_takes_a_file_in_batches_with_the_events_of_its_rows(cli, tmp_path):
    flow = FLOW + 9 * ((T > 900) & (T < 960))
    rows = np.transpose([T, flow, HEAT])
    np.savetxt(tmp_path / "rig.csv", rows, "%.17g", ",", header="time,flow,heat", comments="")
    channels = "--channel", "flow", "near 126 3", "--channel", "heat", "slope 0.01/1"
    run = cli("watch", "rig.csv", *channels, "--for", 200, "--once", "--json")
    expected = [(each.type, each.at) for each in feed(rig(), flow)]
    assert [(each["type"], each["at"]) for each in run.events] == expected
    assert len(expected) == 3
