import contextlib

import pytest

from tests.distributed.watching import actors, ray_head
from tests.kafka.cluster import Cluster
from tests.kafka.daemons import Job
from tests.kafka.harness import apache_kafka, eventually


@pytest.fixture(scope="module")
def broker():
    with apache_kafka() as broker:
        yield broker


@pytest.fixture(scope="module")
def head():
    with ray_head() as head:
        yield head


@pytest.fixture
def job(broker, tmp_path, request):
    client = getattr(request, "param", "confluent")
    with (
        contextlib.closing(Cluster(broker.address)) as cluster,
        contextlib.closing(Job(cluster, tmp_path, client, partitions=4)) as job,
    ):
        yield job


@pytest.fixture
def shards(head):
    yield lambda n: ("--shards", n, "--ray-address", head[0])
    eventually(lambda: not actors(head[1]), 30)


@pytest.fixture
def spread(shards):
    return shards(2)


@pytest.fixture
def apache():
    """The broker here is always Apache's."""
