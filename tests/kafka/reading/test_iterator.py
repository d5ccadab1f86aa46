import contextlib
import itertools

import numpy as np
import pytest
from confluent_kafka.admin import NewTopic
from river import compose

from streamgc import GradientClustering
from streamgc.kafka import Connection, iter_topic
from tests.kafka.harness import BLOBS, eventually, points


@pytest.fixture
def read(job, cluster):
    def read(**options):
        connection = Connection(cluster.address, client=job.client)
        return iter_topic(connection, job.topic, until_idle=0.5 if cluster.lack else 0, **options)

    return read


def test_a_topic_feeds_a_river_pipeline_that_ends_in_our_model(job, read, caplog):
    job.send([b"junk", None, *points(600)])
    model = GradientClustering(3, seed=0)
    pipeline = compose.Select("x", "y") | model
    for record in read():
        pipeline.learn_one(record)
    assert model.n_learned == 600
    labels = {pipeline.predict_one({"x": x, "y": y, "id": "new"}) for x, y in BLOBS}
    assert labels == {0, 1, 2}
    assert np.sort(model.cluster_centers_.sum(axis=1)) == pytest.approx([0, 10, 10], abs=0.3)
    assert f"skipped {job.topic}[0] at offset 0: not JSON" in caplog.text


def test_features_are_taken_by_dotted_path_and_bad_messages_are_handed_over(job, read):
    job.send([{"p": {"x": "oops"}}, {"p": {"x": 1}, "other": 2}, b"\xff"], partition=0)
    rejects = []
    assert list(read(features=["p.x"], on_reject=lambda *r: rejects.append(r))) == [{"p.x": 1.0}]
    assert [value for value, _ in rejects] == [b'{"p": {"x": "oops"}}', b"\xff"]
    assert "not a number" in rejects[0][1]


def test_a_group_resumes_at_the_message_that_was_in_hand(job, read):
    records = points(50)
    job.send(records, partition=0)
    with contextlib.closing(read(group=job.group)) as stream:
        assert list(itertools.islice(stream, 20)) == records[:20]
    assert list(read(group=job.group)) == records[19:]
    assert list(read(group=job.group)) == []


@pytest.mark.usefixtures("apache")
def test_a_topic_whose_logs_are_still_being_made_is_waited_for(cluster, client):
    name = cluster.name()
    cluster.admin.create_topics([NewTopic(name, 200)])[name].result()
    eventually(lambda: name in cluster.topics())
    assert list(iter_topic(Connection(cluster.address, client=client), name, until_idle=0)) == []


def test_a_missing_topic_is_named(cluster, client):
    with pytest.raises(ValueError, match="topic 'streamgc-test-absent' does not exist"):
        next(iter_topic(Connection(cluster.address, client=client), "streamgc-test-absent"))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"topic": []}, "topic is empty"),
        ({"topic": "a b"}, "not a topic name"),
        ({"features": "x"}, "list of names"),
        ({"start": "middle"}, "start is 'middle'"),
        ({"connection": "http://127.0.0.1:1"}, "not of the form host:port"),
    ],
)
def test_bad_arguments_are_refused_at_the_call(options, words):
    with pytest.raises(ValueError, match=words):
        iter_topic(**{"connection": "127.0.0.1:1", "topic": "a"} | options)
