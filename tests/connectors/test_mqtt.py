"""The agent against a real broker."""

import time

import numpy as np
import pytest

from stablewatch.connectors.broker import BrokerUrl
from tests.harness import FLAT, MOSQUITTO, Broker, as_csv, flat_rows

needs_mosquitto = pytest.mark.skipif(not MOSQUITTO, reason="Mosquitto is not installed")


def messages(topic, rows):
    return [(topic, {"t": t, "value": value}) for t, value in rows]


def test_each_topic_is_a_stream_and_bad_payloads_stop_none(start, broker):
    agent = start("watch", broker.url("lab/#"), *FLAT, "--json")
    agent.wait_for("subscribed")
    junk = [
        "offline",
        b"\xff\xfe",
        "",
        "[1, 2]",
        '{"t": 1',
        '{"a": ' * 5000,
        {"t": "x", "value": 1},
    ]
    broker.publish(
        [("lab/a", payload) for payload in junk]
        + messages("lab/a", flat_rows())
        + messages("lab/high", flat_rows(level=90))
        + [("lab/a", "70")]
        + messages("lab/b", flat_rows())
    )
    agent.wait_for('"lab/b"')
    assert [event["stream"] for event in agent.stop().events] == ["lab/a", "lab/b"]
    assert f"skipped {len(junk) + 1} bad" in agent.stderr


def test_bare_numbers_get_their_arrival_time(start, broker):
    agent = start("watch", broker.url("rig"), "--near", 70, 9, "--for", "4s", "--json")
    agent.wait_for("subscribed")

    def paced():
        for value in np.random.default_rng(0).normal(70, 0.1, 2000):
            if agent.events:
                return
            time.sleep(0.02)
            yield "rig", f"{value:.3f}"

    broker.publish(paced())
    assert agent.events[0]["onset"].startswith(time.strftime("%Y-", time.gmtime()))


def test_it_resubscribes_after_a_broker_restart(start, broker):
    agent, rows = start("watch", broker.url("rig"), *FLAT, "--json"), flat_rows()
    agent.wait_for("subscribed")
    broker.publish([*messages("rig", rows[:40]), ("rig", "half way")])
    agent.wait_for("half way")
    broker.stop()
    agent.wait_for("trying again")
    broker.start()
    agent.wait_for("subscribed", times=2)
    broker.publish(messages("rig", rows[40:]))
    agent.wait_for('"stable"')
    assert agent.events[0]["onset"] == 10


def test_a_step_on_the_topic_above_starts_a_fresh_period(start, broker):
    agent = start(
        "watch", broker.url("rig/#"), "--value", "value", "--step", "point", *FLAT, "--json"
    )
    agent.wait_for("subscribed")
    samples = messages("rig/flow", flat_rows())
    broker.publish([("rig", {"point": 1}), *samples[:40], ("rig", {"point": 2}), *samples[40:]])
    agent.wait_for('"stable"')
    assert agent.events[0]["onset"] == 50


def test_a_retained_value_counts_only_with_its_own_time(start, broker):
    broker.publish([("lab/dead", "70"), ("lab/dated", {"t": 5, "value": 70})], retain=True)
    agent = start("watch", broker.url("lab/+"), *FLAT)
    agent.wait_for("lab/dated")
    assert "lab/dead" not in agent.stop().stdout


def test_events_are_published_and_not_read_back_as_samples(start, broker):
    sink = ("--publish", broker.url("lab/events"))
    with broker.subscription("lab/events") as received:
        agent = start("watch", broker.url("lab/#"), *FLAT, *sink, "--json")
        agent.wait_for("subscribed")
        broker.publish(messages("lab/a", flat_rows()))
        event = received.get(timeout=30)
    broker.publish([("lab/a", "the end")])
    agent.wait_for("the end")
    assert agent.stop().events == [event]
    assert "skipped 1 bad" in agent.stderr


def test_events_wait_for_a_broker_that_is_away(start, broker):
    broker.stop()
    agent = start("watch", "-", *FLAT, "--publish", broker.url("events"))
    agent.send(as_csv(flat_rows()))
    agent.wait_for("STABLE")
    broker.start()
    assert agent.finish().status == 0


def test_undelivered_events_are_an_error(cli, broker):
    broker.stop()
    run = cli("watch", "-", *FLAT, "--publish", broker.url("events"), stdin=as_csv(flat_rows()))
    assert run.status == 2
    assert "1 event(s) did not reach" in run.stderr


@needs_mosquitto
def test_refused_access_is_an_error_that_hides_the_password(cli, tmp_path):
    closed = Broker(tmp_path, "allow_anonymous false")
    closed.start()
    try:
        run = cli("watch", closed.url("rig").replace("//", "//ann:secret@"), *FLAT)
    finally:
        closed.stop()
    assert run.status == 2
    assert "Not authorized" in run.stderr
    assert "secret" not in run.stderr


def test_addresses():
    url = BrokerUrl.parse("mqtts://ann:p%40ss@[::1]/or/+/a b?/#", wildcards=True)
    assert (url.username, url.password, url.topic) == ("ann", "p@ss", "or/+/a b?/#")
    assert str(url) == "mqtts://[::1]:8883/or/+/a b?/#"
