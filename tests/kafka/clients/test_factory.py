import contextlib
import socket

import pytest

from streamgc.kafka import Connection
from streamgc.kafka._clients import factory
from streamgc.kafka._clients.interface import Unavailable
from streamgc.kafka._clients.kafka_python.network import Network


def test_once_asked_to_stop_a_call_to_a_silent_broker_gets_three_seconds():
    glances = []

    def stopping():
        glances.append(True)
        return True

    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        connection = Connection(address, connect_timeout=60)
        with (
            contextlib.closing(factory.make_client(connection, "group", stopping)) as bounded,
            pytest.raises(Unavailable, match="did not answer in time"),
        ):
            bounded.connect()
    assert len(glances) * factory._GLANCE_SECONDS == pytest.approx(3, abs=0.1)


def test_a_network_may_be_closed_again_while_it_is_being_closed(monkeypatch):
    """The library's own thread does so, when a producer is abandoned."""
    network, closed = Network(bootstrap_servers="127.0.0.1:1"), []
    cluster = network._manager.cluster
    close = cluster.close
    monkeypatch.setattr(cluster, "close", lambda: (network.close(), close(), closed.append(True)))
    network.close()
    assert closed == [True]
