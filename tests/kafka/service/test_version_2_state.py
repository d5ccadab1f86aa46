"""A state folder and a state topic in format version 2, written by the release 81d6005.

Each is of a daemon with `-k auto` that has read two partitions, and has seen a cluster end.
"""

import base64
import contextlib
import hashlib
import json
import shutil
import zlib
from pathlib import Path

import pytest
from confluent_kafka import TopicCollection

from tests.cli.running import streamgc
from tests.kafka.daemons import Job
from tests.kafka.harness import around

DATA = Path(__file__).parents[2] / "data" / "version-2"
EXPECTED = json.loads((DATA / "expected.json").read_text())
# Several windows, so that none of the stored rows is left.
MORE = 900

pytestmark = pytest.mark.parametrize("store", ["state-folder", "state-topic"])


@pytest.fixture
def job(own_cluster, tmp_path, store):
    """A job with the topics' names that the checkpoint has, and no state yet."""
    with contextlib.closing(Job(own_cluster, tmp_path, "confluent")) as job:
        job.topic, job.output = own_cluster.create(2, name=f"{store}-in"), f"{store}-out"
        yield job
    for name in {job.topic, job.output} & set(own_cluster.topics()):
        own_cluster.delete(name)


def topic_id(job):
    answer = job.cluster.admin.describe_topics(TopicCollection([job.topic]))[job.topic]
    return base64.b64decode(f"{answer.result().topic_id}==").hex()


def replay(cluster, topic, messages):
    """Write each head and its parts as one transaction, which puts them at their old offsets."""
    producer = cluster.producer(**{"transactional.id": cluster.name()})
    producer.init_transactions(60)
    producer.begin_transaction()
    for key, value in messages:
        producer.produce(topic, value, key, 0)
        if key == "head":
            producer.commit_transaction(60)
            producer.begin_transaction()
    producer.abort_transaction(60)


def restore(job, store, change=lambda snapshot: snapshot):
    """Give the job the stored state, with a change of the same length to the last checkpoint."""
    if store == "state-folder":
        shutil.copytree(DATA / store, job.state)
        checkpoint = job.state / "checkpoint"
        checkpoint.write_bytes(change(checkpoint.read_bytes()))
        return
    records = list(map(json.loads, (DATA / "state-topic.jsonl").read_text().splitlines()))
    keys, values = [r["key"] for r in records], [base64.b64decode(r["value"]) for r in records]
    parts = json.loads(values[-1])["checkpoint"]
    last = slice(-1 - parts["count"], -1)
    snapshot, size = change(b"".join(values[last])), len(values[last][0])
    values[last] = [snapshot[i : i + size] for i in range(0, len(snapshot), size)]
    values[-1] = values[-1].replace(b"%d" % parts["crc32"], b"%d" % zlib.crc32(snapshot))
    job.state_topic = job.cluster.create(config={"cleanup.policy": "compact"})
    replay(job.cluster, job.state_topic, zip(keys, values, strict=True))
    assert [m.offset() for m in job.cluster.read(job.state_topic)] == [r["offset"] for r in records]


def inspected(job):
    topic = ("--state-topic", job.state_topic, "--bootstrap", job.cluster.address)
    source = topic if job.state_topic else [job.state]
    return json.loads(streamgc("inspect", *source, "--json").stdout)


def send(job, expected, n):
    """Send records of each probe's cluster in turn, numbered from 0."""
    records = around([list(probe.values()) for probe in expected["probes"]], n)
    job.send([{"id": f"m{i}", **record} for i, record in enumerate(records)])


def assert_goes_on(job, expected, numbers):
    """The daemon learns and labels just these records, and its clusters stay as they were."""
    log = job.drain("-k", "auto").log
    assert f"with {expected['n_learned']} messages learned" in log
    assert "was born" not in log
    labels = sorted((int(r["id"][1:]), r["cluster"]) for r in job.cluster.records(job.output))
    assert labels == [(i, expected["probe_labels"][i % 3]) for i in numbers]
    shown = inspected(job)
    assert shown["n_learned"] == expected["n_learned"] + len(numbers)
    assert list(map(int, shown["centers"])) == expected["labels"]
    assert shown["events"] == expected["events"]


def test_it_opens_with_the_same_labels_centers_and_events(job, store):
    restore(job, store)
    shown, expected = inspected(job), EXPECTED[store]
    assert (shown["n_learned"], shown["events"]) == (expected["n_learned"], expected["events"])
    assert list(map(int, shown["centers"])) == expected["labels"]
    assert [list(center.values()) for center in shown["centers"].values()] == expected["centers"]


def test_the_daemon_goes_on_with_the_same_labels_from_the_state_as_it_is(job, store):
    """No broker lets us choose a topic's id, so the input counts as made again, and is all read."""
    restore(job, store)
    send(job, EXPECTED[store], MORE)
    assert_goes_on(job, EXPECTED[store], range(MORE))


def test_on_its_own_topic_the_daemon_resumes_at_its_offsets_with_the_same_labels(job, store):
    expected = EXPECTED[store]

    def with_this_topics_id(snapshot):
        """Change the bytes, since saving the model again would change the format."""
        content = snapshot[:-32].replace(expected["topic_id"].encode(), topic_id(job).encode())
        return content + hashlib.sha256(content).digest()

    restore(job, store, with_this_topics_id)
    read = sum(expected["offsets"])
    send(job, expected, read + MORE)
    assert_goes_on(job, expected, range(read, read + MORE))
