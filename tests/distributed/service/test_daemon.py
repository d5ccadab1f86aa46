"""`streamgc kafka --shards`, on Apache Kafka and real Ray."""

import collections
import contextlib
import json
import os
import signal
import sys

import numpy as np
import psutil
import pytest
from confluent_kafka import Consumer, TopicPartition

from streamgc._internal import model_of, window_table
from tests.distributed.watching import actors, alive, title
from tests.kafka.faults import flowing
from tests.kafka.harness import BLOBS, around, eventually, points, reported
from tests.losses.installing import install_sources
from tests.support import misses

# Holds every message of a test, so that the window shows how often each was learned.
ROOMY = ("--window-size", 600_000)


def learned_once(job, sent):
    model = job.model()
    assert model.n_learned == len(sent)
    assert sorted(window_table(model).rows[:, 0]) == sorted(record["x"] for record in sent)


def committed(job):
    return sum(job.cluster.committed(job.group, job.topic).values())


def past_a_checkpoint(daemon, job):
    """Wait for a new checkpoint, and then for labels that it does not cover."""
    before = job.model().n_learned
    daemon.until(lambda: job.model().n_learned > before + 100)
    daemon.until(lambda: committed(job) > job.model().n_learned + 300)


@pytest.mark.parametrize("job", ["kafka-python"], indirect=True)
def test_shards_on_a_local_ray_label_a_backlog_with_one_set_of_centers(job):
    job.send(points(6000))
    job.send([b"not json", {"id": "m0", "x": "wide", "y": 1}, None], partition=1)
    centers = job.cluster.name()
    daemon = job.start("--shards", 2, "--centers-topic", centers, fresh=True)
    daemon.handled(6003)
    daemon.until(lambda: daemon.metrics().get('cluster_weight{cluster="0"}', 0) > 0.25)
    figures, family = daemon.metrics(), psutil.Process(daemon.pid).children(recursive=True)
    assert (figures["learned_total"], figures["rejected_total"]) == (6000, 2)
    assert daemon.get("/health")[0] == 200
    port = int(job.cluster.address.rpartition(":")[2])
    for actor in (both := actors(psutil.Process(daemon.pid))):
        assert any(each.raddr and each.raddr.port == port for each in actor.net_connections())
    assert len(both) == 2
    daemon.stop()
    eventually(lambda: not alive(family), 30)

    assert "shards at work: 2, from 0 messages learned" in daemon.log
    assert "shard 1: rejected" in daemon.log
    assert job.ids() == list(range(6000))
    assert len(job.dead_letters()) == 2
    pairs = {(int(r["id"][1:]) % 3, r["cluster"]) for r in job.cluster.records(job.output)}
    assert len(pairs) == len({cluster for _, cluster in pairs}) == 3
    assert misses(job.model(), BLOBS) < 0.2
    last = {news["cluster"]: news for news in job.cluster.records(centers)}
    assert {label: news["center"] for label, news in last.items()} == job.model().centers


def test_a_warning_in_a_shard_is_one_line_of_the_log(job, tmp_path):
    source = """
        import warnings

        class Wary(Huber):
            def to_domain(self, y):
                if (y == 1234.5).any():
                    warnings.warn("1234.5 is\\nodd")
                return y

        @streamgc.hookimpl
        def streamgc_losses():
            return {"wary": Wary}
    """
    path = [str(install_sources(tmp_path, {"wary": source})), *sys.path]
    job.send(points(300))
    env = {"PYTHONPATH": os.pathsep.join(path)}
    daemon = job.start("--shards", 1, "--loss", "wary", fresh=True, env=env)
    daemon.expect("shards at work")
    job.send([{"x": 1234.5, "y": 0}] * 2)
    daemon.handled(302)
    daemon.stop()
    assert daemon.log.count("warning: shard 0: 1234.5 is odd\n") == 1
    assert "UserWarning" not in daemon.log


