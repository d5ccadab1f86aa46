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
# The row of integers that says where each message's objects are.
_SLOT = 6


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


def _object_column(row: int) -> Any:
    return property(lambda messages: messages._objects[row].take(messages._integers[_SLOT]))


def _integer_column(row: int) -> Any:
    return property(lambda messages: messages._integers[row])


class Messages:
    """Messages by columns, so that most work on them needs no Python for each. Never changed.

    A selection shares the objects of the whole, since to touch each would miss the cache, and so
    keeps them all alive. To iterate gives each as a `Message`.
    """

    __slots__ = ("_integers", "_objects")

    topics: Objects = _object_column(0)
    keys: Objects = _object_column(1)
    values: Objects = _object_column(2)
    headers: Objects = _object_column(3)
    numbers: Indices = _integer_column(0)  # of their partitions
    offsets: Indices = _integer_column(1)
    timestamps: Indices = _integer_column(2)
    epochs: Indices = _integer_column(3)
    lengths: Indices = _integer_column(4)  # of their values
    other_bytes: Indices = _integer_column(5)  # of their keys and headers

    def __init__(self, objects: Objects, integers: Indices) -> None:
        self._objects, self._integers = objects, integers

    @classmethod
    def of_columns(cls, n: int, *columns: Iterable[Any]) -> Self:
        """Make n messages from their columns but the sizes, in the order of the attributes."""
        objects = np.fromiter(itertools.chain(*columns[:4]), object, 4 * n).reshape(4, n)
        integers = [np.fromiter(column, np.int64, n) for column in columns[4:]]
        others = _lengths(objects[1])
        if any(headers := objects[3].tolist()):
            others += [headers_size(own) if own else 0 for own in headers]
        return cls(objects, np.array([*integers, _lengths(objects[2]), others, np.arange(n)]))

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
        whole = [part if len(part) == part._objects.shape[1] else part.alone() for part in parts]
        starts = np.cumsum([0, *map(len, whole)])
        integers = np.concatenate([part._integers for part in whole], axis=1)
        integers[_SLOT] += np.repeat(starts[:-1], np.diff(starts))
        return cls(np.concatenate([part._objects for part in whole], axis=1), integers)

    def alone(self) -> Self:
        """Return the same messages, keeping no others alive."""
        integers = np.array([*self._integers[:_SLOT], np.arange(len(self))])
        return type(self)(self._objects.take(self._integers[_SLOT], 1), integers)

    def __len__(self) -> int:
        return len(self._integers[0])

    def __getitem__(self, which: slice | Indices) -> Self:
        chosen = (
            self._integers[:, which] if isinstance(which, slice) else self._integers.take(which, 1)
        )
        return type(self)(self._objects, chosen)

    def __iter__(self) -> Iterator[Message]:
        topics, keys, values, headers = self._objects.take(self._integers[_SLOT], 1).tolist()
        numbers, offsets, timestamps, epochs = self._integers[:4].tolist()
        sources = list(zip(topics, numbers, strict=True))
        partitions = map({at: Partition(*at) for at in set(sources)}.__getitem__, sources)
        return map(Message, partitions, offsets, timestamps, keys, values, headers, epochs)

    def one(self, i: int) -> Message:
        """Return the message at a position."""
        topic, key, value, headers = self._objects[:, self._integers[_SLOT, i]].tolist()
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
