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
    earlier = progress.overtaken(committed)
    if earlier or (in_doubt and exactly_once):
        hanging = _open_partitions(client, outputs) if exactly_once else []
        # No abort has followed an acknowledged commit, so labels that do not hang are out.
        if hanging or not (in_doubt and progress.acknowledged):
            log.warning("the broker did not finish our last commit; going on from the one before")
            progress.go_back(earlier)
        # Our next commit would release them beside their repeats. Neither library lets a
        # transaction reach a partition without a message for it.
        if hanging:
            client.abort([Outgoing(*at, b"streamgc.aborted", None) for at in hanging])
    if exactly_once and progress.unsigned(partitions, committed):
        # Or the first round would have no commit to go back to.
        client.publish([], progress.commits({p: progress.places[p].published for p in partitions}))


def _open_partitions(client: Client, outputs: OutputTopics) -> list[Partition]:
    """Leave out the centers topic, whose events are final and will not be sent again."""
    partitions = outputs.labels.places + outputs.rejects.places
    written, readable = client.written(partitions), client.offsets(partitions, end=True)
    return [at for at in partitions if readable[at] < written[at]]
