import pytest

from tests.kafka.codecs.registry import Gateway, apicurio


@pytest.fixture(scope="session")
def registry():
    with apicurio() as registry:
        yield registry


@pytest.fixture
def gateway(registry):
    with Gateway(registry) as gateway:
        yield gateway
