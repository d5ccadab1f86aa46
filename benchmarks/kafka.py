"""The daemon on Apache Kafka: throughput beside a bare loop, latency, memory, and keys.

python -m benchmarks.kafka [throughput] [latency] [memory] [fleet] [keys]
    [--client NAME] [--load NAME]
"""

import argparse
import contextlib
import functools
import gc
import itertools
import json
import statistics
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import confluent_kafka
import kafka
import numpy as np
import psutil

from broker import ApacheKafka
from streamgc._internal import model_of
from streamgc.kafka._clients.connection import CLIENTS
from streamgc.kafka._clients.interface import PARTITION_FETCH_BYTES
from streamgc.kafka._service.folder import StateFolder
from streamgc.kafka._service.keyed.entries import KeyChanges, Note, name_of, pack
from tests.kafka.cluster import Cluster
from tests.kafka.codecs.registry import apicurio, record_type
from tests.kafka.daemons import Job

FEATURES = CLUSTERS = 16
EMBEDDING_WIDTH = 256
PARTITIONS = 4
# A few seconds of work for each client.
BACKLOG = {"kafka-python": 60_000, "confluent": 1_000_000}
MEMORY_BACKLOG = {"kafka-python": 500_000, "confluent": 2_000_000}
LATENCY_SECONDS = 5
# A new model's first messages wait until its columns are settled, so these are not timed.
SETTLING = 100
# A new broker spends one of the cores on compiling itself, so the first runs are not counted.
WARM_UP, RUNS = 2, 5
BATCH_BYTES = 256 * 1024
# About how many messages of a backlog the daemon commits at once.
COMMIT_EVERY = 8192
# A fleet's daemon has no option but this one.
BY_DEVICE = ("-k", "auto", "--by", "device")
# Targets: the share of its faults that are flagged, and of its other readings.
LEAST_FLAGGED, MOST_FALSE_ALARMS = 0.98, 0.005
# So many keys have learned so many rows each, and all learn more between any two checkpoints.
BUSY_KEYS, ROWS_EACH, BUSY_RATE, BUSY_SECONDS = 10_000, 300, 1000, 50


class Load(NamedTuple):
    """Messages to cycle through, how many for each client, and the daemon's options for them."""

    values: list[bytes]
    backlog: dict[str, int]
    options: tuple[str, ...] = ()


def blobs(n: int, width: int) -> np.ndarray:
    """Rows around CLUSTERS centers, with 5% outliers."""
    rng = np.random.default_rng(0)
    rows = rng.normal(0, 10, (CLUSTERS, width))[rng.integers(CLUSTERS, size=n)]
    rows += rng.normal(size=rows.shape)
    rows[::20] = rng.uniform(-100, 100, rows[::20].shape)
    return rows


def readings() -> list[dict[str, float]]:
    rows = blobs(50_000, FEATURES).round(3).tolist()
    return [{f"f{j}": value for j, value in enumerate(row)} for row in rows]


