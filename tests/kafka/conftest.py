import contextlib
import os
import shutil

import pytest

from broker import BrokerError, Tansu, classpath
from streamgc.kafka._clients.connection import CLIENTS
from tests.kafka import security
from tests.kafka.cluster import Cluster
from tests.kafka.daemons import Job
from tests.kafka.faults import GUARANTEES
from tests.kafka.harness import RELEASED_CLUSTER_ID, apache_kafka, unavailable


@pytest.fixture(scope="session")
def pem(tmp_path_factory):
    return tmp_path_factory.mktemp("pem")


@pytest.fixture(scope="session")
def broker(pem):
    """The Apache Kafka of all tests that leave it running."""
    options = {}
    if shutil.which("openssl"):
        security.make_certificates(pem)
        options = security.broker_options(pem)
    with apache_kafka(cluster_id=RELEASED_CLUSTER_ID, **options) as broker:
        yield broker


@pytest.fixture(scope="session")
def own_cluster(broker):
    """For tests that need `broker` itself, whatever STREAMGC_TEST_KAFKA says."""
    with contextlib.closing(Cluster(broker.address)) as cluster:
        yield cluster


@pytest.fixture(scope="session")
def cluster(request):
    """The broker in STREAMGC_TEST_KAFKA, or else Apache Kafka, or else Tansu."""
    with contextlib.ExitStack() as stack:
        address, lack = os.environ.get("STREAMGC_TEST_KAFKA"), None
        if not address:
            try:
                classpath()
            except BrokerError as error:
                address, lack = stack.enter_context(_tansu(error)).address, str(error)
            else:
                address = request.getfixturevalue("broker").address
        yield stack.enter_context(contextlib.closing(Cluster(address, lack)))


def _tansu(lack):
    if os.environ.get("CI", "").lower() == "true":
        unavailable(lack)
    try:
        return Tansu()
    except BrokerError as error:
        unavailable(f"{lack}; {error}")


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


@pytest.fixture
def jobs(cluster, tmp_path):
    """Each client with each guarantee, to be run side by side."""
    with contextlib.ExitStack() as stack:
        yield [
            (stack.enter_context(contextlib.closing(Job(cluster, tmp_path / (c + mode), c))), mode)
            for c in CLIENTS
            for mode in GUARANTEES
        ]


@pytest.fixture
def spread():
    """The flags that spread a daemon over shards, where these tests are run again with them."""
    return ()
