"""What other clients and the broker's own rules do to a daemon."""

import shutil
import signal

import pytest

from tests.kafka.faults import batches, flowing, limit_producer, side_by_side, subscriber
from tests.kafka.harness import eventually, points

pytestmark = pytest.mark.usefixtures("apache")


@pytest.fixture
def cluster(own_cluster):
    return own_cluster


def test_a_newer_holder_of_the_transactional_id_ends_a_busy_daemon(job, cluster):
    with flowing(job, each=500) as sent:
        for _ in range(3):
            daemon = job.start("--exactly-once", "--max-delay", 0)
            daemon.handled(1)
            newer = cluster.producer(**{"transactional.id": job.group})
            daemon.signal(signal.SIGSTOP)
            newer.init_transactions(60)
            newer.begin_transaction()
            cluster.send(job.rejected, [b"mine"], producer=newer)
            daemon.signal(signal.SIGCONT)
            job.send([None])
            assert "has taken over" in daemon.refusal()
            newer.commit_transaction(60)  # it has not been fenced in its turn
    job.drain("--exactly-once")
    assert job.ids() == list(range(len(sent)))


def test_a_daemon_that_reconnects_does_not_take_the_group_back(job, cluster, tmp_path):
    job.send(points(300))
    older = job.start("--exactly-once")
    older.handled(300)
    older.signal(signal.SIGSTOP)
    shutil.copytree(job.state, tmp_path / "copy")
    cluster.grow(job.topic, 4)  # for which it will connect anew, before it has anything to publish
    newer = job.start("--exactly-once", "--state", tmp_path / "copy")
    job.send(points(300, first=300), partition=3)
    newer.handled(300)
    older.signal(signal.SIGCONT)
    assert "has taken over" in older.refusal()
    job.send(points(300, first=600))
    newer.handled(600)
    newer.stop()
    assert job.ids() == list(range(900))


@pytest.mark.parametrize("protocol", ["classic", "consumer"])
def test_a_consumer_in_our_group_is_named_and_nothing_is_repeated(jobs, protocol):
    def test(job, mode):
        job.send(points(500))
        daemon = job.start(mode)
        daemon.handled(500)
        with subscriber(job, protocol):
            assert f"has subscribed with our group {job.group!r}" in daemon.refusal()
            job.send(points(500, first=500))
            assert "has subscribed" in job.launch(mode).refusal()
            assert job.ids() == list(range(500))
        job.drain(mode)
        assert job.ids() == list(range(1000))

    side_by_side(test, jobs)


def test_a_commit_that_a_consumer_in_our_group_spoils_is_not_tried_again(job):
    daemon = job.start()
    with subscriber(job):
        job.send(points(500))
        assert "has subscribed with our group" in daemon.refusal()
    ids = job.ids()
    assert len(ids) == len(set(ids))


def test_under_a_quota_the_daemon_slows_down_and_repeats_nothing(jobs, cluster):
    def test(job, mode):
        limit_producer(cluster, job.output, 256 * 1024)
        job.send([record | {"text": "x" * 2000} for record in points(3000)])
        daemon = job.drain(mode, "-X", f"client.id={job.output}")
        assert job.ids() == list(range(3000))
        assert "unavailable" not in daemon.log

    side_by_side(test, jobs)


def test_the_empty_batch_that_compaction_leaves_of_a_marker_is_passed_over(job, cluster, broker):
    producer = cluster.producer(**{"transactional.id": job.topic})
    producer.init_transactions(60)
    producer.begin_transaction()
    job.send(points(1, first=99), partition=0, keys=["aborted"], producer=producer)
    cluster.producer(**{"transactional.id": job.topic}).init_transactions(60)  # this aborts it
    eager = {"cleanup.policy": "compact", "min.cleanable.dirty.ratio": "0.0", "segment.ms": 100}
    for key, value in (eager | {"delete.retention.ms": 0}).items():
        cluster.configure(job.topic, key, value)

    def emptied():
        job.send([None], partition=0, keys=["roll"])  # only a closed segment is cleaned
        found = batches(broker.folder / "data" / f"{job.topic}-0")
        return any(flags & 0x20 and not count for *_, flags, count in found)

    eventually(emptied)
    cluster.create(name=job.output)  # not compacted, so that it holds only labels
    job.send(points(60), partition=0, keys=[f"k{i}" for i in range(60)])
    job.drain()
    assert job.ids() == list(range(60))


def test_an_output_that_is_deleted_or_compacted_under_a_daemon_is_looked_at_again(job, cluster):
    daemon = job.start("--exactly-once")
    job.send(points(60))
    daemon.handled(60)
    cluster.delete(job.output)
    job.send(points(60, first=60))
    daemon.handled(120)
    assert job.ids() == list(range(60, 120))
    cluster.configure(job.output, "cleanup.policy", "compact")
    job.send(points(30, first=120))  # with no keys
    daemon.handled(150)
    assert len(job.dead_letters()) == 30


def test_a_topic_that_refuses_a_timestamp_is_named(job, cluster):
    cluster.create(config={"message.timestamp.before.max.ms": "1000"}, name=job.output)
    job.send(points(3), stamps=[1000] * 3)
    cause = job.launch("--keep-timestamp").refusal()
    assert f"topic {job.output!r} refuses our messages" in cause
    assert "message.timestamp.before.max.ms" in cause


def test_a_new_model_begins_at_the_groups_offsets(job, cluster, tmp_path):
    assert "has no offsets" in job.launch("--start", "group").refusal()
    job.send(points(300))
    older = job.start("--exactly-once")
    older.handled(300)
    older.stop()
    job.send(points(300, first=300))
    cluster.grow(job.topic, 4)
    job.send(points(30, first=600), partition=3)

    job.state = tmp_path / "newer"
    log = job.drain("--start", "group", "--exactly-once", "-k", 5).log
    assert f"no offset in '{job.topic}[3]'" in log
    assert "ignoring" not in log
    assert job.ids() == list(range(630))
    assert (job.model().n_clusters, job.model().n_learned) == (5, 330)
