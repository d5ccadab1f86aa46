"""The live page in Chromium, on a daemon with shards."""

import contextlib

from tests.distributed.watching import ray_head
from tests.kafka.cluster import Cluster
from tests.kafka.daemons import Job
from tests.kafka.dashboard.watching import DASHBOARD, watch_a_stream
from tests.kafka.harness import apache_kafka
from tests.report.browsing import chromium


def test_the_page_follows_a_stream_through_shards(tmp_path):
    with (
        chromium() as browser,
        apache_kafka() as broker,
        ray_head() as (head, _),
        contextlib.closing(Cluster(broker.address)) as cluster,
        contextlib.closing(Job(cluster, tmp_path, "confluent", partitions=4)) as job,
    ):
        daemon = job.start(*DASHBOARD, "--shards", 2, "--ray-address", head)
        watch_a_stream(browser, job, daemon)
        assert "shards at work: 2" in daemon.log
