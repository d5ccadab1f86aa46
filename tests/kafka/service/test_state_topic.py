"""Checkpoints in a topic: takeovers, large checkpoints, and moving a folder."""

import json
import signal
import sys

import numpy as np
import pytest
from click.testing import CliRunner

from streamgc import GradientClustering
from streamgc.cli import main
from streamgc.kafka import Connection
from streamgc.kafka._clients.interface import Fenced
from streamgc.kafka._service.state_log import Claim
from streamgc.kafka._service.state_topic import StateTopic, load_checkpoint
from tests.kafka.faults import assert_learned_once, flowing, side_by_side
from tests.kafka.harness import eventually, one_client, points

pytestmark = pytest.mark.usefixtures("apache")

ROOMY = ("--window-size", 60_000)


@pytest.fixture
def connection(cluster, client):
    return Connection(cluster.address, client=client, connect_timeout=60)


def store(connection, topic, run):
    return StateTopic(connection, Claim(topic, run), (), lambda: False)


def model_of(n, width=64):
    model = GradientClustering(3, window_size=4096, seed=0)
    model.learn_many(np.random.default_rng(n).random((n, width)))
    return model


def test_each_instance_takes_over_from_the_last_and_nothing_is_lost(jobs):
    def test(job, mode):
        job.use_state_topic()
        options = (mode, *ROOMY, "--checkpoint-interval", 0.5)
        with flowing(job, each=20, most=50_000) as sent:
            older = job.start(*options)
            for fate in ("running", "killed", "frozen", "stopped"):
                job.send([None])
                older.handled(1)
                if fate == "frozen":
                    older.signal(signal.SIGSTOP)
                elif fate != "running":
                    older.kill() if fate == "killed" else older.stop()
                newer = job.start(*options)
                older.signal(signal.SIGCONT)
                if fate in ("running", "frozen"):
                    assert "has taken over" in older.refusal()
                older = newer
        older.stop()
        job.drain(*options)
        assert_learned_once(job, sent)
        ids = job.ids()
        assert (ids if mode == "--exactly-once" else sorted(set(ids))) == list(range(len(sent)))
        assert not job.state.exists()

    side_by_side(test, jobs)


@one_client
def test_an_idle_daemon_gives_way_but_not_to_one_whose_settings_are_wrong(job):
    job.use_state_topic().send(points(300))
    older = job.start()
    older.handled(300)
    assert "or use a new --state-topic" in job.launch("-k", 4).refusal()
    assert "shards" in job.launch("--shards", 10**6).refusal()
    job.send(points(300, first=300))
    older.handled(600)
    job.drain()
    assert f"taken over the state topic {job.state_topic!r}" in older.refusal()
    assert job.ids() == list(range(600))
    assert job.model().n_learned == 600


def test_a_checkpoint_larger_than_a_message_is_written_whole_or_not_at_all(cluster, connection):
    topic = cluster.create(config={"cleanup.policy": "compact", "max.message.bytes": "20000"})
    model = model_of(4096)
    with store(connection, topic, "first") as first:
        first.claim()
        first.save(model, {"n": 1})
        keys = [message.key() for message in cluster.read(topic)]
        assert len(keys) > 100

        # A daemon that dies in the middle of the next one.
        dying = cluster.producer(**{"transactional.id": f"{topic}.writer"})
        dying.init_transactions(60)
        dying.begin_transaction()
        cluster.send(topic, [b"half"] * 50, keys=keys[1:51], producer=dying)
        assert load_checkpoint(connection, topic)[1] == {"n": 1}

        with store(connection, topic, "second") as second:
            assert second.claim()
            loaded, extra = second.load()
            assert (extra, loaded.centers, loaded.cost) == ({"n": 1}, model.centers, model.cost)
            with pytest.raises(Fenced, match="taken over"):
                first.save(model, {"n": 2})
            second.save(model_of(10), {"n": 3})
    left = {message.key(): message.value() for message in cluster.read(topic)}
    assert sum(map(len, filter(None, left.values()))) < 40_000  # the spare parts are deleted
    assert load_checkpoint(connection, topic)[1] == {"n": 3}


@one_client
def test_the_topic_does_not_grow(cluster, connection):
    topic, model = cluster.name(), model_of(4096)
    with store(connection, topic, "run") as ours:
        ours.claim()
        for n in range(40):
            ours.save(model, {"n": n})
    # Of 80 MiB, there remain the segment in use and one checkpoint.
    eventually(lambda: sum(map(len, cluster.read(topic))) < 11 * 2**20)
    assert load_checkpoint(connection, topic)[1] == {"n": 39}


def test_a_folder_is_moved_to_a_topic_that_inspect_reads(job, cluster, tmp_path):
    job.send(points(300))
    in_folder = job.start()
    in_folder.handled(300)
    job.use_state_topic()
    assert "already running" in job.launch("--state", job.state).refusal()
    assert "no checkpoint to move" in job.launch("--state", tmp_path / "typo").refusal()
    in_folder.stop()
    assert "moved the checkpoint" in job.drain("--state", job.state).log
    job.send(points(300, first=300))
    assert "is not used" in job.drain("--state", job.state).log
    assert job.ids() == list(range(600))

    config = tmp_path / "daemon.toml"
    config.write_text(f"bootstrap = '{cluster.address}'\nk = 3\nstate_topic = '{job.state_topic}'")
    shown = CliRunner().invoke(
        main, ["inspect", f"--config={config}", "--client", job.client, "--json"]
    )
    assert json.loads(shown.stdout)["n_learned"] == 600


@one_client
def test_a_topic_that_cannot_hold_checkpoints_is_refused_and_left_alone(job, cluster):
    job.state_topic = cluster.create()
    assert "has cleanup.policy=delete" in job.launch().refusal()
    job.state_topic = cluster.create(config={"cleanup.policy": "compact"})
    cluster.send(job.state_topic, [b"somebody's"], keys=["data"])
    assert "not checkpoints" in job.launch().refusal()
    assert len(cluster.read(job.state_topic)) == 1
    job.state_topic = cluster.create(config={"cleanup.policy": "compact"})
    cluster.send(job.state_topic, [{"format": sys.maxsize}], keys=["head"])
    assert "upgrade streamgc" in job.launch().refusal()
    for topic, words in ((cluster.name(), "does not exist"), (job.topic, "holds no checkpoint")):
        flags = ["--bootstrap", cluster.address, "--state-topic", topic]
        assert words in CliRunner().invoke(main, ["inspect", *flags]).output
