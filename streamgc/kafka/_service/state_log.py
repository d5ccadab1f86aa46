"""What a state topic holds, and how to read it.

A checkpoint is a snapshot cut into the messages `part-0`, `part-1` and so on, and then a `head`
that describes them, all in one transaction. The keys recur, so compaction removes older ones. The
head also names the run of the daemon that the topic belongs to. A model for each key adds the
messages of `keyed.topic`.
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
from streamgc.kafka._service.keyed.topic import PREFIX, Inventory

# Only a topic with keys has the second, so that a release which lacks them reads any other.
_FORMAT, _KEYED_FORMAT = 1, 2
_HEAD, _PART = b"head", b"part-"
# The last head is just before the last marker, unless a transaction was aborted since.
_FIRST_LOOK, _LOOK_GROWTH = 2, 16
# Compaction may remove a checkpoint while we read it, but only once there is a newer one.
_READINGS = 5


class Parts(msgspec.Struct, frozen=True, omit_defaults=True):
    """Where a checkpoint is: none of its `count` parts is before the offset `start`.

    If it has `keys`, that is the checksum of their entries, which may be anywhere before it.
    """

    start: int
    count: int
    crc32: int
    keys: int | None = None


class Found(NamedTuple):
    """A checkpoint's snapshot, and any entries of keys."""

    parts: Parts
    data: bytes
    inventory: Inventory
    entries: dict[str, bytes]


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
    if head.checkpoint is not None and head.checkpoint.keys is not None:
        head = msgspec.structs.replace(head, format=_KEYED_FORMAT)
    return Outgoing(topic, 0, _HEAD, msgspec.json.encode(head))


def cut(
    topic: str, data: bytes, size: int, start: int, before: int, keys: int | None
) -> tuple[Parts, list[Outgoing]]:
    """Cut a snapshot into messages, with tombstones for the rest of the `before` parts."""
    pieces: list[bytes | None] = [data[i : i + size] for i in range(0, len(data), size)]
    parts = Parts(start, len(pieces), zlib.crc32(data), keys)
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


def read_checkpoint(client: Client, topic: str) -> Found | None:
    """Return the last checkpoint, or None if there has never been one."""
    at, head = Partition(topic, 0), read_head(client, topic)
    if head is None or (parts := head.checkpoint) is None:
        return None
    start = max(parts.start if parts.keys is None else 0, client.offsets([at], end=False)[at])
    values: dict[bytes, bytes] = {}
    for _ in range(_READINGS):
        # Every transaction ends with a head, so what is committed is always a whole checkpoint.
        if (end := end_of(client, topic)) <= start:
            raise ValueError(
                f"the checkpoint in topic {topic!r} is damaged: parts of it have been deleted; "
                "use a new --state-topic, with --start group to go on from where it stopped"
            )
        for message in _messages(client, at, start, end):
            if message.value is None:
                values.pop(message.key or b"", None)
            else:
                values[message.key or b""] = message.value
        start = end
        if _HEAD in values and (parts := _parse(topic, values[_HEAD]).checkpoint) is not None:
            data = b"".join(values.get(_key(i), b"") for i in range(parts.count))
            inventory, entries = Inventory.of(values)
            if (zlib.crc32(data), inventory.checksum) == (parts.crc32, parts.keys or 0):
                return Found(parts, data, inventory, entries)
    raise Unavailable(f"the checkpoints in topic {topic!r} are replaced faster than we read them")


def _key(number: int) -> bytes:
    return b"%s%d" % (_PART, number)


def _parse(topic: str, value: bytes) -> Head:
    try:
        if (version := msgspec.json.decode(value)["format"]) > _KEYED_FORMAT:
            raise ValueError(
                f"topic {topic!r} has format version {version}, which is newer than the version "
                f"{_KEYED_FORMAT} that this release reads; upgrade streamgc"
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
            messages = client.poll(256, 0.1)
        except OutOfRange:
            raise Unavailable(f"topic {at.topic!r} was cut while we were reading it") from None
        for message in messages:
            if message.key != _HEAD and not (message.key or b"").startswith((_PART, PREFIX)):
                raise _foreign(at.topic)
            if message.offset < end:
                yield message
            position, heard = message.offset + 1, time.monotonic()
        position = max(position, client.positions().get(at, 0))
        if time.monotonic() > heard + 2 * REQUEST_SECONDS:
            raise Unavailable(f"topic {at.topic!r} could not be read in time")
    client.assign({})  # or the library would go on fetching every checkpoint
