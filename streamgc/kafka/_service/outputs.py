"""The topics that we write to, and the form of a dead letter."""

import logging
import time
from collections.abc import Collection, Sequence
from typing import NamedTuple

from streamgc.kafka._clients.interface import Client, Refused, Topic, TopicConfig, Unavailable
from streamgc.kafka._clients.messages import Message, Outgoing, Partition, headers_size

log = logging.getLogger("streamgc")

# Kafka's default `max.message.bytes`, assumed where the broker will not say.
_USUAL_LIMIT = 1_048_588
# What a record batch adds to a lone message, with some to spare.
_FRAMING_BYTES = 200
# A topic that we create takes this much more than the input, for our fields and headers.
_HEADROOM_BYTES = 4096
_REASON_BYTES = 500
_VITAL = ("cleanup.policy", "retention.ms")
_OUR_HEADERS = frozenset(
    f"streamgc.{name}" for name in ("reason", "topic", "partition", "offset", "truncated_from")
)
# A part of a round then needs no more than the five requests that may be under way at once. With
# more to send, librdkafka's thread spins while it waits.
_BATCH_BYTES = 768 * 1024
# A new topic reaches every broker's metadata within moments.
_CREATION_LOOKS, _CREATION_PAUSE = 50, 0.1


class OutputTopic(NamedTuple):
    """A topic, and the `room` in one of its messages for key, value and headers.

    One that is `compacted` takes no message without a key.
    """

    topic: str
    partitions: int
    room: int
    compacted: bool

    @property
    def places(self) -> list[Partition]:
        return [Partition(self.topic, number) for number in range(self.partitions)]


class OutputTopics(NamedTuple):
    labels: OutputTopic
    rejects: OutputTopic
    centers: OutputTopic | None

    def open_producer(self, client: Client, transaction: str | None) -> None:
        """Open the client's producer, with batches that each of the topics will take."""
        rooms = [output.room for output in self if output is not None]
        topics = [output.topic for output in self if output is not None]
        client.open_producer(
            topics, min(_BATCH_BYTES, *rooms), max(rooms) + _FRAMING_BYTES, transaction
        )


def prepare_outputs(
    client: Client, inputs: Collection[str], labels: str, rejects: str, centers: str | None
) -> OutputTopics:
    """Look up the topics, creating any that is missing to match the inputs."""

    def prepare(name: str, partitions: int) -> OutputTopic:
        topic = client.topics([name]).get(name) or _create(client, name, partitions, inputs)
        config = client.topic_config(name)
        room = max((config.max_bytes if config else _USUAL_LIMIT) - _FRAMING_BYTES, 1)
        return OutputTopic(name, topic.partitions, room, config is not None and config.compacted)

    widest = max((topic.partitions for topic in client.topics(inputs).values()), default=1)
    return OutputTopics(
        prepare(labels, widest), prepare(rejects, 1), prepare(centers, 1) if centers else None
    )


def _create(client: Client, name: str, partitions: int, inputs: Collection[str]) -> Topic:
    known = [config for config in map(client.topic_config, inputs) if config is not None]
    wanted = _retention(known, alone=len(inputs) == 1)
    if known:
        wanted["max.message.bytes"] = str(max(each.max_bytes for each in known) + _HEADROOM_BYTES)
    try:
        try:
            client.create_topic(name, partitions, wanted)
        except Refused:  # a cluster's policy may forbid the raised limit, or the finer settings
            client.create_topic(name, partitions, {k: wanted[k] for k in _VITAL if k in wanted})
    except Refused as error:
        raise Refused(
            f"topic {name!r} does not exist; create it, as we cannot ({error})"
        ) from error
    log.info("created topic %r", name)
    if len(known) < len(inputs):
        log.warning("topic %r may outlast its input, whose settings we may not read", name)
    for _ in range(_CREATION_LOOKS):
        if topic := client.topics([name]).get(name):
            return topic
        time.sleep(_CREATION_PAUSE)
    raise Unavailable(f"topic {name!r} was created, but has not appeared")


def _retention(inputs: Sequence[TopicConfig], *, alone: bool) -> dict[str, str]:
    """Return settings by which copies stay no longer than their messages."""
    if alone and inputs:
        return dict(inputs[0].retention)
    # Two topics may have one key for different things, so their copies are never compacted.
    limits = [each.retention for each in inputs if "delete" in each.cleanup]
    limits = [each for each in limits if int(each.get("retention.ms", -1)) >= 0]
    shortest = min(limits, key=lambda each: int(each["retention.ms"]), default={})
    return {**shortest, "cleanup.policy": "delete"}


def dead_letter(output: OutputTopic, message: Message, reason: str, timestamp: int) -> Outgoing:
    """Keep the message's key, bytes and headers, and add headers for the reason and the source.

    What the topic cannot hold is cut off, and a further header gives the full size.
    """
    key, value, at = message.key, message.value or b"", message.partition
    if key is None and output.compacted:
        key = b"%b:%d:%d" % (at.topic.encode(), at.number, message.offset)
    words = reason.encode(errors="backslashreplace")[:_REASON_BYTES].decode(errors="ignore")
    # A dead letter that was sent back to the input has ours already.
    theirs = [header for header in message.headers or () if header[0] not in _OUR_HEADERS]
    ours = [
        ("streamgc.reason", words.encode()),
        ("streamgc.topic", at.topic.encode()),
        ("streamgc.partition", b"%d" % at.number),
        ("streamgc.offset", b"%d" % message.offset),
    ]
    size = len(key or b"") + len(value) + headers_size(theirs)
    if size > output.room - headers_size(ours):
        ours.append(("streamgc.truncated_from", b"%d" % size))
        room = max(output.room - headers_size(ours), 0)
        key = key and key[: room // 2]
        room -= len(key or b"")
        if headers_size(theirs) > room // 2:
            theirs = []
        value = value[: room - headers_size(theirs)]
    return Outgoing(output.topic, -1, key, value, [*theirs, *ours], timestamp)
