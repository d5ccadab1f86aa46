"""`/metrics` as Prometheus sees it, and when rejections fail `/health`."""

import os
import shutil
import subprocess
from collections import Counter

import pytest

from streamgc._records.fields import Fields
from streamgc.kafka._codecs.json import JsonCodec
from streamgc.kafka._service import rejections
from streamgc.kafka._service.rejections import RejectionStreak, count_kinds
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


def test_reasons_that_differ_only_in_a_messages_own_values_are_one_kind():
    codec = JsonCodec(Fields(("x1", "x2")), gaps=False)
    texts = [b'"secret"', b'"it\'s, which"', b"true", b"1e200", b"-1e999", b"", b"1 2"]
    payloads = [b'{"x1": 1, "x2": %b}' % text for text in texts[:-1]] + [b'{"x2": }']
    kinds = count_kinds(codec.decode(payloads)[1].reasons.values())
    assert kinds.most_common(1) == [("feature 'x2' is ..., which is not a number", 3)]
    assert sorted(kinds.values()) == [2, 2, 3]


def test_rejections_are_a_fault_only_once_labels_have_stopped(monkeypatch):
    streak, many = RejectionStreak(), Counter({"rare": 1, "usual": 30})
    streak.add(1, many)
    streak.add(0, many)
    assert streak.faults() == []
    monkeypatch.setattr(rejections, "_LABEL_SECONDS", 0.0)
    streak.add(1, many)
    assert streak.faults() == []
    streak.add(0, many)
    assert streak.faults() == ["the last 31 messages were all rejected, 30 of them as: usual"]
