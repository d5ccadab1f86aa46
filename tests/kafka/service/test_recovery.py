"""Restarts, and what may have become of the state folder, the group and the topic meanwhile."""

import errno
import os
import shutil
import signal

import confluent_kafka as ck
import psutil
import pytest

from streamgc.kafka._service.folder import StateFolder, load_checkpoint
from tests.kafka.harness import eventually, points


def test_sigterm_checkpoints_and_a_restart_goes_on_from_there(job):
    job.send(points(300))
    daemon = job.start("--checkpoint-interval", 3600, fresh=True)
    daemon.handled(300)
    assert "another daemon is already running" in job.launch().refusal()
    daemon.stop()
    assert job.model().n_learned == 300

    job.send(points(300, first=300))
    changed = ("-k", 4, "--features", "x", "--group", "other", "--topic", "elsewhere")
    cause = job.launch(*changed).refusal()
    assert all(f"{flag} is " in cause for flag in ("--n-clusters", *changed[2::2]))
    assert "replaying" not in job.drain().log
    assert job.ids() == list(range(600))
    assert job.model().n_learned == 600


def test_sigterm_in_the_middle_of_a_backlog_repeats_and_loses_nothing(job):
    job.send(points(60_000))
    daemon = job.start()
    daemon.handled(1)
    daemon.stop()
    assert len(job.ids()) == job.model().n_learned
    job.drain()
    assert job.ids() == list(range(60_000))
    assert job.model().n_learned == 60_000


@pytest.mark.usefixtures("apache")
def test_a_damaged_checkpoint_is_named_and_the_previous_one_is_caught_up(job):
    for first in (0, 300):
        job.send([*points(300, first=first), b"junk"])
        job.drain()
    newest = job.state / "checkpoint"
    newest.write_bytes(newest.read_bytes()[:-9])
    log = job.drain().log
    assert str(newest) in log
    assert "falling back" in log
    assert job.model().n_learned == 600
    assert job.ids() == list(range(600))
    assert len(job.dead_letters()) == 2


@pytest.mark.usefixtures("apache")
def test_offsets_that_this_state_did_not_commit_are_ignored(job, cluster):
    job.send(points(300))
    job.drain()
    cluster.reset(job.group, job.topic, 0)
    assert "not committed from this state folder" in job.drain().log
    assert job.ids() == list(range(300))
    assert job.model().n_learned == 300
    assert cluster.committed(job.group, job.topic) == dict.fromkeys(range(3), 100)

    shutil.rmtree(job.state)  # a new model, and a group that says that all is done
    assert "not committed from this state folder" in job.drain("--start", "earliest").log
    assert job.ids() == sorted([*range(300)] * 2)
    assert job.model().n_learned == 300


@pytest.mark.usefixtures("apache")
def test_offsets_deleted_by_retention_are_reported_as_a_gap(job, cluster):
    job.send(points(100), partition=0)
    job.drain()
    job.send(points(200, first=100), partition=0)
    for future in cluster.admin.delete_records([ck.TopicPartition(job.topic, 0, 250)]).values():
        future.result()
    daemon = job.start()
    daemon.handled(50)
    assert daemon.metrics()["lost_offsets_total"] == 150
    daemon.stop()
    assert f"gap in {job.topic}[0]: offsets 100 to 249 were deleted" in daemon.log
    assert job.ids() == [*range(100), *range(250, 300)]
    assert job.model().n_learned == 150


@pytest.mark.usefixtures("apache")
def test_a_recreated_topic_is_read_from_its_start(job, cluster):
    job.send(points(90))
    job.drain()
    cluster.delete(job.topic)
    cluster.create(2, name=job.topic)
    job.send(points(300, first=90))  # longer than the old one, so our offsets would look valid
    daemon = job.start()
    daemon.handled(300)

    cluster.delete(job.topic)  # and once more, under a running daemon
    daemon.expect("was deleted; waiting")
    assert daemon.get("/health")[0] == 503
    cluster.create(1, name=job.topic)
    job.send(points(300, first=390))
    daemon.handled(600)
    assert daemon.get("/health")[0] == 200
    daemon.stop()
    assert daemon.log.count("deleted and made again") == 2
    assert job.ids() == list(range(690))
    assert job.model().n_learned == 690


@pytest.mark.usefixtures("apache")
def test_a_replay_passes_over_what_compaction_has_removed(job, cluster):
    daemon = job.start("--checkpoint-interval", 3600)
    job.send(points(60), partition=0, keys=[f"a{i}" for i in range(60)])
    daemon.handled(60)
    job.send(points(200, first=60), partition=0, keys=[f"b{i % 10}" for i in range(200)])
    daemon.handled(260)
    daemon.kill()
    eager = {"cleanup.policy": "compact", "min.cleanable.dirty.ratio": "0.0", "segment.ms": 100}
    for key, value in eager.items():
        cluster.configure(job.topic, key, value)

    def compacted():
        job.send([None], partition=0, keys=["roll"])  # only a closed segment is cleaned
        return sum(m.value() is not None for m in cluster.read(job.topic)) == 70

    eventually(compacted)
    assert "gap" not in job.drain().log
    assert job.model().n_learned == 70
    assert job.ids() == list(range(260))


@pytest.mark.usefixtures("apache")
@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_FSIZE"), reason="needs Linux's prlimit")
def test_a_full_disk_loses_nothing(job):
    def allow(size):
        psutil.Process(daemon.pid).rlimit(psutil.RLIMIT_FSIZE, (size, psutil.RLIM_INFINITY))

    daemon = job.start("--checkpoint-interval", 0.1)
    job.send(points(300))
    daemon.until(lambda: job.model().n_learned == 300)
    allow(100)
    job.send(points(300, first=300))
    daemon.handled(600)
    daemon.until(lambda: daemon.get("/health") == (503, "cannot write a checkpoint\n"))
    assert job.model().n_learned == 300
    allow(psutil.RLIM_INFINITY)
    daemon.until(lambda: daemon.get("/health")[0] == 200 and job.model().n_learned == 600)

    allow(100)
    job.send(points(300, first=600))
    daemon.handled(900)
    daemon.signal(signal.SIGTERM)
    assert f"checkpoint in {job.state}: {os.strerror(errno.EFBIG)}" in daemon.refusal()
    job.drain()
    assert job.model().n_learned == 900
    assert job.ids() == list(range(900))


@pytest.mark.usefixtures("apache")
def test_a_copy_of_an_exactly_once_daemon_fences_the_original(job, tmp_path):
    job.send(points(300))
    job.drain("--exactly-once")
    shutil.copytree(job.state, tmp_path / "copy")
    original = job.start("--exactly-once")
    copy = job.start("--exactly-once", "--state", tmp_path / "copy")
    job.send(points(300, first=300))
    assert "has taken over" in original.refusal()
    copy.handled(300)
    copy.stop()
    assert job.ids() == list(range(600))


def test_a_state_folder_is_refused_on_another_cluster(job):
    job.drain()
    model, extra = load_checkpoint(job.state)
    extra["kafka"]["cluster"] = "another"
    with StateFolder(job.state) as folder:
        folder.save(model, extra)
    assert "belongs to Kafka cluster another" in job.launch().refusal()
