"""Checkpoints of many keys, which are gathered while the keys learn on."""

import contextlib
import itertools

import pytest

from streamgc import GradientClustering, KeyedClustering
from streamgc._internal import template_of
from streamgc._records.fields import Fields
from streamgc.kafka import Connection
from streamgc.kafka._service import state_topic
from streamgc.kafka._service.folder import StateFolder, load_checkpoint
from streamgc.kafka._service.keyed.checkpoints import KeyedCheckpoints
from streamgc.kafka._service.keyed.ledger import Ledger
from streamgc.kafka._service.metrics import Metrics
from streamgc.kafka._service.state import DaemonState
from streamgc.kafka._service.state_log import Claim
from tests.kafka import keyed
from tests.kafka.harness import eventually, one_client


class Learner:
    """A keyed state on a store. Its count of rows stands in for the offsets."""

    def __init__(self, store, max_keys=1000):
        model = KeyedClustering(GradientClustering(2, batch_size=8, seed=0), "device", max_keys)
        self.state = DaemonState(template_of(model), Fields(), {}, keys=Ledger(model, False))
        self.metrics, self.sent = Metrics(), []
        self.checkpoints = KeyedCheckpoints(store, self.state, self.metrics, 0.0, 0.0)

    def learn(self, n, devices):
        records = keyed.readings(n, devices, len(self.sent))
        with self.state.keys.learning([r["device"] for r in records], [0] * n):
            self.state.learner.learn_many([{k: r[k] for k in r if k != "id"} for r in records])
        self.sent += records
        self.state.identity = {"rows": len(self.sent)}


@contextlib.contextmanager
def topic_store(cluster, client, name):
    connection = Connection(cluster.address, client=client, connect_timeout=60)
    with state_topic.StateTopic(connection, Claim(name, "run"), (), lambda: False) as store:
        store.claim()
        yield store, lambda: state_topic.load_checkpoint(connection, name)


def test_a_checkpoint_has_every_key_as_it_was_when_it_began(tmp_path):
    with StateFolder(tmp_path) as folder:
        learner = Learner(folder)
        learner.learn(3000, 300)
        for spells in itertools.count(1):  # noqa: B007
            learner.checkpoints.advance()
            if learner.metrics.checkpoint_time._value.get():
                break
            learner.learn(7, 300)
    model, extra = load_checkpoint(tmp_path)
    assert spells > 2
    assert extra["kafka"]["settings"] == {"rows": 3000}
    keyed.assert_each_learned_its_own(model, learner.sent[:3000])


def test_what_a_failed_checkpoint_had_is_in_the_next(tmp_path):
    with StateFolder(tmp_path) as folder:
        learner, path = Learner(folder), tmp_path / "checkpoint.keys"
        learner.learn(40, 4)
        learner.checkpoints.write()
        sound = path.read_bytes()
        path.write_bytes(b"torn" * 100)
        learner.learn(4, 4)
        with pytest.raises(OSError, match="cannot write a checkpoint"):
            learner.checkpoints.write()
        with pytest.raises(ValueError, match=r"checkpoint\.keys cannot be read"):
            load_checkpoint(tmp_path)
        path.write_bytes(sound)
        learner.learn(1, 1)
        learner.checkpoints.write()
        keyed.assert_each_learned_its_own(load_checkpoint(tmp_path)[0], learner.sent)

        path.unlink()
        learner.learn(1, 1)
        learner.checkpoints.write()
    keyed.assert_each_learned_its_own(load_checkpoint(tmp_path)[0], learner.sent)


@pytest.mark.usefixtures("apache")
def test_a_topic_gets_only_the_keys_that_changed_however_large(cluster, client):
    name = cluster.create(config={"cleanup.policy": "compact", "max.message.bytes": "4000"})

    def entries():
        return [m for m in cluster.read(name) if m.key().startswith(b"key-")]

    with topic_store(cluster, client, name) as (store, load):
        learner = Learner(store, max_keys=5)
        learner.learn(2000, 5)
        learner.checkpoints.write()
        before = len(entries())
        assert before > 10
        learner.learn(1, 1)
        learner.checkpoints.write()
        assert len({m.key().split(b"-")[1] for m in entries()[before:]}) == 1
        keyed.assert_each_learned_its_own(load()[0], learner.sent)

        learner.learn(1, 10**6)
        learner.checkpoints.write()
        left = {m.key(): m.value() for m in entries()}
        assert len({key.split(b"-")[1] for key, value in left.items() if value}) == 5
        assert list(load()[0]) == list(learner.state.learner)


@one_client
@pytest.mark.usefixtures("apache")
def test_a_topic_that_was_deleted_gets_all_keys_again(cluster, client):
    with topic_store(cluster, client, name := cluster.name()) as (store, load):
        learner = Learner(store)
        learner.learn(40, 4)
        learner.checkpoints.write()
        cluster.delete(name)
        cluster.create(config={"cleanup.policy": "compact"}, name=name)
        learner.learn(1, 1)
        eventually(lambda: learner.checkpoints.attempt() or "disk" not in learner.metrics.faults)
        cluster.read(name)
        keyed.assert_each_learned_its_own(load()[0], learner.sent)
