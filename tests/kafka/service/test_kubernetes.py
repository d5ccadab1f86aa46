"""The daemon in a pod: the manifest of the docs, probes, the log, and a folder that is lost."""

import json
import re
import shutil
from pathlib import Path

import pytest
import yaml

from tests.kafka.daemons import Process
from tests.kafka.harness import one_client, points

pytestmark = pytest.mark.usefixtures("apache")

DOCS = Path(__file__).parents[3] / "docs" / "kafka-deploying.md"


@one_client
def test_the_manifest_of_the_docs_starts_a_daemon_that_answers_its_probes(job):
    manifest = yaml.safe_load(re.search(r"```yaml\n(.*?)```", DOCS.read_text(), re.S)[1])
    (container,) = manifest["spec"]["template"]["spec"]["containers"]
    assert container["command"] == ["streamgc", "kafka"]
    given = dict(flag.split("=") for flag in container["args"])
    ports = {port["name"]: str(port["containerPort"]) for port in container["ports"]}
    here = {"--bootstrap": job.cluster.address, "--topic": job.topic, "--output-topic": job.output}
    here |= {"--state-topic": job.cluster.name(), "--metrics-host": "127.0.0.1"}
    here |= {"--metrics-port": "0"}
    assert here.keys() <= given.keys()
    daemon = Process([f"{flag}={value}" for flag, value in (given | here).items()])
    try:
        daemon.expect("ready: ")
        for name in ("startupProbe", "livenessProbe", "readinessProbe"):
            probe = container[name]["httpGet"]
            assert ports[probe["port"]] == given["--metrics-port"]
            assert daemon.get(probe["path"]) == (200, "ok\n")
    finally:
        daemon.kill()


def test_a_services_variable_is_not_taken_for_the_port_and_the_log_is_json(job, spread, tmp_path):
    (config := tmp_path / "streamgc.toml").write_text("metrics_port = 0\nlog_format = 'json'\n")
    arguments = job.arguments(*spread, "--config", config, "--log-level", "debug")
    del arguments[(at := arguments.index("--metrics-port")) : at + 2]
    job.send([*points(100), *[b"junk"] * 150])
    daemon = Process(arguments, {"STREAMGC_METRICS_PORT": "tcp://127.0.0.1:9464"})
    try:
        daemon.handled(250)
        answers = [daemon.get(path)[0] for path in ("/health", "/live", "/ready")]
        daemon.stop()
    finally:
        daemon.kill()
    assert answers == [503, 200, 200]  # to restart it, or to stop scraping it, would not help
    entries = list(map(json.loads, daemon.lines))
    assert {entry["level"] for entry in entries} == {"debug", "info", "warning"}
    assert all(entry.keys() == {"time", "level", "message"} for entry in entries)


@pytest.mark.parametrize("guarantee", ["--at-least-once", "--exactly-once"])
def test_a_lost_folder_is_refused_until_we_are_told_where_to_start(job, spread, guarantee):
    job.send(points(100))
    job.drain(*spread, guarantee)
    shutil.rmtree(job.state)
    job.send(points(100, first=100))
    refused = job.launch(*spread, guarantee, "--log-format", "json", "--log-level", "error")
    assert refused.wait() == 1
    (entry,) = map(json.loads, refused.lines)
    assert entry["level"] == "error"
    assert "--start group" in entry["message"]
    job.drain(*spread, guarantee, "--start", "group")
    assert job.ids() == list(range(200))


def test_a_daemon_with_no_state_does_not_fence_the_one_at_work(job, tmp_path):
    job.send(points(100))
    daemon = job.start("--exactly-once")
    daemon.handled(100)
    daemon.until(lambda: sum(job.cluster.committed(job.group, job.topic).values()) == 100)
    assert "--start" in job.launch("--exactly-once", "--state", tmp_path / "other").refusal()
    job.send(points(100, first=100))
    daemon.handled(200)
    daemon.stop()
    assert job.ids() == list(range(200))
