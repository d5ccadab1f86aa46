"""Puts librdkafka's consumer at some offsets, and finds where a new leader has cut a log."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import confluent_kafka as ck

from streamgc.kafka._clients.interface import REQUEST_SECONDS, Anchor, Unavailable
from streamgc.kafka._clients.messages import Partition


def assign(consumer: Any, starts: list[Any]) -> None:
    """Have a consumer read just these partitions, each from its offset."""
    # Left to itself, the library would look for the leaders only at its next 1 s tick.
    for topic in {start.topic for start in starts}:
        consumer.list_topics(topic, REQUEST_SECONDS)
    consumer.assign(starts)


def seek_to(
    probe: Any, anchors: Mapping[Partition, Anchor], is_end: Callable[[Any], bool]
) -> dict[Partition, int]:
    """Return where a consumer lands when it seeks to each anchor.

    The library has no call to ask where an epoch ends. But it asks after a seek, though not
    after an assignment, and if it may reset its offsets it goes on from where the logs part.
    """
    assign(probe, [ck.TopicPartition(*at, ck.OFFSET_END) for at in anchors])
    sought, found = set(), dict[Partition, int]()
    until = time.monotonic() + 2 * REQUEST_SECONDS
    while len(found) < len(anchors):
        if time.monotonic() > until:
            raise Unavailable("the leader epochs were not checked in time")
        first = probe.poll(0.1)
        if first is None or (first.error() and not is_end(first)):
            continue
        at = Partition(first.topic(), first.partition())
        if at not in sought:  # it can seek only once it is fetching
            sought.add(at)
            epoch, offset = anchors[at]
            probe.seek(ck.TopicPartition(*at, offset, leader_epoch=epoch))
        elif at not in found:
            found[at] = first.offset()
            probe.pause([ck.TopicPartition(*at)])
    return found
