"""The soak itself is too long for the suite. This sees that its check can fail."""

import contextlib
import json

import pytest

from tests.kafka.soak.services import Feed, Service


@pytest.mark.usefixtures("apache")
@pytest.mark.parametrize("keyed", [False, True])
def test_the_soak_notices_a_repeat_and_a_loss(cluster, tmp_path, keyed):
    feed = Feed(cluster)
    feed.send(300)
    feed.finish()
    with contextlib.closing(
        Service(cluster, tmp_path, feed.topic, "confluent", "folder", keyed)
    ) as service:
        service.finish(messages := cluster.read(feed.topic))
    assert (service.mistakes(messages), service.surprises) == ({}, [])

    cluster.send(service.job.output, cluster.records(service.job.output)[:2])
    cluster.send(feed.topic, [json.dumps({"x": 0.5, "y": 0.5, "device": "pump-0"})])
    assert service.mistakes(cluster.read(feed.topic)) == {
        "labelled too often": 2,
        "never labelled": 1,
        "never learned": 1,
        "counted wrongly by the model": 1,
    }
