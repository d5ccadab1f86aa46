"""A state folder of version 0.1.0, after 300 messages in each partition of `released-in`."""

import contextlib
import shutil
from pathlib import Path

import numpy as np
import pytest

from streamgc.kafka._service.folder import StateFolder, load_checkpoint
from streamgc.kafka._service.state import DaemonState
from tests.kafka.daemons import Job
from tests.kafka.harness import RELEASED_CLUSTER_ID

RELEASED = Path(__file__).parents[1] / "data" / "state-0.1.0"


@pytest.fixture
def job(own_cluster, tmp_path):
    with contextlib.closing(Job(own_cluster, tmp_path, "kafka-python")) as job:
        job.topic, job.output = own_cluster.create(2, name="released-in"), "released-out"
        shutil.copytree(RELEASED, job.state)
        yield job
    for name in {job.topic, job.output} & set(own_cluster.topics()):
        own_cluster.delete(name)


def at_the_centers(n):
    """Records that the released model should label 0, 1, 2, 0, and so on."""
    centers = load_checkpoint(RELEASED)[0].centers
    return [{"id": f"m{i}", **centers[i % 3]} for i in range(n)]


def test_it_opens_with_its_model_schema_and_offsets():
    state = DaemonState.restore(*load_checkpoint(RELEASED))
    assert (state.model.n_learned, state.cluster) == (600, RELEASED_CLUSTER_ID)
    assert list(state.schema.features) == state.model.feature_names_in_ == list("abcd")
    offsets = {str(at): (p.learned, p.published) for at, p in state.progress.places.items()}
    assert offsets == {"released-in[0]": (300, 300), "released-in[1]": (300, 300)}


def test_the_daemon_goes_on_learning_from_the_files_as_they_are(job):
    """No broker lets us choose a topic's id, so the topic counts as made again."""
    job.send(at_the_centers(120))
    log = job.drain().log
    assert "with 600 messages learned" in log
    assert "deleted and made again" in log
    assert job.model().track_drift is False
    assert job.model().n_learned == 720
    labels = {int(r["id"][1:]): r["cluster"] for r in job.cluster.records(job.output)}
    assert labels == {i: i % 3 for i in range(120)}
    before = load_checkpoint(RELEASED)[0].cluster_centers_
    assert not np.array_equal(job.model().cluster_centers_, before)


def test_on_its_own_topic_the_daemon_goes_on_from_the_stored_offsets(job):
    model, extra = load_checkpoint(job.state)
    for partition in extra["kafka"]["progress"]["partitions"]:
        partition["topic_id"] = ""  # as from a broker that has no ids, so any topic is its own
    with StateFolder(job.state) as folder:
        folder.save(model, extra)
    job.send(at_the_centers(720))
    job.drain()
    assert job.model().n_learned == 720
    assert job.ids() == list(range(600, 720))
