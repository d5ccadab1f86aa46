"""Interleave partitions by timestamp, keeping the order within each.

A backlog arrives a partition at a time, and a thin partition runs ahead of a thick one. Where keys
follow clusters, a window that was filled in that order would lose sight of some of them.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from streamgc.arrays import Indices, Vector
from streamgc.kafka._clients.messages import Message, Messages, Partition

# What a message costs in memory besides its bytes.
_OVERHEAD_BYTES = 150
_NEVER = np.iinfo(np.int64).min


class Taken(NamedTuple):
    """Messages in time order, their bytes, and the last of each partition among them."""

    messages: Messages
    size: int
    lasts: list[Message]


class _Queue(NamedTuple):
    """One partition's messages: their slots among all that are held, and times that never fall.

    A message's time is the least timestamp from it onward, so one from the future blocks nothing.
    """

    slots: Indices
    offsets: Indices
    times: Indices
    sizes: Indices


class TimeOrderedMerge:
    """Holds messages until no partition that is `behind` can still bring an earlier one."""

    def __init__(self) -> None:
        self._held: list[Messages] = []
        self._count = 0
        self._queues: dict[Partition, _Queue] = {}

    def add(self, messages: Messages) -> dict[Partition, int]:
        """Hold the messages. Return the offset after the last in each of their partitions."""
        sizes = messages.lengths + messages.other_bytes + _OVERHEAD_BYTES
        ends = {}
        for at, own in messages.places().items():
            queue = _Queue(
                own + self._count, messages.offsets[own], messages.timestamps[own], sizes[own]
            )
            if at in self._queues:
                queue = _Queue(*map(np.concatenate, zip(self._queues[at], queue, strict=True)))
            self._queues[at] = queue._replace(times=np.minimum.accumulate(queue.times[::-1])[::-1])
            ends[at] = queue.offsets.item(-1) + 1
        self._held.append(messages)
        self._count += len(messages)
        return ends

    def firsts(self) -> dict[Partition, int]:
        """Return the lowest offset held in each partition that has any."""
        return {at: queue.offsets.item(0) for at, queue in self._queues.items()}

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
        heads = {at: min(n, most) for at, n in self._ready(behind).items() if n}
        if not heads:
            return Taken(Messages.of(), 0, [])
        fronts = ([column[:n] for column in self._queues[at]] for at, n in heads.items())
        slots, _, times, sizes = map(np.concatenate, zip(*fronts, strict=True))
        turns = np.concatenate([_turns(self._queues[at].times[:n]) for at, n in heads.items()])
        order = np.lexsort((turns, times))[:most]
        total = sizes[order].cumsum()
        order = order[: np.searchsorted(total, most_bytes) + 1]
        sources = np.repeat(np.arange(len(heads)), list(heads.values()))[order]
        held, lasts = Messages.join(self._held), []
        for at, n in zip(heads, np.bincount(sources).tolist(), strict=False):
            queue = self._queues[at]
            lasts += [held.one(queue.slots[n - 1])] if n else []
            self._queues[at] = _Queue(*(column[n:] for column in queue))
        self._keep_queued(held)
        return Taken(held[slots[order]], int(total[len(order) - 1]), lasts)

    def _keep_queued(self, held: Messages) -> None:
        queues, self._held, self._count, self._queues = self._queues, [], 0, {}
        for at, queue in queues.items():
            if n := len(queue.slots):
                self._held.append(held[queue.slots].alone())
                self._queues[at] = queue._replace(slots=np.arange(n) + self._count)
                self._count += n

    def _ready(self, behind: Collection[Partition]) -> dict[Partition, int]:
        queues = self._queues
        if not behind:
            return {at: len(queue.slots) for at, queue in queues.items()}
        horizon = min(queues[at].times[-1] if at in queues else _NEVER for at in behind)
        return {at: int(np.searchsorted(q.times, horizon, "right")) for at, q in queues.items()}


def _turns(times: Indices) -> Vector:
    """Spread a partition's messages evenly over their millisecond.

    A busy topic has hundreds in each. A partition's worth at a time would look like a change in the
    data, which the model spends time on.
    """
    firsts = np.flatnonzero(np.append(True, times[1:] != times[:-1]))
    counts = np.diff(firsts, append=len(times))
    ranks = np.arange(len(times)) - np.repeat(firsts, counts)
    return np.asarray((ranks + 0.5) / np.repeat(counts, counts))
