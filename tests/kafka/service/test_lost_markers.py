"""A broker acknowledges a commit, and does not write its markers."""

import contextlib
import itertools

import confluent_kafka as ck

from streamgc.kafka._clients.connection import CLIENTS
from tests.kafka.cluster import Cluster
from tests.kafka.daemons import Job
from tests.kafka.faults import drop_last_markers, side_by_side
from tests.kafka.harness import apache_kafka, points

# What became of the daemon, whether the labels lost their markers as the offsets did, and what the
# next transaction with the same id had reached when it was aborted.
STORIES = (
    ("stop", True, ()),
    ("kill", True, ()),
    ("stop", True, ("labels",)),
    ("stop", True, ("labels", "offsets")),
    ("stay", True, ()),
    ("stay", False, ()),
)


def abort_next_transaction(job, reached):
    producer = job.cluster.producer(**{"transactional.id": job.group})
    producer.init_transactions(60)
    producer.begin_transaction()
    job.cluster.send(job.output, [b"label"], producer=producer)
    if "offsets" in reached:
        with contextlib.closing(ck.Consumer(job.cluster.settings | {"group.id": job.group})) as c:
            group = c.consumer_group_metadata()
        producer.send_offsets_to_transaction([ck.TopicPartition(job.topic, 0, 99)], group, 60)
    producer.abort_transaction(60)


def test_the_round_is_read_once_whatever_followed(tmp_path):
    """It is the first round, which has no earlier one to go back to."""
    daemons = {}

    def begin(job, end, *_):
        job.send([*points(30), b"junk"], producer=job.cluster.producer(**{"linger.ms": 1000}))
        daemon = daemons[job] = job.start("--exactly-once", "--checkpoint-interval", 3600)
        daemon.handled(31)
        assert len(job.ids()) + len(job.dead_letters()) == 31
        if end != "stay":
            getattr(daemon, end)()

    def resume(job, end, labels_hang, reached):
        if reached:
            abort_next_transaction(job, reached)
        if end == "stay":
            daemons[job].expect("the broker is back")
            daemons[job].stop()
        log = daemons[job].log + job.drain("--exactly-once").log
        assert ("did not finish our last commit" in log) == labels_hang, log
        assert job.ids() == list(range(30))
        assert len(job.dead_letters()) == 1
        assert job.model().n_learned == 30
        assert "did not finish" not in job.drain("--exactly-once").log

    with contextlib.ExitStack() as stack:
        broker = stack.enter_context(apache_kafka())
        cluster = stack.enter_context(contextlib.closing(Cluster(broker.address)))
        cases = []
        for client, story in itertools.product(CLIENTS, STORIES):
            job = Job(cluster, tmp_path / str(len(cases)), client, partitions=1)
            cases.append((stack.enter_context(contextlib.closing(job)), *story))
        side_by_side(begin, cases)
        broker.stop()
        for job, end, labels_hang, _ in cases:
            labels = [job.output, job.rejected] if labels_hang else []
            drop_last_markers(broker, job, [*labels, "__consumer_offsets"])
            if end == "stay":
                daemons[job].expect("the broker is unavailable")
        broker.start()
        side_by_side(resume, cases)
