"""Shards that own whole models, each for the keys of its partitions."""

import pytest

from tests.distributed.watching import actors
from tests.kafka import keyed
from tests.kafka.service.test_explanations import (
    test_an_outliers_label_says_what_is_off,  # noqa: F401
)
from tests.kafka.service.test_keys import (
    XY,
    test_a_keys_ended_cluster_gets_a_tombstone,  # noqa: F401
)


@pytest.mark.parametrize("job", ["confluent", "kafka-python"], indirect=True)
def test_the_number_of_shards_may_change_and_each_key_keeps_its_model(job, shards):
    centers, sent = job.cluster.name(), []
    if job.client == "confluent":
        job.use_state_topic()
    for spread in (shards(2), (), shards(3)):
        sent += keyed.send(job, keyed.readings(1200, 12, first=len(sent)))
        job.drain(*spread, *XY, "--by-message-key", "--exactly-once", "--centers-topic", centers)
    model = job.model()
    assert job.ids() == list(range(len(sent)))
    keyed.assert_as_the_library(job, sent)
    keyed.assert_each_learned_its_own(model, sent)
    assert keyed.centers_by_key(job.cluster, centers) == {key: model[key].centers for key in model}


def test_a_lost_shard_loses_and_repeats_nothing(job, shards, head):
    flags = ("--by-message-key", "--exactly-once", "--checkpoint-interval", 0.5)
    sent = keyed.send(job, keyed.readings(600, 12))
    daemon = job.start(*shards(2), *XY, *flags)
    daemon.until(lambda: job.model().n_learned == 600)
    assert daemon.metrics()["keys"] == 12
    sent += keyed.send(job, keyed.readings(600, 15, first=600))
    daemon.handled(601)
    actors(head[1])[0].kill()
    daemon.expect("starting all shards again")
    sent += keyed.send(job, keyed.readings(600, 15, first=1200))
    daemon.until(lambda: sum(job.cluster.committed(job.group, job.topic).values()) == 1800)
    daemon.stop()
    assert job.ids() == list(range(1800))
    keyed.assert_each_learned_its_own(job.model(), sent)


def test_shards_keep_to_max_keys_and_warn_of_a_key_that_reaches_two(job, shards):
    job.send(keyed.readings(80, 1), keys=[f"pump-{i}" for i in range(76)] + ["pump-all"] * 4)
    log = job.drain(*shards(2), *XY, "--by-message-key", "--max-keys", 10).log
    assert "a key has come in the partitions of two shards" in log
    assert "pump" not in log
    assert len(job.model()) == 9
    assert job.model().n_dropped >= 68


def test_keys_that_shards_cannot_keep_apart_are_refused_by_name(job, shards):
    assert "--by-message-key, or run without" in job.launch(*shards(2), "--by", "device").refusal()
    topics = f"{job.topic},{job.cluster.create(3)}"
    refusal = job.launch(*shards(2), "--by-message-key", "--topic", topics).refusal()
    assert "different numbers of partitions" in refusal
