"""Why we patch kafka-python. The last tests fail once a release has made a patch needless."""

import importlib.metadata
import socket
import types

import kafka
import pytest
from kafka.net import KafkaConnectionManager, NetworkSelector
from kafka.net.transport import KafkaTCPTransport
from kafka.record.default_records import DefaultRecordBatch, DefaultRecordBatchBuilder
from packaging.requirements import Requirement

from streamgc.kafka import Connection
from streamgc.kafka._clients.factory import make_client
from streamgc.kafka._clients.kafka_python import RELEASE


def test_any_other_release_is_refused_by_pip_and_at_the_start(monkeypatch):
    later = "{}.{}".format(RELEASE.rpartition(".")[0], int(RELEASE.rpartition(".")[2]) + 1)
    requirements = map(Requirement, importlib.metadata.requires("streamgc"))
    (ours,) = (each.specifier for each in requirements if each.name == "kafka-python")
    assert (RELEASE in ours, later in ours) == (True, False)
    monkeypatch.setattr(kafka, "__version__", later)
    with pytest.raises(ValueError, match=f"kafka-python is {later}.*=={RELEASE}"):
        make_client(Connection("127.0.0.1:1"), None)


def test_the_last_bytes_of_a_connection_still_come_with_an_error():
    ours, theirs = socket.socketpair()
    with ours, theirs:
        theirs.sendall(b"refused")
        theirs.shutdown(socket.SHUT_WR)
        data, error = KafkaTCPTransport._sock_recv(types.SimpleNamespace(_sock=ours))
    assert (data, type(error)) == (b"refused", kafka.errors.KafkaConnectionError)


def test_the_setting_against_making_topics_is_still_not_passed_on():
    selector = NetworkSelector()
    try:
        connections = KafkaConnectionManager(selector, allow_auto_create_topics=False)
        assert connections.cluster.config["allow_auto_create_topics"]
    finally:
        selector.close()


def test_a_header_key_that_is_not_utf8_still_stops_a_batch():
    builder = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, 1000)
    builder.append(0, 0, None, b"{}", [("key", b"")])
    batch = DefaultRecordBatch(bytes(builder.build()).replace(b"key", b"\xffey"))
    with pytest.raises(kafka.errors.CorruptRecordError):
        list(batch)
