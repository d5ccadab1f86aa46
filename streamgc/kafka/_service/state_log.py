"""What a state topic holds, and how to read it.

A checkpoint is a snapshot cut into the messages `part-0`, `part-1` and so on, and then a `head`
that describes them, all in one transaction. The keys recur, so compaction removes older ones. The
head also names the run of the daemon that the topic belongs to.
"""

import time
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import msgspec

from streamgc.kafka._clients.interface import (
    REQUEST_SECONDS,
    Client,
    Fenced,
    OutOfRange,
    Unavailable,
)
from streamgc.kafka._clients.messages import Message, Outgoing, Partition

_FORMAT = 1
_HEAD, _PART = b"head", b"part-"
# The last head is just before the last marker, unless a transaction was aborted since.
_FIRST_LOOK, _LOOK_GROWTH = 2, 16
# Compaction may remove a checkpoint while we read it, but only once there is a newer one.
_READINGS = 5


class Parts(msgspec.Struct, frozen=True):
    """Where a checkpoint is: none of its `count` parts is before the offset `start`."""

    start: int
    count: int
    crc32: int


class Head(msgspec.Struct, frozen=True):
    """The last word in a state topic.

    Attributes
    ----------
    run
        The run of the daemon that may write.
    transactions
        The transactional ids under which it, or a run before it, may still be publishing.
    """

    run: str
    transactions: tuple[str, ...]
    checkpoint: Parts | None
    format: int = _FORMAT


class Claim(NamedTuple):
    """One run's hold on a state topic, which lasts until a newer run writes a head."""

    topic: str
    run: str

    def check(self, client: Client) -> None:
        """Raise Fenced if the topic is another's. This takes the client's assignment."""
        head = read_head(client, self.topic)
        if head is not None and head.run != self.run:
            raise Fenced(f"another daemon has taken over the state topic {self.topic!r}")


def head_message(topic: str, head: Head) -> Outgoing:
    """Return the message that ends each transaction."""
    return Outgoing(topic, 0, _HEAD, msgspec.json.encode(head))


def cut(
    topic: str, data: bytes, size: int, start: int, before: int
) -> tuple[Parts, list[Outgoing]]:
    """Cut a snapshot into messages, with tombstones for the rest of the `before` parts."""
    pieces: list[bytes | None] = [data[i : i + size] for i in range(0, len(data), size)]
    parts = Parts(start, len(pieces), zlib.crc32(data))
    pieces += [None] * (before - len(pieces))
    return parts, [Outgoing(topic, 0, _key(i), piece) for i, piece in enumerate(pieces)]


def end_of(client: Client, topic: str) -> int:
    """Return the offset before which every transaction is over."""
    at = Partition(topic, 0)
    return client.offsets([at], end=True)[at]


def read_head(client: Client, topic: str) -> Head | None:
    """Return the last head, or None if there is none."""
    at = Partition(topic, 0)
    first, end = client.offsets([at], end=False)[at], end_of(client, topic)
    span = _FIRST_LOOK
    while end > first:
        start, last = max(end - span, first), None
        for message in _messages(client, at, start, end):
            last = message.value if message.key == _HEAD else last
        if last is not None:
            return _parse(topic, last)
        if (now := end_of(client, topic)) > end:  # compaction may have taken it for a newer one
            end = now
        elif start == first:
            break
        span *= _LOOK_GROWTH
    return None


def read_checkpoint(client: Client, topic: str) -> tuple[Parts, bytes] | None:
    """Return the last checkpoint, or None if there has never been one."""
    at, parts = Partition(topic, 0), None
    for _ in range(_READINGS):
        head = read_head(client, topic)
        if head is None or head.checkpoint is None:
            return None
        if head.checkpoint == parts:
            raise ValueError(
                f"the checkpoint in topic {topic!r} is damaged: parts of it have been deleted; "
                "use a new --state-topic, with --start group to go on from where it stopped"
            )
        parts, pieces = head.checkpoint, {}
        start = max(parts.start, client.offsets([at], end=False)[at])
        for message in _messages(client, at, start, end_of(client, topic)):
            if message.key != _HEAD:
                pieces[message.key] = message.value or b""
            elif message.value and _parse(topic, message.value).checkpoint == parts:
                break
        data = b"".join(pieces.get(_key(i), b"") for i in range(parts.count))
        if zlib.crc32(data) == parts.crc32:
            return parts, data
    raise Unavailable(f"the checkpoints in topic {topic!r} are replaced faster than we read them")


def _key(number: int) -> bytes:
    return b"%s%d" % (_PART, number)


def _parse(topic: str, value: bytes) -> Head:
    try:
        if (version := msgspec.json.decode(value)["format"]) > _FORMAT:
            raise ValueError(
                f"topic {topic!r} has format version {version}, which is newer than the version "
                f"{_FORMAT} that this release reads; upgrade streamgc"
            )
        return msgspec.json.decode(value, type=Head)
    except (msgspec.DecodeError, LookupError, TypeError):
        raise _foreign(topic) from None


def _foreign(topic: str) -> ValueError:
    return ValueError(
        f"topic {topic!r} holds messages that are not checkpoints; give --state-topic its own"
    )


def _messages(client: Client, at: Partition, start: int, end: int) -> Iterator[Message]:
    """Yield what is committed between two offsets."""
    client.assign({at: start})
    position, heard = start, time.monotonic()
    while position < end:
        try:
            messages = client.poll(16, 0.1)
        except OutOfRange:
            raise Unavailable(f"topic {at.topic!r} was cut while we were reading it") from None
        for message in messages:
            if message.key != _HEAD and not (message.key or b"").startswith(_PART):
                raise _foreign(at.topic)
            if message.offset < end:
                yield message
            position, heard = message.offset + 1, time.monotonic()
        position = max(position, client.positions().get(at, 0))
        if time.monotonic() > heard + 2 * REQUEST_SECONDS:
            raise Unavailable(f"topic {at.topic!r} could not be read in time")
    client.assign({})  # or the library would go on fetching every checkpoint
