"""Interleave partitions by timestamp, keeping the order within each.

A backlog arrives a partition at a time, and a thin partition runs ahead of a thick one. Where keys
follow clusters, a window that was filled in that order would lose sight of some of them.
"""

import itertools
import operator
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from streamgc.kafka._clients.interface import Message, Partition

# What a message costs in memory besides its bytes.
_OVERHEAD_BYTES = 150
_NEVER = np.iinfo(np.int64).min


class Taken(NamedTuple):
    """Messages in time order, their bytes, and the last of each partition among them."""

    messages: list[Message]
    size: int
    lasts: list[Message]


def _size(message: Message) -> int:
    size = len(message.key or b"") + len(message.value or b"")
    for name, value in message.headers or ():
        size += len(name) + len(value or b"")
    return size


class _Queue:
    """One partition's messages, with times that never fall.

    A message's time is the least timestamp from it onward, so one from the future blocks nothing.
    """

    def __init__(self) -> None:
        self.messages: list[Message] = []
        self.times = self.sizes = np.empty(0, np.int64)

    def extend(self, messages: list[Message]) -> None:
        times = np.concatenate([self.times, [m.timestamp for m in messages]])
        sizes = np.array(
            [_size(m) if m.key or m.headers else len(m.value or b"") for m in messages]
        )
        self.messages += messages
        self.times = np.minimum.accumulate(times[::-1])[::-1]
        self.sizes = np.concatenate([self.sizes, sizes + _OVERHEAD_BYTES])

    def drop(self, n: int) -> None:
        del self.messages[:n]
        self.times, self.sizes = self.times[n:], self.sizes[n:]


class TimeOrderedMerge:
    """Holds messages until no partition that is `behind` can still bring an earlier one."""

    def __init__(self) -> None:
        self._queues: dict[Partition, _Queue] = {}

    def add(self, messages: list[Message]) -> dict[Partition, int]:
        """Hold the messages. Return the offset after the last in each of their partitions."""
        runs: dict[Partition, list[Message]] = {}
        for at, run in itertools.groupby(messages, operator.attrgetter("partition")):
            runs.setdefault(at, []).extend(run)
        for at, own in runs.items():
            self._queues.setdefault(at, _Queue()).extend(own)
        return {at: own[-1].offset + 1 for at, own in runs.items()}

    def firsts(self) -> dict[Partition, int]:
        """Return the lowest offset held in each partition that has any."""
        return {at: queue.messages[0].offset for at, queue in self._queues.items()}

    def sizes(self) -> dict[Partition, int]:
        """Return the bytes held in each partition that has any."""
        return {at: int(queue.sizes.sum()) for at, queue in self._queues.items()}

    def ready(self, behind: Collection[Partition]) -> tuple[int, int]:
        """Count the messages that may be taken, and their bytes."""
        counts = self._ready(behind)
        size = sum(int(self._queues[at].sizes[:n].sum()) for at, n in counts.items())
        return sum(counts.values()), size

    def take(self, behind: Collection[Partition], most: int, most_bytes: int) -> Taken:
        """Give up the earliest messages that are ready: at least one, if any is."""
        heads = [(self._queues[at], min(n, most)) for at, n in self._ready(behind).items() if n]
        if not heads:
            return Taken([], 0, [])
        order = np.argsort(np.concatenate([q.times[:n] for q, n in heads]), kind="stable")[:most]
        total = np.concatenate([q.sizes[:n] for q, n in heads])[order].cumsum()
        order = order[: np.searchsorted(total, most_bytes) + 1]
        pool = list(itertools.chain.from_iterable(q.messages[:n] for q, n in heads))
        source = np.repeat(np.arange(len(heads)), [n for _, n in heads])[order]
        lasts = []
        for (queue, _), n in zip(heads, np.bincount(source, minlength=len(heads)), strict=True):
            lasts += queue.messages[max(n - 1, 0) : n]
            queue.drop(int(n))
        self._queues = {at: queue for at, queue in self._queues.items() if queue.messages}
        return Taken(list(map(pool.__getitem__, order.tolist())), int(total[len(order) - 1]), lasts)

    def _ready(self, behind: Collection[Partition]) -> dict[Partition, int]:
        queues = self._queues
        if not behind:
            return {at: len(queue.messages) for at, queue in queues.items()}
        horizon = min(queues[at].times[-1] if at in queues else _NEVER for at in behind)
        return {at: int(np.searchsorted(q.times, horizon, "right")) for at, q in queues.items()}
