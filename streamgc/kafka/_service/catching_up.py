"""Find out, on a new connection, what has been published.

A Kafka broker whose partitions have no leader may end a transaction and never write its markers
(KAFKA-20734). Its labels and offsets then hang until the next transaction with the same id ends,
and share that one's fate, partition by partition. Only the group's last whole commit is certain.
"""

import logging
from collections.abc import Collection

from streamgc.kafka._clients.interface import Client, Unavailable
from streamgc.kafka._clients.messages import Outgoing, Partition
from streamgc.kafka._reading.progress import Progress
from streamgc.kafka._service.outputs import OutputTopics

log = logging.getLogger("streamgc")


def catch_up(
    client: Client, progress: Progress, partitions: Collection[Partition], outputs: OutputTopics,
    *, exactly_once: bool,
) -> None:  # fmt: skip
    """Go on from the group's offsets. The client's producer has ended any transaction of ours."""
    try:
        committed, in_doubt = client.committed(partitions), False
    except Unavailable:
        committed, in_doubt = client.last_committed(partitions), True
    progress.adopt(committed)
    lost = progress.go_back(committed)
    if lost or (in_doubt and exactly_once):
        log.warning("the broker did not finish our last commit; going on from the one before")
        if exactly_once:
            _abort_open_labels(client, outputs)
    if exactly_once and progress.unsigned(partitions, committed):
        # Or the first round would have no commit to go back to.
        client.publish([], progress.commits({p: progress.places[p].published for p in partitions}))


def _abort_open_labels(client: Client, outputs: OutputTopics) -> None:
    """Our next commit would release them beside their repeats.

    Events on the centers topic are left to it, as they are final and will not be sent again.
    """
    partitions = outputs.labels.places + outputs.rejects.places
    written, readable = client.written(partitions), client.offsets(partitions, end=True)
    # Neither library lets a transaction reach a partition without a message for it.
    if open_ones := [at for at in partitions if readable[at] < written[at]]:
        client.abort([Outgoing(*at, b"streamgc.aborted", None) for at in open_ones])