def test_idle_partitions_hold_nothing_up_and_their_old_rows_leave(job, shards):
    daemon = job.start(*shards(2), "--window-size", 1000)
    job.send(points(1), partition=0)
    daemon.handled(1)  # before there is a schema to share
    job.send(points(999, first=1))
    daemon.expect("shards at work: 2")
    daemon.handled(1000)
    job.send(points(1, first=1000), partition=1)
    daemon.handled(1001)
    daemon.until(lambda: len([name for name in daemon.metrics() if "lag{" in name]) == 4)

    job.cluster.grow(job.topic, 5)
    moved = [record | {"x": record["x"] + 100} for record in points(3000, first=1001)]
    job.send(moved, partition=4)
    daemon.handled(4001)
    daemon.stop()
    assert job.ids() == list(range(4001))
    assert window_table(job.model()).rows[:, 0].min() > 50
    assert misses(job.model(), BLOBS + np.array([100, 0])) < 0.3


@pytest.mark.parametrize("job", ["kafka-python"], indirect=True)
def test_odd_first_messages_do_not_fix_the_features(job, shards):
    job.topic = job.cluster.create(1)
    job.send([b"junk"])
    daemon = job.start(*shards(2))
    daemon.handled(1)
    job.send([{"ping": 1}, *points(300)])
    daemon.until(lambda: committed(job) == 302)
    job.send(points(300, seed=1, first=300))
    daemon.until(lambda: committed(job) == 602)
    daemon.stop()
    assert "unavailable" not in daemon.log
    assert job.model().feature_names_in_ == ["x", "y"]
    learned_once(job, points(300) + points(300, seed=1, first=300))
    assert len({r["id"] for r in job.cluster.records(job.output) if "id" in r}) == 600


def test_a_shard_that_waits_for_the_broker_holds_up_no_other(job, shards):
    """A transaction that is left open on a partition's offset makes its shard wait."""
    job.send(points(400))
    job.drain()
    blocker = job.cluster.producer(**{"transactional.id": job.group + ".blocker"})
    blocker.init_transactions()
    blocker.begin_transaction()
    with contextlib.closing(Consumer(job.cluster.settings | {"group.id": job.group})) as member:
        group = member.consumer_group_metadata()
    blocker.send_offsets_to_transaction([TopicPartition(job.topic, 1, 0)], group)
    job.send(points(400, first=400))
    daemon = job.start(*shards(2), "--checkpoint-interval", 0.5)
    daemon.handled(200)
    daemon.until(lambda: job.model().n_learned == 600)
    assert len(job.ids()) == 600
    blocker.abort_transaction()
    daemon.handled(400)
    daemon.stop()
    assert job.ids() == list(range(800))


def test_after_an_actor_is_killed_each_message_is_learned_once(job, shards, head):
    with flowing(job) as sent:
        daemon = job.start(*shards(2), *ROOMY, "--checkpoint-interval", 1)
        daemon.expect("shards at work")
        past_a_checkpoint(daemon, job)
        actors(head[1])[0].kill()
        daemon.expect(r"(?s)shard \d was lost.*shards at work: 2")
        past_a_checkpoint(daemon, job)
    daemon.until(lambda: job.model().n_learned >= len(sent))
    assert daemon.get("/health")[0] == 200
    daemon.stop()
    learned_once(job, sent)
    assert set(job.ids()) == set(range(len(sent)))


@pytest.mark.parametrize("job", ["kafka-python"], indirect=True)
def test_after_the_driver_is_killed_any_number_of_shards_goes_on(job, shards, head):
    with flowing(job) as sent:
        # On a Ray of its own, and then on one that outlives it.
        for options in (("--shards", 2), shards(3)):
            daemon = job.start(*options, *ROOMY, "--checkpoint-interval", 1, fresh=True)
            daemon.expect(f"shards at work: {options[1]}")
            past_a_checkpoint(daemon, job)
            family = psutil.Process(daemon.pid).children(recursive=True) + actors(head[1])
            daemon.kill()
            for process in family:
                if title(process).strip().endswith("Agent"):  # Ray's two linger for a while
                    process.kill()
            eventually(lambda family=family: not alive(family), 60)
    assert job.model().n_learned < len(sent)
    job.drain()
    learned_once(job, sent)
    assert set(job.ids()) == set(range(len(sent)))


