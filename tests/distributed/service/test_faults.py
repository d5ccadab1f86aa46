"""Shards on a cluster that others use too, or that is slow, or that loses data."""

import signal

import pytest

from streamgc.kafka._clients.connection import CLIENTS
from tests.kafka.faults import assert_learned_once, cut_log, flowing, limit_producer, subscriber
from tests.kafka.harness import apache_kafka, points

ROOMY = ("--window-size", 200_000)
both_clients = pytest.mark.parametrize("job", CLIENTS, indirect=True)


@pytest.fixture(scope="module")
def broker():
    with apache_kafka(settings={"transaction.max.timeout.ms": "30000"}) as broker:
        yield broker


def at_work(job, *options):
    daemon = job.start(*options, *ROOMY)
    daemon.expect("shards at work")
    return daemon


@both_clients
def test_a_daemon_with_other_shards_takes_over_a_state_topic_and_repeats_nothing(job, shards):
    options = ("--exactly-once", "--checkpoint-interval", 1)
    with flowing(job.use_state_topic(), each=40, most=40_000) as sent:
        first = at_work(job, *options, *shards(2))
        first.handled(100)
        first.signal(signal.SIGSTOP)  # its shards go on for as long as they can without it
        second = job.start(*options, *ROOMY)
        first.signal(signal.SIGCONT)
        assert "has taken over" in first.refusal()
        third = at_work(job, *options, *shards(2))
        assert "has taken over" in second.refusal()
    third.until(lambda: job.model().n_learned == len(sent))
    third.until(lambda: len(job.ids()) >= len(sent))
    third.stop()
    assert_learned_once(job, sent)
    assert job.ids() == list(range(len(sent)))


@both_clients
def test_a_shard_that_is_fenced_or_shares_its_group_ends_the_daemon(job, shards):
    job.send(points(400))
    daemon = at_work(job, "--exactly-once", *shards(2))
    daemon.handled(400)
    own = {"transactional.id": f"{job.group}.shard-1", "transaction.timeout.ms": 30_000}
    job.cluster.producer(**own).init_transactions(60)
    job.send(points(400, first=400))
    assert "has taken over" in daemon.refusal()

    daemon = at_work(job, "--exactly-once", *shards(2))
    daemon.until(lambda: len(job.ids()) >= 800)
    with subscriber(job):
        assert "has subscribed with our group" in daemon.refusal()
    assert job.ids() == list(range(800))


def test_shards_slow_down_under_a_quota_and_repeat_nothing(job, shards):
    limit_producer(job.cluster, job.output, 512 * 1024)
    job.send([record | {"text": "x" * 2000} for record in points(6000)])
    job.drain(*shards(2), "-X", f"client.id={job.output}")
    assert job.ids() == list(range(6000))


def test_a_shard_whose_log_was_cut_reads_it_again_from_the_cut(job, shards, broker):
    for first in (0, 500):
        job.send(points(500, first=first), partition=0)
    daemon = at_work(job, *shards(2))
    daemon.handled(1000)
    broker.stop()
    try:
        cut_log(broker, job.topic, 500)
    finally:
        broker.start()
    job.send(points(800, first=1000), partition=0)
    daemon.handled(1800)
    daemon.stop()
    assert f"shard 0: {job.topic}[0] was truncated: offsets 500 to 999" in daemon.log
    assert job.ids() == list(range(1800))
    assert job.model().n_learned == 1800
