import contextlib

import confluent_kafka as ck
import pytest

from streamgc.kafka import Connection
from streamgc.kafka._clients.connection import CLIENTS
from streamgc.kafka._clients.factory import make_client
from streamgc.kafka._clients.interface import Unavailable
from streamgc.kafka._clients.messages import Partition
from streamgc.kafka._reading.progress import Progress
from tests.kafka.faults import side_by_side

pytestmark = pytest.mark.usefixtures("apache")


def test_after_a_hanging_transaction_only_labels_that_may_yet_be_read_count_as_published(cluster):
    """One who was never told that it was committed cannot know its end, and must wait."""

    def catch_up(library, acknowledged, labels_hang, published):
        at, group, progress = Partition(cluster.create(), 0), cluster.name(), Progress()
        output = Partition(cluster.create(), 0)
        with contextlib.closing(
            make_client(Connection(cluster.address, client=library), group)
        ) as client:
            client.connect()
            progress.begin(client, [at.topic], latest=False)
            client.publish([], progress.commits({at: 5}))
            hanging = cluster.producer(**{"transactional.id": group})
            hanging.init_transactions(60)
            hanging.begin_transaction()
            with contextlib.closing(ck.Consumer(cluster.settings | {"group.id": group})) as member:
                metadata = member.consumer_group_metadata()
            hanging.send_offsets_to_transaction([ck.TopicPartition(*at, 9)], metadata, 60)
            if labels_hang:
                cluster.send(output.topic, [b"label"], producer=hanging)
            progress.acknowledged, progress.places[at].published = acknowledged, 9 * acknowledged
            with contextlib.nullcontext() if acknowledged else pytest.raises(Unavailable):
                progress.catch_up(client, [at], [output])
            hanging.abort_transaction(60)
        assert progress.places[at].published == published

    cases = (True, True, 9), (True, False, 5), (False, True, 0)
    side_by_side(catch_up, [(library, *case) for library in CLIENTS for case in cases])
