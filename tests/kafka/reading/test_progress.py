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


def test_offsets_in_a_hanging_transaction_hold_up_only_one_who_cannot_know_its_end(cluster):
    def catch_up(library, acknowledged):
        at, group, progress = Partition(cluster.create(), 0), cluster.name(), Progress()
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
            progress.acknowledged = acknowledged
            with contextlib.nullcontext() if acknowledged else pytest.raises(Unavailable):
                progress.catch_up(client, [at])
            hanging.abort_transaction(60)
        assert progress.places[at].published == 5 * acknowledged

    side_by_side(catch_up, [(library, known) for library in CLIENTS for known in (True, False)])
