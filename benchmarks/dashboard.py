"""What the live page costs the daemon: its throughput with --dashboard, over that without.

python -m benchmarks.dashboard [--client NAME] [--clusters K | --keys N] [--shards N] [--runs N]

The page is watched all along, by asking for what a browser asks for, as often. There is no browser,
since it would take the daemon's cores. It moves itself into a network namespace with --shards.
"""

import argparse
import contextlib
import json
import statistics
import sys
import threading
import time
from typing import Any, NamedTuple
from urllib.parse import urlencode

import psutil

from benchmarks.kafka import BY_DEVICE, CLUSTERS, daemon_on, done, fill, fleet
from broker import ApacheKafka, classpath
from streamgc.kafka._clients.connection import CLIENTS
from tests.distributed import loopback
from tests.kafka.cluster import Cluster

# Ten seconds of work or so, in which the page is drawn several times.
BACKLOG = {"kafka-python": 300_000, "confluent": 1_200_000}
KEYED_BACKLOG = 100_000
TARGET = 0.95
POLL_SECONDS = 1.0


class Run(NamedTuple):
    """Messages a second of elapsed time, and of the daemon's processor time; drawings received."""

    rate: float
    work_rate: float
    drawings: int


def watch(daemon: Any, stop: threading.Event, drawings: list[Any]) -> None:
    daemon.get("/")
    asked = {"key": json.dumps("pump-0")}
    while not stop.wait(POLL_SECONDS):
        news = json.loads(daemon.get(f"/state.json?{urlencode(asked)}")[1])
        asked |= {"have": news["version"], "have_keys": news.get("keys_version", "")}
        drawings += [news["version"]] * bool(news.get("content", {}).get("clusters"))


def seconds_of_work(daemon: Any) -> float:
    process = psutil.Process(daemon.pid)
    return sum(sum(each.cpu_times()[:2]) for each in [process, *process.children(recursive=True)])


def run(
    cluster: Cluster, client: str, topic: str, n: int, options: list[str], watched: bool
) -> Run:
    stop, drawings = threading.Event(), []
    more = ["--dashboard", "--show-field", "f0"] * watched
    with daemon_on(cluster, client, topic, *options, *more) as (job, daemon):
        viewer = threading.Thread(target=watch, args=(daemon, stop, drawings))
        began, worked = time.perf_counter(), seconds_of_work(daemon)
        if watched:
            viewer.start()
        while daemon.running and done(job) < n:
            time.sleep(0.05)
        elapsed, worked = time.perf_counter() - began, seconds_of_work(daemon) - worked
        stop.set()
        if watched:
            viewer.join()
    if watched and not drawings:
        sys.exit("the page was never drawn, so its cost was not measured")
    return Run(n / elapsed, n / worked, len(drawings))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.dashboard", description=__doc__)
    parser.add_argument("--client", choices=CLIENTS, action="append")
    parser.add_argument("--clusters", type=int, default=CLUSTERS)
    parser.add_argument(
        "--keys", type=int, help="a fleet of this many devices, of which one is open"
    )
    parser.add_argument("--shards", type=int)
    parser.add_argument("--runs", type=int, default=5)
    arguments = parser.parse_args()
    if arguments.keys and arguments.shards:
        parser.error("--keys goes by a field, which shards do not")
    options, missed = ["-k", str(arguments.clusters)], False
    values = None
    if arguments.keys:
        options, values = [*BY_DEVICE], fleet(arguments.keys, KEYED_BACKLOG // arguments.keys)[0]
    if arguments.shards:
        options += ["--shards", str(arguments.shards)]
        if not loopback.inside():
            classpath()  # Maven needs the network
            loopback.run([sys.executable, "-m", "benchmarks.dashboard", *sys.argv[1:]])
    print(
        f"Throughput with the page over without, median (range) of {arguments.runs} pairs of runs"
    )
    with (
        ApacheKafka(optimised=True) as broker,
        contextlib.closing(Cluster(broker.address)) as cluster,
    ):
        for client in arguments.client or CLIENTS:
            n = KEYED_BACKLOG if values else BACKLOG[client]
            topic, pairs = fill(cluster, n, values), []
            run(cluster, client, topic, n, options, watched=False)  # the broker warms up
            for i in range(arguments.runs):
                order = (False, True) if i % 2 else (True, False)
                found = {
                    watched: run(cluster, client, topic, n, options, watched) for watched in order
                }
                pairs.append((found[True], found[False]))
            line = (
                f"  {client:13} {statistics.median(bare.rate for _, bare in pairs):8,.0f} a second"
            )
            for j, clock in enumerate(("elapsed", "processor")):
                ratios = [shown[j] / bare[j] for shown, bare in pairs]
                middle = statistics.median(ratios)
                line += f"  by {clock} time {middle:.3f} ({min(ratios):.2f} to {max(ratios):.2f})"
                missed |= clock == "elapsed" and middle < TARGET
            print(
                f"{line}  drawn {statistics.median(s.drawings for s, _ in pairs):.0f} times a run"
            )
    if missed:
        sys.exit(f"missed: the target is {TARGET} by elapsed time")


if __name__ == "__main__":
    main()
