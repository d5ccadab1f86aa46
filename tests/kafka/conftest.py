import contextlib

import pytest

from streamgc.kafka._clients.connection import CLIENTS
from tests.kafka.harness import Job, any_cluster, unavailable


@pytest.fixture(scope="package")
def cluster():
    with any_cluster() as cluster:
        yield cluster


@pytest.fixture
def apache(cluster):
    """For promises that rest on what only Apache Kafka does faithfully."""
    if cluster.lack:
        unavailable(cluster.lack)


@pytest.fixture(params=CLIENTS)
def client(request):
    return request.param


@pytest.fixture
def job(cluster, tmp_path, client):
    with contextlib.closing(Job(cluster, tmp_path, client)) as job:
        yield job
