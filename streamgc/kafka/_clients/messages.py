"""Messages that are read, one by one and in bulk, and messages to publish."""

import contextlib
import itertools
import operator
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamgc.arrays import Indices

Objects = NDArray[np.object_]
Headers = Sequence[tuple[str, bytes | None]]

# The most that a header's two lengths take.
_HEADER_BYTES = 6


class Partition(NamedTuple):
    topic: str
    number: int

    def __str__(self) -> str:
        return f"{self.topic}[{self.number}]"


class Message(msgspec.Struct, gc=False):
    """A message as it was read. A tombstone has no value.

    Attributes
    ----------
    timestamp
        In milliseconds, and negative if absent.
    headers
        None if there are none. One whose key is not UTF-8 is left out.
    epoch
        The epoch of the leader that wrote it, and negative if unknown.
    """

    partition: Partition
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: Headers | None = None
    epoch: int = -1


def _column(table: str, row: int) -> Any:
    return property(lambda messages: getattr(messages, table)[row])


class Messages:
    """Messages by columns, so that most work on them needs no Python for each. Never changed.

    To iterate gives each as a `Message`.
    """

    __slots__ = ("_integers", "_objects")

    topics: Objects = _column("_objects", 0)
    keys: Objects = _column("_objects", 1)
    values: Objects = _column("_objects", 2)
    headers: Objects = _column("_objects", 3)
    numbers: Indices = _column("_integers", 0)  # of their partitions
    offsets: Indices = _column("_integers", 1)
    timestamps: Indices = _column("_integers", 2)
    epochs: Indices = _column("_integers", 3)
    lengths: Indices = _column("_integers", 4)  # of their values

    def __init__(self, objects: Objects, integers: Indices) -> None:
        self._objects, self._integers = objects, integers

    @classmethod
    def of_columns(cls, n: int, *columns: Iterable[Any]) -> Self:
        """Make n messages from their columns but the last, in the order of the attributes."""
        objects = np.fromiter(itertools.chain(*columns[:4]), object, 4 * n).reshape(4, n)
        integers = [np.fromiter(column, np.int64, n) for column in columns[4:]]
        return cls(objects, np.array([*integers, _lengths(objects[2])]))

    @classmethod
    def of(cls, messages: Sequence[Message] = ()) -> Self:
        """Make them from single ones."""
        objects = ("partition.topic", "key", "value", "headers")
        names = (*objects, "partition.number", "offset", "timestamp", "epoch")
        return cls.of_columns(
            len(messages), *(map(operator.attrgetter(n), messages) for n in names)
        )

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Put some after others."""
        if len(parts) < 2:
            return parts[0] if parts else cls.of()
        objects, integers = [p._objects for p in parts], [p._integers for p in parts]
        return cls(np.concatenate(objects, axis=1), np.concatenate(integers, axis=1))

    def __len__(self) -> int:
        return len(self._integers[0])

    def __getitem__(self, which: slice | Indices) -> Self:
        if isinstance(which, slice):
            return type(self)(self._objects[:, which], self._integers[:, which])
        return type(self)(self._objects.take(which, 1), self._integers.take(which, 1))

    def __iter__(self) -> Iterator[Message]:
        topics, keys, values, headers = self._objects.tolist()
        numbers, offsets, timestamps, epochs = self._integers[:4].tolist()
        sources = list(zip(topics, numbers, strict=True))
        partitions = map({at: Partition(*at) for at in set(sources)}.__getitem__, sources)
        return map(Message, partitions, offsets, timestamps, keys, values, headers, epochs)

    def one(self, i: int) -> Message:
        """Return the message at a position."""
        topic, key, value, headers = self._objects[:, i].tolist()
        number, offset, timestamp, epoch = self._integers[:4, i].tolist()
        return Message(Partition(topic, number), offset, timestamp, key, value, headers, epoch)

    def places(self) -> dict[Partition, Indices]:
        """Return the positions of each partition's messages."""
        topics, numbers = self.topics.tolist(), self.numbers
        if not topics:
            return {}
        if topics.count(topics[0]) < len(topics):
            codes = dict(zip(set(topics), itertools.count(0, 2**32)))
            numbers = numbers + np.fromiter(map(codes.__getitem__, topics), np.int64, len(topics))
        order = np.argsort(numbers, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)
        return {Partition(topics[own[0]], self.numbers.item(own[0])): own for own in groups}

    def ends(self) -> dict[Partition, int]:
        """Return the offset after the last message of each partition."""
        return {at: self.offsets.item(own[-1]) + 1 for at, own in self.places().items()}

    def sizes_besides_values(self) -> Indices:
        """Return the bytes of each one's key and headers."""
        sizes = _lengths(self.keys)
        if any(headers := self.headers.tolist()):
            sizes += [headers_size(own) if own else 0 for own in headers]
        return sizes


def _lengths(texts: Objects) -> Indices:
    """Return the length of each key or value; None has none."""
    listed = texts.tolist()
    with contextlib.suppress(TypeError):
        return np.fromiter(map(len, listed), np.int64, len(listed))
    if any(listed):
        return np.array([len(text or b"") for text in listed], np.int64)
    return np.zeros(len(listed), np.int64)


def headers_size(headers: Headers | None) -> int:
    """Return the most bytes that some headers add to a message."""
    return sum(
        [len(name.encode()) + len(value or b"") + _HEADER_BYTES for name, value in headers or ()]
    )


class Outgoing(NamedTuple):
    """A message to publish.

    Attributes
    ----------
    partition
        With -1 the key chooses, as it does in Kafka's Java client.
    timestamp
        In milliseconds. Unless it is positive, the time of sending is taken.
    """

    topic: str
    partition: int
    key: bytes | None
    value: bytes | None
    headers: Headers | None = None
    timestamp: int = 0


Sendable = tuple[str, int, bytes | None, bytes | None, Headers | None, int]
"""An `Outgoing`, or a plain tuple of the same, which is several times as quick to make."""
