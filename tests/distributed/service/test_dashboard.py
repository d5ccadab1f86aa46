"""The live page in Chromium, on a daemon with shards."""

import contextlib

import pytest

from tests.distributed.watching import ray_head
from tests.kafka.cluster import Cluster
from tests.kafka.daemons import Job
from tests.kafka.dashboard.watching import DASHBOARD, watch_a_fleet, watch_a_stream
from tests.kafka.harness import apache_kafka
from tests.report.browsing import chromium


@pytest.mark.parametrize(
    ("options", "watch"),
    [
        (DASHBOARD, watch_a_stream),
        (("--dashboard", "--by-message-key", "--checkpoint-interval", 1), watch_a_fleet),
    ],
    ids=["one model", "keys"],
)
def test_the_page_follows_a_stream_through_shards(tmp_path, options, watch):
    with (
        chromium() as browser,
        apache_kafka() as broker,
        ray_head() as (head, _),
        contextlib.closing(Cluster(broker.address)) as cluster,
        contextlib.closing(Job(cluster, tmp_path, "confluent", partitions=4)) as job,
    ):
        daemon = job.start(*options, "--shards", 2, "--ray-address", head)
        watch(browser, job, daemon)
        assert "shards at work: 2" in daemon.log
