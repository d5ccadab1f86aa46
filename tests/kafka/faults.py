"""Things that befall a daemon on a real cluster, for tests with shards and without."""

import concurrent.futures
import contextlib
import struct
import threading

import confluent_kafka as ck
import numpy as np

from broker.apache import run_tool
from streamgc._internal import window_table
from tests.kafka.harness import eventually, points

GUARANTEES = ("--at-least-once", "--exactly-once")
# The flag of a batch that marks the end of a transaction.
_CONTROL = 0x20


def side_by_side(test, cases):
    """Run a test on each case at once, where most of its time is spent waiting."""
    with concurrent.futures.ThreadPoolExecutor(len(cases)) as pool:
        runs = [pool.submit(test, *case) for case in cases]
    for case, done in zip(cases, runs, strict=True):
        if error := done.exception():
            error.add_note(f"with {[getattr(part, 'client', part) for part in case]}"[:200])
            raise error


def assert_learned_once(job, records):
    """The model's window must have room for them all."""
    model = job.model()
    assert model.n_learned == len(records)
    expected = sorted(record["x"] for record in records)
    np.testing.assert_allclose(
        np.sort(window_table(model).rows[:, 0]), expected, rtol=0, atol=1e-12
    )


@contextlib.contextmanager
def flowing(job, each=100, most=150_000):
    """Send messages for the length of a block; gives the list of those sent."""
    # A batch that is sent again after an outage must not be in the input twice.
    producer = job.cluster.producer(**{"enable.idempotence": not job.cluster.lack})
    sent, done = [], threading.Event()
    # Asked once: librdkafka may never get over the answer of a broker that is fenced.
    width = len(producer.list_topics(job.topic, 30).topics[job.topic].partitions)

    def feed():
        while not done.wait(0.05) and len(sent) < most:
            more = points(each, seed=len(sent), first=len(sent))
            job.send(more, producer=producer, width=width)
            sent.extend(more)

    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        fed = pool.submit(feed)
        try:
            yield sent
        finally:
            done.set()
    fed.result()


@contextlib.contextmanager
def subscriber(job, protocol="classic"):
    """A consumer that is in the job's group for the length of a block, and commits nothing."""
    own = {"group.id": job.group, "group.protocol": protocol, "enable.auto.commit": False}
    with contextlib.closing(ck.Consumer(job.cluster.settings | own)) as consumer:
        consumer.subscribe([job.topic])
        eventually(lambda: (consumer.poll(0.05), consumer.assignment())[1])
        yield


def limit_producer(cluster, client_id, bytes_per_second):
    """Give a client id a quota."""
    run_tool(
        "kafka.admin.ConfigCommand", "--bootstrap-server", cluster.address, "--alter",
        "--client", client_id, "--add-config", f"producer_byte_rate={bytes_per_second}",
    )  # fmt: skip


def batches(folder):
    """Yield each batch of a partition's folder: its file, position, offset, flags and count."""
    for segment in sorted(folder.glob("*.log")):
        with contextlib.suppress(FileNotFoundError):  # the cleaner has just replaced it
            data, at = segment.read_bytes(), 0
            while at + 61 <= len(data):
                offset, length, flags, count = struct.unpack_from(">qi9xh34xi", data, at)
                yield segment, at, offset, flags, count
                at += 12 + length


def cut_log(broker, topic, offset):
    """Have a stopped broker lose partition 0 from an offset on, as in an unclean election."""
    folder = broker.folder / "data" / f"{topic}-0"
    ((segment, position),) = [batch[:2] for batch in batches(folder) if batch[2] == offset]
    with segment.open("r+b") as file:
        file.truncate(position)
    _drop_indexes(folder)


def drop_last_markers(broker, job, topics):
    """Have a stopped broker lose the markers of a job's last transaction in some partitions 0."""

    def last_markers(topic):
        """Each producer's last marker, by its id."""
        found = batches(broker.folder / "data" / f"{topic}-0")
        markers = [(segment, at) for segment, at, _, flags, _ in found if flags & _CONTROL]
        return {segment.read_bytes()[at + 43 : at + 51]: (segment, at) for segment, at in markers}

    (producer,) = last_markers(job.output)
    for topic in topics:
        segment, at = last_markers(topic)[producer]
        data = segment.read_bytes()
        segment.write_bytes(data[:at] + data[at + 12 + int.from_bytes(data[at + 8 : at + 12]) :])
        _drop_indexes(segment.parent)


def _drop_indexes(folder):
    for derived in (*folder.glob("*index"), *folder.glob("*.snapshot")):
        derived.unlink()
