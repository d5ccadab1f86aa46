"""Strike daemons and a three-node Kafka with faults, and check that nothing is lost or repeated.

python -m tests.kafka.soak [--faults 200] [--minutes 60] [--seed N]

Six exactly-once daemons read one feed: one for each client and kind of state, and two with a model
for each key. It fails if any message was not learned once and labelled once, or if a daemon ended
when it should not have.
"""

import argparse
import collections
import contextlib
import itertools
import random
import shutil
import signal
import sys
import tempfile
import time
from pathlib import Path

from broker.cluster import kafka_cluster
from streamgc.kafka._clients.connection import CLIENTS
from tests.kafka.cluster import Cluster
from tests.kafka.soak.faults import MIX, Faults
from tests.kafka.soak.services import Feed, Service, patiently


def soak(folder, n_faults, minutes):
    """Print the result, and return whether all was well."""
    began, struck = time.monotonic(), collections.Counter()
    plan = [kind for _ in range(0, n_faults, len(MIX)) for kind in random.sample(MIX, len(MIX))]
    with kafka_cluster() as nodes, contextlib.ExitStack() as stack:
        cluster = Cluster(",".join(node.address for node in nodes.values()))
        stack.callback(cluster.close)
        feed, services = Feed(cluster), []
        stack.callback(feed.stop)
        keyed = [("kafka-python", "topic", True), ("confluent", "folder", True)]
        for kind in (*itertools.product(CLIENTS, ("folder", "topic")), *keyed):
            services.append(Service(cluster, folder, feed.topic, *kind))
            stack.callback(services[-1].close)
        faults = stack.enter_context(contextlib.closing(Faults(nodes, cluster, feed, services)))
        del plan[n_faults:]
        while plan:
            if time.monotonic() > began + 60 * minutes:
                print(f"Out of time after {minutes:g} minutes")
                break
            kind = next(filter(faults.is_ready, plan), plan[0])
            plan.remove(kind)
            what = faults.strike(kind)
            struck[kind] += 1
            print(f"{time.strftime('%X')} {struck.total():3} {kind}: {what}", flush=True)
        faults.wait()
        feed.finish()
        messages = patiently(cluster.read, feed.topic)
        assert len(messages) == feed.sent, "the cluster itself lost or repeated messages"
        print(
            f"\n{struck.total()} faults in {(time.monotonic() - began) / 60:.0f} minutes:", end=" "
        )
        print(", ".join(f"{count} {kind}" for kind, count in struck.most_common()))
        if waits := [seconds for seconds in faults.throttles if seconds]:
            print(f"{len(waits)} of the quotas were seen to throttle, for up to {max(waits):.0f} s")
        verdicts = [_report(service, messages) for service in services]
    return all(verdicts) and struck.total() == n_faults


def _report(service, messages):
    service.finish(messages)
    found = patiently(service.mistakes, messages)
    mistakes = [f"{count:,} {kind}" for kind, count in found.items()]
    verdict = ", ".join(mistakes) or "each learned once and labelled once, or dead-lettered once"
    print(f"{service.name}: {len(messages):,} messages, {verdict}", flush=True)
    if service.taken_back:
        print(f"    in {service.taken_back} of its takeovers the older daemon won, after an outage")
    for surprise in service.surprises:
        print(f"    {surprise}")
    return not (mistakes or service.surprises)


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.kafka.soak", description=__doc__)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--minutes", type=float, default=60, help="strike none after this long")
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    arguments = parser.parse_args()
    random.seed(arguments.seed)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    folder = Path(tempfile.mkdtemp(prefix="streamgc-soak-"))
    print(f"Seed {arguments.seed}. Unless all goes well, logs are kept in {folder}", flush=True)
    if not soak(folder, arguments.faults, arguments.minutes):
        sys.exit(1)
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
