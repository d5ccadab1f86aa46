"""`/metrics` as Prometheus sees it, and when rejections fail `/health`."""

import os
import shutil
import subprocess
import types
from collections import Counter

import pytest

from streamgc.kafka._service import metrics
from streamgc.kafka._service.recent import RecentVerdicts
from tests.kafka.harness import one_client, points


def promtool(text):
    if not shutil.which("promtool"):
        lack = "needs `promtool`, which is in Debian's package `prometheus`"
        (pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip)(lack)
    done = subprocess.run(
        ["promtool", "check", "metrics"], input=text, capture_output=True, text=True
    )
    return done.returncode, done.stdout + done.stderr


@one_client
def test_promtool_finds_no_fault_in_the_metrics(job):
    assert promtool("# TYPE rows counter\nrows 1\n")[0] != 0
    job.send([*points(600), b"junk", None])
    daemon = job.start()
    daemon.handled(602)
    daemon.until(lambda: 'cluster_weight{cluster="2"}' in daemon.metrics())
    assert promtool(daemon.get("/metrics")[1]) == (0, "")


def test_health_fails_while_most_recent_messages_are_rejected():
    now = [0.0]
    recent, many = RecentVerdicts(lambda: now[0]), Counter({"rare": 1, "usual": 94})
    recent.add(0, 0, Counter(stray=9))
    assert recent.faults() == []
    recent.add(10_000, 0, Counter())
    now[0] += 40
    recent.add(5, 0, many)
    assert recent.faults() == ["95 of the last 100 messages were rejected, 94 of them as: usual"]
    now[0] += 1000
    recent.add(1, 0, Counter())
    assert recent.faults() != []  # on a quiet topic, one label proves little
    now[0] += 40
    recent.add(19, 0, Counter())
    assert recent.faults() == []


def test_the_rate_falls_to_0_though_no_round_is_reported():
    now = [0.0]
    recent = RecentVerdicts(lambda: now[0])
    now[0] += 10
    recent.add(500, 50, Counter())
    assert (recent.rate(), recent.outlier_share()) == (50, 0.1)
    now[0] += 31
    assert (recent.rate(), recent.outlier_share()) == (0, 0)


def test_only_a_stall_with_no_known_cause_calls_for_a_restart(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(metrics, "time", types.SimpleNamespace(monotonic=lambda: now[0]))
    monitor = metrics.Metrics()
    now[0] += 1000
    assert (monitor.stall(), monitor.hindrances()) == ([], ["starting"])
    monitor.faults = {"disk": "cannot write a checkpoint"}
    assert (monitor.hindrances(), monitor.trouble()) == ([], ["cannot write a checkpoint"])
    now[0] += 1000
    assert monitor.stall() == monitor.hindrances() == ["stalled"]
