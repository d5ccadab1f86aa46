"""What messages hold goes no further, and stays no longer, than it must."""

import json
import stat

import pytest
from confluent_kafka import admin

from tests.kafka.codecs.support import OURS, change
from tests.kafka.harness import one_client, points

pytestmark = pytest.mark.usefixtures("apache")

HOUR = "3600000"


def settings(cluster, topic):
    (future,) = cluster.admin.describe_configs([admin.ConfigResource("topic", topic)]).values()
    return {name: entry.value for name, entry in future.result().items()}


def test_values_reach_neither_the_log_nor_other_users_nor_labels_that_leave_them_out(job, spread):
    secret = "+1 555 0199 Jane Doe"
    records = [r | {"who": {"name": secret, "town": "Oslo"}} for r in points(120)]
    job.send(records)
    flags = ("--features", "x,y", "--output-fields", "id,who.town", "--log-level", "debug")
    daemon = job.start(*spread, *flags)
    daemon.handled(120)
    job.send([{"x": secret, "y": 1}] * 130, partition=0)
    daemon.handled(250)
    daemon.expect(rf"{job.topic}\[0\] at offset \d+: feature 'x' is \.\.\., which is not a number")
    status, health = daemon.get("/health")
    daemon.stop()

    assert status == 503
    assert "130 of the last 250 messages were rejected" in health
    assert "Jane" not in daemon.log + health
    labels = job.cluster.records(job.output)
    assert job.ids() == list(range(120))
    assert all(label.keys() == {"id", "who", *OURS} for label in labels)
    assert all(label["who"] == {"town": "Oslo"} for label in labels)
    modes = {p.name: stat.S_IMODE(p.stat().st_mode) for p in [job.state, *job.state.iterdir()]}
    assert modes.pop("state") == 0o700
    assert "checkpoint" in modes
    assert set(modes.values()) == {0o600}


def test_our_topics_take_the_inputs_retention_and_deletes_are_passed_on(job, spread):
    cluster, centers = job.cluster, job.cluster.name()
    kept = {"cleanup.policy": "compact,delete", "retention.ms": HOUR, "segment.ms": HOUR}
    job.topic = cluster.create(2, kept)
    records = points(100)
    job.send(map(change, records), keys=[record["id"] for record in records], partition=0)
    later = [None, change(None, records[2], "d"), None, change(records[3]), b"junk", None]
    job.send(later, keys=["m1", "m2", "m3", "m3", "bad", "bad"], partition=0)
    job.drain(*spread, "--envelope", "debezium", "--centers-topic", centers)

    for topic in (job.output, job.rejected, centers):
        assert kept.items() <= settings(cluster, topic).items()
    latest = {m.key().decode(): m.value() for m in cluster.read(job.output)}
    assert {key for key, value in latest.items() if value is None} == {"m1", "m2", "bad"}
    assert json.loads(latest["m3"])["after"]["source_offset"] == 103
    letters = [m.value() for m in cluster.read(job.rejected) if m.key() == b"bad"]
    assert letters == [b"junk", None]


@one_client
def test_copies_of_several_topics_are_not_compacted_and_stay_for_the_shortest_time(job, cluster):
    configs = [{"cleanup.policy": "compact"}, {"retention.ms": HOUR}, {"retention.ms": "-1"}]
    job.drain("--topic", ",".join([job.topic, *(cluster.create(1, each) for each in configs)]))
    found = settings(cluster, job.output)
    assert (found["cleanup.policy"], found["retention.ms"]) == ("delete", HOUR)


@one_client
def test_a_stray_time_is_warned_of_without_its_value(job):
    records = [record | {"t": 1.7e9 + i} for i, record in enumerate(points(600))]
    records[400]["t"] = 1.9876e9
    job.send(records, partition=0)
    log = job.drain("--time-field", "t", "--halflife", 100).log
    assert "the time of a row is far ahead" in log
    assert "19876" not in log