def test_exactly_once_holds_through_the_loss_of_an_actor(job, shards, head):
    job.send(points(30_000))
    options = ("--exactly-once", "--message-time", "--halflife", 3600, "--until-idle", 0)
    daemon = job.start(*shards(2), *ROOMY, *options, "--checkpoint-interval", 0.05)
    daemon.handled(1)
    actors(head[1])[1].kill()
    assert daemon.wait() == 0, daemon.log
    assert "was lost" in daemon.log
    learned_once(job, points(30_000))
    assert job.ids() == list(range(30_000))


def test_partitions_that_each_hold_one_cluster_keep_their_labels(job, shards):
    """Shards learn in bursts that are longer than the window."""
    records = points(120_000)
    job.send(records[0::3], partition=0)
    job.send(records[1::3], partition=1)
    job.drain(*shards(2), "-k", 2)
    labels = collections.defaultdict(list)
    for message in job.cluster.read(job.output):
        record = json.loads(message.value())
        labels[record["source_partition"]].append((record["cluster"], record["generation"]))
    # One shard ends before the other, and its cluster then leaves the window with good reason.
    first, second = (set(labels[number][:20_000]) for number in (0, 1))
    assert len(first) == len(second) == 1
    assert first != second


def test_shards_ride_out_a_broker_outage(job, shards, broker):
    job.send(points(1000))
    daemon = job.start(*shards(2), *ROOMY)
    daemon.handled(1000)
    daemon.until(lambda: committed(job) == 1000)
    broker.stop()
    try:
        daemon.until(lambda: daemon.get("/health")[0] == 503)
    finally:
        broker.start()
    job.send(points(1000, seed=1, first=1000))
    daemon.until(lambda: daemon.metrics()["learned_total"] == 2000)
    daemon.until(lambda: daemon.get("/health")[0] == 200)
    daemon.stop()
    learned_once(job, points(1000) + points(1000, seed=1, first=1000))
    assert set(job.ids()) == set(range(2000))


def test_neither_a_spare_shard_nor_a_frozen_one_keeps_the_daemon_from_stopping(job, shards, head):
    job.topic = job.cluster.create(1)
    job.send(points(400))
    daemon = job.start(*shards(2), "--checkpoint-interval", 0.2)
    daemon.until(lambda: job.model().n_learned == 400)
    daemon.expect("1 of the shards have no partition")
    frozen = actors(head[1])[0]
    frozen.send_signal(signal.SIGSTOP)
    daemon.stop()
    with contextlib.suppress(psutil.NoSuchProcess):
        frozen.kill()
    assert "did not stop in time" in daemon.log
    assert job.model().n_learned == 400


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--ray-address", "127.0.0.1:1"), "--ray-address needs --shards"),
        (("--shards", 2, "--ray-address", "nowhere"), "host:port"),
        (("--shards", 300, "--window-size", 256), "more than the window's 256 rows"),
    ],
)
def test_options_that_cannot_work_are_refused(job, options, words):
    assert words in job.launch(*options).refusal()


def test_shards_find_the_clusters_and_report_each_event_once_across_a_restart(job, shards):
    topic = job.cluster.name()
    flags = ("-k", "auto", "--window-size", 1024, "--centers-topic", topic, *shards(2))
    job.send(around(BLOBS, 3000))
    log = job.drain(*flags).log
    daemon, later = job.start(*flags, "--track-drift"), [*BLOBS[1:], [30, 30]]
    for seed in range(1, 13):
        job.send(around(later, 300, seed))
        daemon.handled(300 * seed)
    daemon.stop()

    model = job.model()
    assert len(model.centers) == 3
    assert misses(model, later) < 0.3
    assert reported(job.cluster, topic) == (model.events(), model.centers)
    assert (log + daemon.log).count(" at row ") == len(model.events()) >= 5
    assert "--track-drift has no effect with --shards" in daemon.log


def test_bursts_of_partitions_with_clusters_of_their_own_are_not_taken_for_drift(job, shards):
    daemon = job.start("-k", 2, *shards(2))
    for burst in range(12):
        records = around([[0.004 * 400 * burst, 30 * (burst % 2)]], 400, burst)
        job.send(records, partition=burst % 2)
        daemon.handled(400 * (burst + 1))
    daemon.stop()
    model = job.model()
    assert sorted(model.cluster_centers_[:, 1].round()) == [0, 30]
    assert not model_of(model).state.engine.drifting
    assert model.track_drift  # for a restart without shards
