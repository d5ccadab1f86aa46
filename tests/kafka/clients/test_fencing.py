import contextlib

import confluent_kafka as ck
import pytest

from streamgc.kafka import Connection
from streamgc.kafka._clients.factory import make_client
from streamgc.kafka._clients.interface import Fenced
from streamgc.kafka._clients.messages import Outgoing
from tests.kafka.harness import eventually

pytestmark = pytest.mark.usefixtures("apache")


def test_a_producer_fenced_between_two_batches_leaves_its_successor_alone(cluster, client):
    topic = cluster.create()
    older = [Outgoing(topic, 0, None, b"x" * 600)] * 10
    newer = cluster.producer(**{"transactional.id": topic})

    class Interrupting(tuple):
        """A message that, as it is being queued, lets the successor begin."""

        def __iter__(self):
            eventually(lambda: cluster._ends(topic, ck.IsolationLevel.READ_UNCOMMITTED)[0] > 0)
            newer.init_transactions(60)
            newer.begin_transaction()
            cluster.send(topic, [b"newer"], producer=newer)
            return super().__iter__()

    with contextlib.closing(make_client(Connection(cluster.address, client=client), topic)) as ours:
        ours.connect()
        ours.open_producer([topic], 1000, 2000, topic)
        with pytest.raises(Fenced):
            ours.publish([*older, Interrupting(older[0]), *older], {})
    newer.commit_transaction(60)
    assert [message.value() for message in cluster.read(topic)] == [b"newer"]
