"""Sharding beside one process: throughput, the cost of a round, and the driver's share.

python -m benchmarks.shards [arrays] [rounds] [kafka] [keyed] [--client NAME] [--runs N]

It moves itself into a network namespace that has only loopback.
"""

import argparse
import contextlib
import copy
import itertools
import statistics
import sys
import time
from typing import NamedTuple

import numpy as np
import psutil

from benchmarks.kafka import PARTITIONS, daemon_on, done, fill, fleet
from benchmarks.streams import stream
from broker import ApacheKafka, classpath
from streamgc import GradientClustering
from streamgc.arrays import Matrix
from streamgc.distributed import ShardedClustering
from streamgc.distributed._runtime import connected
from streamgc.kafka._clients.connection import CLIENTS
from tests.distributed import loopback
from tests.distributed.watching import actors
from tests.kafka.cluster import Cluster

FEATURES = CLUSTERS = 16
BACKLOG = {"kafka-python": 100_000, "confluent": 400_000}
# Name, settings, and the rows in one run.
ARRAY_CASES = [
    ("defaults", {}, 2**16),
    ("window 2^20, batch 2^14", {"window_size": 2**20, "batch_size": 2**14}, 2**18),
    (
        "the same, pseudo_huber",
        {"window_size": 2**20, "batch_size": 2**14, "loss": "pseudo_huber"},
        2**18,
    ),
]
# The most rows that a shard of the daemon brings to one step.
KAFKA_BATCH = 1024
KAFKA_OPTIONS = ("--batch-size", str(KAFKA_BATCH), "--window-size", str(64 * KAFKA_BATCH))
# Enough for several checkpoints.
KEYS, ROWS_EACH = 2000, 500


class RoundCost(NamedTuple):
    """The mean over steps, with the samples that some of them draw."""

    seconds: float
    driver_seconds: float
    calls: float
    sent: float
    received: float


def array_rate(model: GradientClustering | ShardedClustering, parts: list[Matrix]) -> float:
    """The first part only warms up."""
    rates = []
    for rows in parts:
        started = time.perf_counter()
        model.learn_many(rows)
        rates.append(len(rows) / (time.perf_counter() - started))
    return statistics.median(rates[1:])


def arrays(runs: int) -> None:
    print(f"learn_many in rows a second, median of {runs} runs on a full window")
    for name, settings, n in ARRAY_CASES:
        model = GradientClustering(CLUSTERS, seed=0, **settings)
        rows = stream("outliers", 0, CLUSTERS, FEATURES, model.window_size + (runs + 1) * n).rows
        model.learn_many(rows[: model.window_size])
        parts = np.split(rows[model.window_size :], runs + 1)
        alone = array_rate(copy.deepcopy(model), parts)
        line = f"  {name:24} one process {alone:10,.0f}"
        for n_shards in (1, 2):
            with ShardedClustering(copy.deepcopy(model), n_shards) as sharded:
                rate = array_rate(sharded, parts)
            line += f"  {n_shards} shards {rate:10,.0f} ({rate / alone:.2f}x)"
        print(line)


def round_cost(n_shards: int, steps: int = 500) -> RoundCost:
    """Each step brings one new row a shard, so that what is measured is the exchange itself."""
    rows = stream("outliers", 0, CLUSTERS, FEATURES, 4096 + (steps + 100) * n_shards).rows
    model = GradientClustering(CLUSTERS, seed=0)
    model.learn_many(rows[:4096])
    with ShardedClustering(model, n_shards) as sharded:
        pool, readings = sharded._pool, []
        for i, start in enumerate(range(4096, len(rows) + 1, n_shards)):
            if i in (100, 100 + steps):
                clocks = (time.perf_counter(), time.process_time())
                readings.append((*clocks, pool.calls, pool.bytes_sent, pool.bytes_received))
            sharded.learn_many(rows[start : start + n_shards])
            sharded.flush()
    return RoundCost(*((after - before) / steps for before, after in zip(*readings, strict=True)))


def rounds() -> None:
    print(f"One round with k = d = {CLUSTERS}, mean of 500; bytes and calls are for each shard")
    costs = {n: round_cost(n) for n in (1, 2, 8)}
    for n, cost in costs.items():
        print(
            f"  {n} shards  {1000 * cost.seconds:5.2f} ms  driver's CPU "
            f"{1000 * cost.driver_seconds:5.2f} ms  {cost.calls / n:.2f} calls  "
            f"{cost.sent / n:6,.0f} bytes out  {cost.received / n:6,.0f} bytes back"
        )


