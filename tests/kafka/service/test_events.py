"""`-k auto` in the daemon: events, tombstones and metrics."""

import re

import pytest

from streamgc._report.events import describe_event
from streamgc.kafka._service.folder import StateFolder, load_checkpoint
from tests.kafka.daemons import Process
from tests.kafka.harness import BLOBS, around, one_client, reported

AUTOMATIC = ("-k", "auto", "--window-size", 512, "--batch-size", 64)
LATER = [*BLOBS[1:], [30, 30]]


def shown(daemon):
    names = "\n".join(daemon.metrics())
    return sorted(map(int, re.findall(r'cluster_\w+{cluster="(\d+)"}', names)))


@pytest.mark.parametrize(("client", "end"), [("kafka-python", "stop"), ("confluent", "kill")])
def test_each_event_is_reported_once_across_a_restart(job, cluster, end):
    topic = cluster.name()
    flags = (*AUTOMATIC, "--centers-topic", topic, "--checkpoint-interval", 1000)
    job.send(around(BLOBS, 900), partition=0)
    first = job.start(*flags)
    first.handled(900)
    # Between a report and the checkpoint that follows it, a kill would repeat the report.
    first.until(lambda: load_checkpoint(job.state)[1]["kafka"]["events_reported"] == 3)
    getattr(first, end)()

    second = job.start(*flags)
    second.until(lambda: shown(second) == sorted(3 * [0, 1, 2]))
    job.send(around(LATER, 1500, seed=1), partition=0)
    second.handled(1500)
    second.until(lambda: shown(second) == sorted(3 * job.model().cluster_labels_.tolist()))
    second.stop()

    model = job.model()
    assert [event["kind"] for event in model.events()] == [*["birth"] * 4, "end"]
    assert reported(cluster, topic) == (model.events(), model.centers)
    logged = re.findall(r"cluster \d+ .* at row .*", first.log + second.log)
    assert logged == list(map(describe_event, model.events()))


@one_client
def test_events_that_a_checkpoint_has_yet_to_report_go_out_at_the_next_start(job, cluster):
    job.send(around(BLOBS, 300), partition=0)
    assert job.drain(*AUTOMATIC).log.count("was born") == 3  # with no centers topic
    model, extra = load_checkpoint(job.state)
    extra["kafka"] |= {"events_reported": 0}
    with StateFolder(job.state) as folder:
        folder.save(model, extra)
    topic = cluster.name()
    job.drain(*AUTOMATIC, "--centers-topic", topic)
    assert reported(cluster, topic) == (model.events(), model.centers)


@one_client
def test_the_settings_come_from_a_file_and_the_environment_too(job, tmp_path):
    config = tmp_path / "settings.toml"
    config.write_text('k = "auto"\ngranularity = 1.5\ntrack_drift = false\n')
    job.send(around(BLOBS, 300))
    arguments = job.arguments("--config", config, "--until-idle", 1)
    del arguments[(at := arguments.index("-k")) : at + 2]
    daemon = Process(arguments, env={"STREAMGC_MAX_CLUSTERS": "2"})
    assert daemon.wait() == 0, daemon.log
    model = job.model()
    assert (model.n_clusters, model.granularity, model.track_drift) == ("auto", 1.5, False)
    assert len(model.centers) == model.max_clusters == 2
    assert "--n-clusters is 3, but was auto" in job.launch().refusal()