def fleet(devices: int = 500, each: int = 400) -> tuple[list[bytes], np.ndarray]:
    """Each device has its own normal. In the later half, one reading in 200 is a gross fault."""
    rng, device = np.random.default_rng(0), np.tile(np.arange(devices), each)
    rows = rng.uniform(0, 100, (devices, 3))[device] + rng.normal(size=(len(device), 3))
    faults = (rng.random(len(device)) < 0.005) & (np.arange(len(device)) > len(device) // 2)
    rows[:, 0] += 20 * faults
    values = [
        compact({"device": f"pump-{i}", "temp": temp, "load": load, "vibration": vibration})
        for i, (temp, load, vibration) in zip(device.tolist(), rows.round(3).tolist(), strict=True)
    ]
    return values, faults


def compact(record: object) -> bytes:
    return json.dumps(record, separators=(",", ":")).encode()


@functools.cache
def json_values() -> list[bytes]:
    return list(map(compact, readings()))


@contextlib.contextmanager
def json_load() -> Iterator[Load]:
    yield Load(json_values(), BACKLOG)


@contextlib.contextmanager
def avro_load() -> Iterator[Load]:
    schema = record_type("Reading", **{f"f{j}": "double" for j in range(FEATURES)})
    backlog = {"kafka-python": 40_000, "confluent": 150_000}
    with apicurio() as registry:
        yield Load(
            registry.values(schema, readings()), backlog, ("--schema-registry", registry.url)
        )


@contextlib.contextmanager
def embeddings_load() -> Iterator[Load]:
    rows = blobs(10_000, EMBEDDING_WIDTH)
    rows = (rows / np.linalg.norm(rows, axis=1, keepdims=True)).round(6).tolist()
    values = [compact({"id": f"text-{i}", "embedding": row}) for i, row in enumerate(rows)]
    yield Load(values, {"kafka-python": 20_000, "confluent": 50_000}, ("--loss", "cosine"))


@contextlib.contextmanager
def keyed_load() -> Iterator[Load]:
    yield Load(fleet()[0], dict.fromkeys(CLIENTS, 200_000), BY_DEVICE)


LOADS = {"json": json_load, "avro": avro_load, "embeddings": embeddings_load, "keyed": keyed_load}


def fill(cluster: Cluster, n: int, values: list[bytes] | None = None) -> str:
    topic, producer = cluster.create(PARTITIONS), cluster.producer()
    source = itertools.cycle(values or json_values())
    for _ in range(n // 10_000):
        cluster.send(topic, itertools.islice(source, 10_000), producer=producer)
    return topic


@contextlib.contextmanager
def job_on(cluster: Cluster, client: str) -> Iterator[Job]:
    with tempfile.TemporaryDirectory() as folder:
        with contextlib.closing(Job(cluster, Path(folder), client, PARTITIONS)) as job:
            yield job
        cluster.delete(job.output)


@contextlib.contextmanager
def daemon_on(
    cluster: Cluster, client: str, topic: str | None, *options: str, fresh: bool = True
) -> Iterator[Any]:
    with job_on(cluster, client) as job:
        job.topic = topic or job.topic
        daemon = job.start("-k", CLUSTERS, *options, fresh=fresh)
        yield job, daemon
        daemon.stop()


def done(job: Job) -> int:
    return sum(job.cluster.committed(job.group, job.topic).values())


def daemon_rate(cluster: Cluster, client: str, topic: str, n: int, *options: str) -> float:
    """Messages a second, from the daemon's "ready" until it has committed the last."""
    with daemon_on(cluster, client, topic, *options, fresh=False) as (job, daemon):
        started = time.perf_counter()
        while daemon.running and (count := done(job)) < n:
            # Asking takes processor time from the daemon, so ask often only near the end.
            left = (time.perf_counter() - started) * (n - count) / max(count, 1)
            time.sleep(min(max(left / 2, 0.02), 0.25))
        return n / (time.perf_counter() - started)


def bare_kafka_python(address: str, source: str, sink: str, n: int) -> float:
    common = {"bootstrap_servers": address, "metrics_enabled": False}
    consumer = kafka.KafkaConsumer(
        **common,
        group_id=sink,
        enable_auto_commit=False,
        auto_offset_reset="earliest",
        isolation_level="read_committed",
        max_partition_fetch_bytes=PARTITION_FETCH_BYTES,
    )
    producer = kafka.KafkaProducer(**common, batch_size=BATCH_BYTES, linger_ms=1000)
    consumer.assign([kafka.TopicPartition(source, i) for i in range(PARTITIONS)])
    started, copied, committed = time.perf_counter(), 0, 0
    while copied < n:
        for records in consumer.poll(100, COMMIT_EVERY).values():
            for record in records:
                producer.send(sink, record.value, record.key, partition=record.partition)
            copied += len(records)
        if copied >= min(committed + COMMIT_EVERY, n):
            producer.flush()
            consumer.commit()
            committed = copied
    seconds = time.perf_counter() - started
    consumer.close()
    producer.close()
    return n / seconds


def bare_confluent(address: str, source: str, sink: str, n: int) -> float:
    common = {"bootstrap.servers": address}
    reading = {"group.id": sink, "enable.auto.commit": False, "fetch.queue.backoff.ms": 10}
    writing = {"enable.idempotence": True, "batch.size": BATCH_BYTES, "linger.ms": 100}
    consumer = confluent_kafka.Consumer(common | reading | {"check.crcs": True})
    producer = confluent_kafka.Producer(common | writing)
    producer.list_topics(sink)
    consumer.list_topics(source)
    consumer.assign([confluent_kafka.TopicPartition(source, i, 0) for i in range(PARTITIONS)])
    started, copied = time.perf_counter(), 0
    while copied < n:
        messages = consumer.consume(min(COMMIT_EVERY, n - copied), 10)
        for message in messages:
            producer.produce(sink, message.value(), message.key(), message.partition())
        copied += len(messages)
        producer.flush()
        consumer.commit(asynchronous=False)
    seconds = time.perf_counter() - started
    consumer.close()
    return n / seconds


def throughput(cluster: Cluster, clients: list[str], loads: list[str]) -> None:
    bare_loops = {"kafka-python": bare_kafka_python, "confluent": bare_confluent}
    print(f"Throughput in messages a second, median of {RUNS} alternating runs")
    for name in loads:
        with LOADS[name]() as load:
            gc.freeze()  # the bare loops get the same tuning as the daemon
            gc.set_threshold(100_000)
            for client in clients:
                n, rates = load.backlog[client], []
                topic = fill(cluster, n, load.values)
                for _ in range(WARM_UP + RUNS):
                    sink = cluster.create(PARTITIONS)
                    bare = bare_loops[client](cluster.address, topic, sink, n)
                    cluster.delete(sink)
                    rates.append((bare, daemon_rate(cluster, client, topic, n, *load.options)))
                cluster.delete(topic)
                bare, ours = np.median(rates[WARM_UP:], axis=0)
                figures = f"bare loop {bare:8,.0f}  daemon {ours:8,.0f}  ({ours / bare:.0%})"
                print(f"  {name:11} {client:13} {figures}", flush=True)


def delays(job: Job, rate: int, seconds: int, values: list[bytes]) -> list[float]:
    """Milliseconds from handing each message to a producer until a reader has its label."""
    producer, source = job.cluster.producer(**{"linger.ms": 0}), itertools.cycle(values)
    producer.list_topics(job.topic)
    sent: list[float] = []

    def feed() -> None:
        due, rng = time.perf_counter(), np.random.default_rng(0)
        for i, gap in enumerate(rng.exponential(1 / rate, rate * seconds).tolist()):
            due += gap
            time.sleep(max(due - time.perf_counter(), 0))
            sent.append(time.perf_counter())
            producer.produce(job.topic, next(source), b"%d" % i)
        producer.flush()

    feeder, found = threading.Thread(target=feed, daemon=True), []
    with job.cluster.consumer(job.output) as consumer:
        for _ in range(done(job)):
            consumer.poll(30)
        feeder.start()
        while len(found) < rate * seconds:
            message = consumer.poll(30)
            found.append(1000 * (time.perf_counter() - sent[int(message.key())]))
    feeder.join()
    return found


def latency(cluster: Cluster, clients: list[str]) -> None:
    print("Latency in milliseconds, from producer to a read_committed reader of the label")
    for client, mode, rate in itertools.product(
        clients, ("--at-least-once", "--exactly-once"), (20, 2000)
    ):
        with daemon_on(cluster, client, None, mode, fresh=False) as (job, daemon):
            job.send(json_values()[:SETTLING])
            daemon.handled(SETTLING)
            p50, p99 = np.percentile(delays(job, rate, LATENCY_SECONDS, json_values()), [50, 99])
        print(f"  {client:13} {mode[2:]:14} {rate:5} a second  p50 {p50:4.0f}  p99 {p99:4.0f}")


def faults_flagged(cluster: Cluster, clients: list[str]) -> None:
    print(f"A fleet: the targets are {LEAST_FLAGGED:.0%}, and under {MOST_FALSE_ALARMS:.1%}")
    values, faults = fleet()
    topic, flagged = fill(cluster, len(values), values), np.zeros(len(values), bool)
    with daemon_on(cluster, clients[-1], topic, *BY_DEVICE, fresh=False) as (job, daemon):
        daemon.handled(len(values))
        for label in cluster.records(job.output):
            i = label["source_offset"] * PARTITIONS + label["source_partition"]
            flagged[i] = label["outlier_score"] > 1
    print(f"  faults flagged {flagged[faults].mean():.1%}  others {flagged[~faults].mean():.2%}")


def with_many_keys(job: Job, values: list[bytes]) -> None:
    """Give a job a state in which every key has learned the same rows, which is quick."""
    job.send(values, partition=0)
    job.drain(*BY_DEVICE)
    model, keys = model_of(job.model()["pump-0"]), [f"pump-{i}" for i in range(BUSY_KEYS)]
    entries = {name_of(key): pack(Note(key, tick), model) for tick, key in enumerate(keys)}
    with StateFolder(job.state) as folder:
        stored, extra = folder.load()
        folder.save(stored.blank, extra, KeyChanges(entries))


def busy_keys(cluster: Cluster, clients: list[str]) -> None:
    print(f"Latency in milliseconds with {BUSY_KEYS:,} busy keys, at {BUSY_RATE:,} a second")
    one = fleet(1, 2 * ROWS_EACH)[0][:ROWS_EACH]  # which has no fault
    values = [
        one[i % ROWS_EACH].replace(b"pump-0", b"pump-%d" % (i % BUSY_KEYS))
        for i in range(BUSY_RATE * BUSY_SECONDS)
    ]
    for client, store in itertools.product(clients, ("none", "folder", "topic")):
        with job_on(cluster, client) as job:
            with_many_keys(job, one)
            flags = ["-k", "auto", "--checkpoint-interval", 1e6 if store == "none" else 10]
            if store == "topic":
                flags += ["--state", job.use_state_topic().state]
            daemon = job.start(*flags)
            job.send(values[:BUSY_KEYS])  # a model's first row after a start costs more
            daemon.handled(BUSY_KEYS)
            with checkpoints_of(daemon) as written:
                found = delays(job, BUSY_RATE, BUSY_SECONDS, values)
        p50, p99, most = np.percentile(found, [50, 99, 100])
        figures = f"p50 {p50:4.0f}  p99 {p99:4.0f}  most {most:4.0f}"
        print(f"  {client:13} {store:7} {len(written) - 1} checkpoints  {figures}", flush=True)


@contextlib.contextmanager
def checkpoints_of(daemon: Any) -> Iterator[set[float]]:
    """Gather the times of a daemon's checkpoints, from the last before the block."""
    times, over = set[float](), threading.Event()

    def watch() -> None:
        while not over.wait(1):
            times.add(daemon.metrics()["checkpoint_timestamp_seconds"])

    (watcher := threading.Thread(target=watch, daemon=True)).start()
    yield times
    over.set()
    watcher.join()


def memory(cluster: Cluster, clients: list[str]) -> None:
    print("Resident MiB, median over each fifth of a backlog")
    for client in clients:
        n = MEMORY_BACKLOG[client]
        topic = fill(cluster, n)
        fifths: list[list[float]] = [[] for _ in range(5)]
        with daemon_on(cluster, client, topic) as (job, daemon):
            process = psutil.Process(daemon.pid)
            while daemon.running and (count := done(job)) < n:
                fifths[5 * count // n].append(process.memory_info().rss / 2**20)
                time.sleep(0.1)
        print(
            f"  {client:13} {n:9,} messages",
            *(f"{statistics.median(sizes):5.0f}" for sizes in fifths),
        )


def main() -> None:
    parts: dict[str, Callable[[Cluster, list[str]], None]] = {
        "throughput": lambda *both: throughput(*both, arguments.load or list(LOADS)),
        "latency": latency,
        "memory": memory,
        "fleet": faults_flagged,
        "keys": busy_keys,
    }
    parser = argparse.ArgumentParser(prog="python -m benchmarks.kafka", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--client", choices=CLIENTS, action="append")
    parser.add_argument("--load", choices=LOADS, action="append", help="of the throughput part")
    arguments = parser.parse_args()
    for name in set(arguments.parts) - set(parts):
        parser.error(f"there is no part {name!r}; choose from {', '.join(parts)}")
    with (
        ApacheKafka(optimised=True) as broker,
        contextlib.closing(Cluster(broker.address)) as cluster,
    ):
        for name in arguments.parts or parts:
            parts[name](cluster, arguments.client or list(CLIENTS))


if __name__ == "__main__":
    main()
