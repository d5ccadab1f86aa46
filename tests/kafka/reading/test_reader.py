import contextlib

import pytest

from streamgc.kafka import Connection
from streamgc.kafka._clients.factory import make_client
from streamgc.kafka._clients.interface import Unavailable
from streamgc.kafka._reading import reader
from streamgc.kafka._reading.progress import Progress
from tests.kafka.harness import eventually, points

pytestmark = pytest.mark.usefixtures("apache")


def test_a_library_that_has_stopped_fetching_is_an_outage(job, cluster, monkeypatch):
    monkeypatch.setattr(reader, "_STUCK_SECONDS", 0.0)
    connection, progress = Connection(cluster.address, client=job.client), Progress()
    with contextlib.closing(make_client(connection, None)) as client:
        client.connect()
        progress.begin(client, [job.topic], latest=False)
        ours = reader.PartitionReader(client, progress, progress.places)
        assert not any(ours.read(0) for _ in range(3))  # quiet is not stuck
        client.pause(progress.places, [])
        job.send(points(1), partition=1)
        with pytest.raises(Unavailable, match=r"\[1\] has given no message"):
            eventually(lambda: ours.read(0))
