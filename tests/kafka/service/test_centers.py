"""Prototypes on the centers topic."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

from streamgc import GradientClustering
from streamgc.kafka._service.centers import CenterReports
from streamgc.kafka._service.outputs import OutputTopic
from tests.kafka.harness import one_client
from tests.shapes import COARSE, rings, with_rings
from tests.support import blobs, with_an_ended_cluster


def records(rows):
    return [{"x": x, "y": y} for x, y in rows.tolist()]


def latest(cluster, topic):
    """Return what compaction would leave."""
    values = {message.key(): message.value() for message in cluster.read(topic)}
    return [json.loads(value) for value in values.values() if value is not None]


def reports_of(model):
    """Return reports that have told of all that the model is now, with no wait between them."""
    state = SimpleNamespace(
        model=model,
        events_reported=len(model.events()),
        labels_reported=model.cluster_labels_.tolist(),
    )
    options = SimpleNamespace(centers_interval=0.0)
    return CenterReports(SimpleNamespace(state=state, options=options)), state


def drafted(reports, model, room=2**20):
    messages = reports.draft(model, OutputTopic("centers", 1, room, True), last=False)
    assert all(len(m.key) + len(m.value or b"") <= room for m in messages)
    return [json.loads(message.value) for message in messages if message.value]


@one_client
@pytest.mark.parametrize("scaled", [False, True])
def test_a_consumer_can_label_rings_as_the_daemon_does(job, cluster, scaled):
    topic, rows = cluster.name(), rings()[0] * [1, 1000 if scaled else 1]
    job.send(records(rows), partition=0)
    job.drain(
        "-k", "auto", "--granularity", COARSE, "--centers-topic", topic, *["--scale"] * scaled
    )
    model, told = job.model(), latest(cluster, topic)
    assert {news["cluster"]: news["center"] for news in told} == model.centers
    assert sum(news["n_prototypes"] for news in told) == len(model.prototypes_) > len(told)

    labels = np.array([news["cluster"] for news in told for _ in news["prototypes"]])
    places = np.array([[one["x"], one["y"]] for news in told for one in news["prototypes"]])
    scale = told[0]["scale"] or {"x": 1, "y": 1}
    apart = np.linalg.norm((rows[:, None] - places) * [scale["x"], scale["y"]], axis=2)
    assert labels[apart.argmin(axis=1)].tolist() == list(map(model.predict_one, records(rows)))


@one_client
def test_prototypes_that_a_topic_cannot_hold_are_left_out_and_the_center_stays(job, cluster):
    topic = cluster.create(config={"max.message.bytes": "2048"})
    names = ["x" * 200, "y" * 200]
    job.send([dict(zip(names, row, strict=True)) for row in rings()[0].tolist()], partition=0)
    daemon = job.drain("-k", "auto", "--granularity", COARSE, "--centers-topic", topic)
    told = latest(cluster, topic)
    assert {news["cluster"]: news["center"] for news in told} == job.model().centers
    assert max(told, key=lambda news: news["n_prototypes"])["prototypes"] is None
    assert "left out: prototypes" in daemon.log


def test_a_lone_prototype_is_left_out_quietly_and_a_center_is_not(caplog):
    model, rows = GradientClustering(1), blobs([np.zeros(100)], 256)[0]
    reports, _ = reports_of(model)
    model.learn_many(rows)
    (news,) = drafted(reports, model, room=4000)
    assert (news["n_prototypes"], news["prototypes"], len(news["center"])) == (1, None, 100)
    assert not caplog.text
    (news,) = drafted(reports, model, room=1000)
    assert news["center"] is None
    assert "left out: prototypes, description, center" in caplog.text


def test_prototypes_that_change_with_no_event_and_no_new_row_are_published():
    model = with_rings()
    model.learn_many(rings(100, seed=1)[0])
    reports, _ = reports_of(model)
    assert drafted(reports, model) == []
    model.flush()
    places = [list(one.values()) for news in drafted(reports, model) for one in news["prototypes"]]
    assert places == model.prototypes_.tolist()


def test_an_event_brings_the_prototypes_of_every_cluster():
    model = with_an_ended_cluster()
    reports, state = reports_of(model)
    state.events_reported -= 1
    told = [news["cluster"] for news in drafted(reports, model) if news["prototypes"]]
    assert sorted(told) == model.cluster_labels_.tolist()


def test_a_sparse_prototype_lists_no_zeros():
    model = GradientClustering(3, loss="cosine", seed=0)
    reports, _ = reports_of(model)
    model.learn_many(sparse.random_array((600, 5000), density=0.002, rng=0).tocsr())
    told = drafted(reports, model)
    assert len(told) >= 3
    for news in told:
        assert news["prototypes"] == [{name: v for name, v in news["center"].items() if v}]


def test_a_cluster_is_described_as_in_python_but_for_its_rows_themselves():
    model = GradientClustering(2, seed=0)
    reports, _ = reports_of(model)
    model.learn_many(blobs([[0, 0], [10, 0]], 512)[0])
    described, told = model.describe(), drafted(reports, model)
    assert {news["cluster"] for news in told} == set(described)
    for news in told:
        own = described[news["cluster"]]
        assert own["set_apart_by"]
        assert news["description"] == {
            part: own[part] for part in ("rows", "trend", "set_apart_by", "words")
        }
