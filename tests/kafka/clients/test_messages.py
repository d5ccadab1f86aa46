import contextlib
import time

import pytest
from kafka import KafkaProducer

from streamgc.kafka import Connection
from streamgc.kafka._clients.factory import make_client
from streamgc.kafka._clients.messages import Outgoing, Partition
from tests.kafka.harness import eventually

pytestmark = pytest.mark.usefixtures("apache")


@pytest.fixture
def connected(cluster, client):
    with contextlib.closing(make_client(Connection(cluster.address, client=client), None)) as ours:
        ours.connect()
        yield ours


def read(client, topic, n):
    messages = []
    client.assign({Partition(topic, 0): 0})
    eventually(lambda: messages.extend(client.poll(1000, 0.1)) or len(messages) >= n)
    return messages


def test_headers_and_timestamps_come_back_as_they_were_sent(cluster, connected):
    topic, began = cluster.create(), int(time.time() * 1000)
    headers = [("trace", b"\x00\xff"), ("null", None), ("trace", b""), ("größe", b"1")]
    connected.open_producer([topic], 10_000, 10_000, None)
    sent = [Outgoing(topic, 0, b"k", b"a", headers, began - 5000), Outgoing(topic, -1, None, b"b")]
    connected.publish(sent, {})
    first, second = read(connected, topic, 2)
    assert (first.key, first.headers, first.timestamp) == (b"k", headers, began - 5000)
    assert (second.headers, second.epoch) == (None, 0)
    assert second.timestamp >= began


def test_a_header_whose_key_is_not_utf8_is_left_out(cluster, connected):
    class Latin(str):
        def encode(self, *_):
            return super().encode("latin-1")

    topic, bad, good = cluster.create(), (Latin("größe"), b"1"), ("größe", b"2")
    with KafkaProducer(bootstrap_servers=cluster.address, linger_ms=1000) as producer:
        for headers in ([good], [good, bad, good], [], [bad], [good]):
            producer.send(topic, b"value", headers=headers)
    messages = read(connected, topic, 5)
    assert [m.headers for m in messages] == [[good], [good, good], None, None, [good]]
    assert [(m.offset, m.value) for m in messages] == [(i, b"value") for i in range(5)]


def test_a_topic_says_whether_it_is_compacted(cluster, connected):
    config = {"cleanup.policy": "delete,compact", "max.message.bytes": "5000"}
    told = connected.topic_config(cluster.create(config=config))
    assert (told.compacted, told.max_bytes) == (True, 5000)
    assert not connected.topic_config(cluster.create()).compacted
