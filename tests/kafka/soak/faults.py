"""The soak's faults. Those of the cluster go on in the background, so that others fall in them."""

import concurrent.futures
import random
import time

from broker import run_tool
from tests.kafka.harness import eventually
from tests.kafka.soak.services import patiently

MIX = ["kill"] * 9 + ["takeover", "frozen takeover", "leader"] * 3 + ["quota"] * 2
# A burst is enough for rounds that are published in parts.
_BURST, _BURST_SHARE = 10_000, 0.05
# Bytes a second on each node, which the daemons share, and the messages that then make them wait.
_QUOTAS, _THROTTLED = (64 * 1024, 128 * 1024), 4000


class Faults:
    """Strikes the services and their cluster. At most one node is down, and one quota set.

    Attributes
    ----------
    throttles
        For each quota, the longest that a broker made the daemons' client id wait, in seconds.
    """

    def __init__(self, nodes, cluster, feed, services):
        self._nodes, self._cluster, self._feed, self._services = nodes, cluster, feed, services
        self._background = concurrent.futures.ThreadPoolExecutor(2)
        self._running = {}
        self._turns = []
        self._probed, self.throttles = cluster.create(len(nodes)), []

    def is_ready(self, kind):
        """Tell whether the last fault of this kind is over."""
        return kind not in self._running or self._running[kind].done()

    def strike(self, kind):
        """Cause one fault, and say what it hit."""
        for service in self._services:
            service.revive()
        if kind in ("leader", "quota"):
            self._mended(kind)
            what, mend = self._kill_leader() if kind == "leader" else self._throttle()
            self._running[kind] = self._background.submit(mend)
            return what
        self._turns = self._turns or random.sample(self._services, len(self._services))
        service = self._turns.pop()
        if random.random() < _BURST_SHARE:
            self._feed.send(_BURST)
        time.sleep(random.uniform(0, 2))
        if kind == "kill":
            service.kill()
        else:
            service.take_over(frozen=kind == "frozen takeover")
        return service.name

    def wait(self):
        """Wait until the cluster is whole again."""
        for kind in list(self._running):
            self._mended(kind)

    def close(self):
        self._background.shutdown()

    def _mended(self, kind):
        if kind in self._running:
            self._running.pop(kind).result()

    def _kill_leader(self):
        job = random.choice(self._services).job
        names = [job.topic, job.output, "__consumer_offsets", "__transaction_state"]
        name = random.choice(names + [job.state_topic] * bool(job.state_topic))
        partition = random.choice(list(eventually(self._in_sync, 300)[name].partitions.values()))
        node, seconds = self._nodes[partition.leader], random.uniform(0, 8)
        node.kill()

        def mend():
            time.sleep(seconds)
            node.start()

        return f"node {partition.leader}, which led {name}[{partition.id}]", mend

    def _in_sync(self):
        """Return the topics, if every node has all of each."""
        time.sleep(0.3)
        topics = patiently(self._cluster.topics)
        partitions = [each for topic in topics.values() for each in topic.partitions.values()]
        return all(len(each.isrs) == len(self._nodes) for each in partitions) and topics

    def _throttle(self):
        quota, seconds = random.choice(_QUOTAS), random.uniform(5, 10)
        self._configure("--add-config", f"producer_byte_rate={quota}")
        self._feed.send(_THROTTLED)

        def mend():
            self.throttles.append(self._longest_wait(seconds))
            self._configure("--delete-config", "producer_byte_rate")

        return f"{quota // 1024} KiB a second", mend

    def _longest_wait(self, seconds):
        """Write a few bytes under the daemons' client id for a while, and hear what they hear."""
        waits, end = [0.0], time.monotonic() + seconds
        own = {
            "client.id": "streamgc",
            "throttle_cb": lambda told: waits.append(told.throttle_time),
        }
        producer = self._cluster.producer(**own)
        while time.monotonic() < end:
            producer.produce(self._probed, b".", partition=random.randrange(len(self._nodes)))
            time.sleep(0.2)
            producer.poll(0)
        producer.purge()
        return max(waits)

    def _configure(self, *change):
        target = ("--bootstrap-server", self._cluster.address, "--client", "streamgc")
        run_tool("kafka.admin.ConfigCommand", *target, "--alter", *change)
