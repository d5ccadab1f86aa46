"""The broker is away: at the start, in the middle, and at the end."""

import concurrent.futures
import contextlib
import signal
import socket
import threading

import psutil
import pytest
from confluent_kafka import KafkaError, KafkaException

from broker import run_tool
from streamgc.kafka import Connection, iter_topic
from streamgc.kafka._clients.connection import CLIENTS
from streamgc.kafka._clients.factory import make_client
from streamgc.kafka._clients.interface import Committed, Unavailable
from streamgc.kafka._clients.messages import Partition
from tests.kafka.cluster import Cluster
from tests.kafka.daemons import Job, Process
from tests.kafka.faults import cut_log, flowing, side_by_side
from tests.kafka.harness import PATIENCE, apache_kafka, eventually, points


@pytest.fixture(scope="module")
def own_broker():
    """These tests stop it, so it is not the shared one. It allows only short transactions."""
    with apache_kafka(settings={"transaction.max.timeout.ms": "30000"}) as broker:
        yield broker


@pytest.fixture
def jobs(own_broker, tmp_path):
    """Each client with each guarantee, side by side, since a restart of the broker is slow."""
    if not own_broker.running:
        own_broker.start()
    with contextlib.ExitStack() as stack:
        cluster = stack.enter_context(contextlib.closing(Cluster(own_broker.address)))
        yield [
            (
                stack.enter_context(contextlib.closing(Job(cluster, tmp_path / (c + mode), c))),
                mode,
            )
            for c in CLIENTS
            for mode in ("--at-least-once", "--exactly-once")
        ]


def start_all(jobs, **options):
    daemons = [job.launch(mode, **options) for job, mode in jobs]
    for daemon in daemons:
        daemon.expect("ready: ")
    return daemons


def assert_complete(job, mode, n):
    assert job.model().n_learned == n
    ids = job.ids()
    assert (ids if mode == "--exactly-once" else sorted(set(ids))) == list(range(n))


def test_a_broker_restart_is_logged_and_survived(own_broker, jobs):
    n, daemons = 9000, start_all(jobs)
    records, seen = points(n), {client: [] for client in CLIENTS}

    def follow(client):
        for record in iter_topic(Connection(own_broker.address, client=client), jobs[0][0].topic):
            seen[client].append(record["id"])
            if len(seen[client]) == n + 300:
                return

    followers = [threading.Thread(target=follow, args=[c], daemon=True) for c in CLIENTS]
    for follower in followers:
        follower.start()
    jobs[0][0].send(records[:3])
    eventually(lambda: all(seen.values()))
    for i, (job, _) in enumerate(jobs):
        job.send(records if i else records[3:])
    own_broker.stop()  # with rounds under way
    for daemon in daemons:
        daemon.expect("the broker is unavailable")
        # That line may be of a short outage at the start, or come from the writer of checkpoints.
        daemon.until(lambda d=daemon: d.get("/health") == (503, "the broker is unavailable\n"))
        assert (daemon.get("/live")[0], daemon.get("/ready")[0]) == (200, 503)
        rate = daemon.metrics()["rate"]
        daemon.until(lambda daemon=daemon, rate=rate: daemon.metrics()["rate"] <= 0.99 * rate)
    own_broker.start()

    for (job, mode), daemon in zip(jobs, daemons, strict=True):
        daemon.expect("the broker is back")
        job.send(points(300, first=n))
        daemon.until(lambda job=job: len(set(job.ids())) == n + 300)
        assert daemon.get("/health")[0] == 200
        assert daemon.metrics()["broker_outages_total"] >= 1
        daemon.stop()
        assert_complete(job, mode, n + 300)
    for follower, ids in zip(followers, seen.values(), strict=True):
        follower.join(PATIENCE)
        assert sorted(ids) == sorted(f"m{i}" for i in range(n + 300))


def test_sigterm_with_the_broker_down_checkpoints_and_exits_cleanly(own_broker, jobs):
    n, daemons = 20_000, start_all(jobs, fresh=True)
    for daemon in daemons:
        daemon.signal(signal.SIGSTOP)
    for job, _ in jobs:
        job.send(points(n))
    for daemon in daemons:
        daemon.signal(signal.SIGCONT)
    for daemon in daemons:
        daemon.until(lambda daemon=daemon: daemon.metrics()["learned_total"])
    own_broker.kill()  # with learned messages not yet published
    learned = [daemon.metrics()["learned_total"] for daemon in daemons]
    with concurrent.futures.ThreadPoolExecutor(len(daemons)) as pool:
        list(pool.map(Process.stop, daemons))
    assert all(
        job.model().n_learned >= least for (job, _), least in zip(jobs, learned, strict=True)
    )

    own_broker.start()
    daemons = [job.launch(mode, "--until-idle", 0) for job, mode in jobs]
    for (job, mode), daemon in zip(jobs, daemons, strict=True):
        assert daemon.wait() == 0, daemon.log
        assert_complete(job, mode, n)


