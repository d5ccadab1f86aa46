"""Several Apache Kafka nodes that replicate each other, every listener on loopback."""

import concurrent.futures
import contextlib
import secrets
from collections.abc import Iterator

from broker.apache import ApacheKafka
from broker.process import HOST, free_ports


class Node(ApacheKafka):
    """One broker and controller, given each node's two ports by its id."""

    def __init__(self, number: int, ports: dict[int, list[int]], cluster_id: str) -> None:
        copies, majority = str(len(ports)), str(len(ports) // 2 + 1)
        voters = (f"{other}@{HOST}:{pair[1]}" for other, pair in ports.items())
        settings = {
            "node.id": str(number),
            "controller.quorum.voters": ",".join(voters),
            "default.replication.factor": copies,
            "min.insync.replicas": majority,
            "offsets.topic.replication.factor": copies,
            "offsets.topic.num.partitions": copies,
            "transaction.state.log.replication.factor": copies,
            "transaction.state.log.num.partitions": copies,
            "transaction.state.log.min.isr": majority,
            # A node that is back soon leads again, so that leaders stay spread.
            "leader.imbalance.check.interval.seconds": "10",
        }
        super().__init__(ports[number][0], settings=settings, cluster_id=cluster_id)
        self.addresses["CONTROLLER"] = f"{HOST}:{ports[number][1]}"


@contextlib.contextmanager
def kafka_cluster(size: int = 3) -> Iterator[dict[int, Node]]:
    """Run the nodes for the length of a block, and give them by their ids."""
    free, cluster_id = free_ports(2 * size), secrets.token_hex(10) + "AA"
    ports = {i + 1: free[2 * i : 2 * i + 2] for i in range(size)}
    nodes = {number: Node(number, ports, cluster_id) for number in ports}
    with contextlib.ExitStack() as stack:
        # Together, since none is ready until a majority has elected a controller.
        with concurrent.futures.ThreadPoolExecutor(size) as pool:
            list(pool.map(stack.enter_context, nodes.values()))
        yield nodes