def daemon_rate(cluster: Cluster, client: str, topic: str, *options: str) -> float:
    """Messages a second, from the first commit to the last."""
    n = BACKLOG[client]
    with daemon_on(cluster, client, topic, *KAFKA_OPTIONS, *options) as (job, daemon):
        if options:
            daemon.expect("shards at work")
        first, started = daemon.until(lambda: done(job)), time.perf_counter()
        daemon.until(lambda: done(job) == n)
        return (n - first) / (time.perf_counter() - started)


def kafka(clients: list[str], runs: int) -> None:
    print(f"The daemon in messages a second, median of {runs} alternating runs")
    ways = [(), ("--shards", "1"), ("--shards", "2")]
    with ApacheKafka() as broker, contextlib.closing(Cluster(broker.address)) as cluster:
        for client in clients:
            topic = fill(cluster, BACKLOG[client])
            found = [[daemon_rate(cluster, client, topic, *w) for w in ways] for _ in range(runs)]
            alone, *sharded = np.median(found, axis=0).tolist()
            line = f"  {client:13} one process {alone:8,.0f}"
            for n_shards, rate in enumerate(sharded, 1):
                line += f"  {n_shards} shards {rate:8,.0f} ({rate / alone:.2f}x)"
            print(line)


def keyed_run(cluster: Cluster, client: str, topic: str, n: int, n_shards: int) -> str:
    """The driver's share is of the processor time that it and the shards took, until the end."""
    options = ("-k", "auto", "--by-message-key", "--ignore", "device")
    options += ("--shards", str(n_shards)) * bool(n_shards)
    with daemon_on(cluster, client, topic, *options) as (job, daemon):
        first = daemon.until(lambda: done(job))
        processes = [driver := psutil.Process(daemon.pid), *actors(driver)]
        before, started = [sum(p.cpu_times()[:2]) for p in processes], time.perf_counter()
        while daemon.running and done(job) < n:
            time.sleep(0.25)
        seconds = time.perf_counter() - started
        own, *others = np.array([sum(p.cpu_times()[:2]) for p in processes]) - before
    line = f"{(n - first) / seconds:8,.0f} a second"
    if others:
        line += (
            f"  driver {own / seconds:.1%} of a core, {own / (own + sum(others)):.1%} of the work"
        )
        line += f"; one core would drive {sum(others) / own:.0f} busy shards"
    return line


def keyed(clients: list[str]) -> None:
    print(f"--by-message-key on {KEYS:,} keys of {ROWS_EACH:,} rows, in messages")
    values, _ = fleet(KEYS, ROWS_EACH)
    keys = [b"pump-%d" % i for i in range(KEYS)]
    with ApacheKafka() as broker, contextlib.closing(Cluster(broker.address)) as cluster:
        topic, producer = cluster.create(PARTITIONS), cluster.producer()
        for start in range(0, len(values), KEYS):
            cluster.send(topic, values[start : start + KEYS], keys=keys, producer=producer)
        for client, n_shards in itertools.product(clients, (0, 1, 2)):
            line = keyed_run(cluster, client, topic, len(values), n_shards)
            print(f"  {client:13} {n_shards} shards {line}", flush=True)


def main() -> None:
    known = ("arrays", "rounds", "kafka", "keyed")
    parser = argparse.ArgumentParser(prog="python -m benchmarks.shards", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(known))
    parser.add_argument("--client", choices=CLIENTS, action="append")
    parser.add_argument("--runs", type=int, default=3)
    arguments = parser.parse_args()
    parts = arguments.parts or known
    for name in set(parts) - set(known):
        parser.error(f"there is no part {name!r}; choose from {', '.join(known)}")
    if not loopback.inside():
        if {"kafka", "keyed"} & set(parts):
            classpath()  # Maven needs the network
        loopback.run([sys.executable, "-m", "benchmarks.shards", *sys.argv[1:]])

    if {"arrays", "rounds"} & set(parts):
        with connected():
            if "arrays" in parts:
                arrays(arguments.runs)
            if "rounds" in parts:
                rounds()
    if "kafka" in parts:
        kafka(arguments.client or list(CLIENTS), arguments.runs)
    if "keyed" in parts:
        keyed(arguments.client or list(CLIENTS))


if __name__ == "__main__":
    main()