def test_a_broker_that_stands_still_for_longer_than_a_request_causes_no_repeat(own_broker, jobs):
    daemons, frozen = start_all(jobs), psutil.Process(own_broker._process.pid)
    with contextlib.ExitStack() as stack:
        sent = [stack.enter_context(flowing(job, each=300, most=30_000)) for job, _ in jobs]
        for daemon in daemons:
            daemon.handled(600)
        frozen.suspend()
        try:
            for daemon in daemons:
                daemon.expect("the broker is unavailable")
        finally:
            frozen.resume()

    def finish(job, daemon, records):
        daemon.expect("the broker is back")
        daemon.stop()
        job.drain()
        assert job.ids() == list(range(len(records)))

    side_by_side(finish, list(zip([job for job, _ in jobs], daemons, sent, strict=True)))


def test_a_log_that_was_cut_and_written_anew_is_read_again_from_the_cut(own_broker, jobs):
    """One daemon of each client is stopped meanwhile, and one is away with no checkpoint."""
    daemons = [job.launch(mode, "--checkpoint-interval", 3600) for job, mode in jobs]
    for (job, mode), daemon in zip(jobs, daemons, strict=True):
        for first in (0, 500):
            job.send(points(500, first=first), partition=0)
        daemon.handled(1000)
        daemon.stop() if mode == "--at-least-once" else daemon.kill()
    own_broker.stop()
    for job, _ in jobs:
        cut_log(own_broker, job.topic, 500)
    own_broker.start()

    def resume(job, mode):
        job.send(points(800, first=1000), partition=0)
        before = job.model().n_learned
        log = job.drain(mode).log
        assert log.count(f"{job.topic}[0] was truncated: offsets 500 to 999") == 1, log
        assert job.ids() == list(range(1800))
        assert job.model().n_learned == max(before, 500) + 800
        assert "truncated" not in job.drain(mode).log

    side_by_side(resume, jobs)


def knows_no_broker(consumer, topic):
    try:
        return not consumer.list_topics(topic, 3).brokers
    except KafkaException as exception:  # it has none left to ask, or a slow one
        return exception.args[0].code() == KafkaError._TRANSPORT


def test_a_commit_outlasts_a_broker_that_lists_no_brokers(own_broker, jobs):
    """A lone broker does so while it is fenced. The property makes librdkafka's fault certain."""
    job, forgetful = jobs[0][0], {"metadata.recovery.strategy": "none"}
    connection = Connection(own_broker.address, client="confluent", properties=forgetful)
    at = Partition(job.topic, 0)
    with contextlib.closing(make_client(connection, job.group, held_up=lambda _: None)) as client:
        client.connect()
        consumer = client._library._consumer
        assert consumer.list_topics(job.topic, 60).brokers  # so it gives up its bootstrap address
        tool, address = "org.apache.kafka.tools.ClusterTool", own_broker.address
        run_tool(tool, "unregister", "--bootstrap-server", address, "--id", "1")
        eventually(lambda: knows_no_broker(consumer, job.topic))
        own_broker.kill()
        own_broker.start()
        client.publish([], {at: Committed(7, "")})
        with pytest.raises(Unavailable, match="lost the group's coordinator"):
            client.poll(1, 0)
    with contextlib.closing(Cluster(own_broker.address)) as cluster:
        assert cluster.committed(job.group, job.topic) == {0: 7}


def test_a_transaction_timeout_that_the_broker_forbids_is_named(jobs):
    for job, _ in jobs[1::2]:
        daemon = job.launch("--exactly-once", "-X", "transaction.timeout.ms=45000")
        assert "transaction.max.timeout.ms is under the 45000 ms" in daemon.refusal()


def test_no_broker_at_the_start_gives_a_one_line_cause(client, tmp_path):
    with socket.socket() as ours:  # bound, so that nobody else has the port, but not listening
        ours.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{ours.getsockname()[1]}"
        options = {"bootstrap": address, "topic": "a", "output-topic": "b", "state": tmp_path}
        options |= {"client": client, "connect-timeout": 1}
        daemon = Process([f"--{name}={value}" for name, value in options.items()], fresh=True)
        assert f"no Kafka broker answered at {address}" in daemon.refusal()
    assert "refused" in daemon.log.lower()
    assert len(daemon.lines) == 1


def test_a_missing_topic_gives_a_one_line_cause_and_is_not_created(job, cluster):
    missing = cluster.name()
    assert f"topic {missing!r} does not exist" in job.launch("--topic", missing).refusal()
    assert not {missing, job.output} & set(cluster.topics())
    job.drain()  # the mistake has not bound the state folder to that topic
