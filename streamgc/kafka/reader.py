"""Gather messages from some partitions, in time order, and never skip any in silence."""

import operator
import time
from collections.abc import Collection, Mapping

import numpy as np

from streamgc.kafka.client import Client, Message, OutOfRange, Partition, Unavailable
from streamgc.kafka.progress import Progress

# Enough to spread the cost of a flush and a commit, and under a second's work on either client.
MOST_MESSAGES = 8192
# Wide messages end a round sooner, so that it fits in memory and is delivered in time.
MOST_BYTES = 16 * 2**20
# How long an idle read blocks, and so how soon a request to stop is noticed.
_IDLE_SECONDS = 0.1


class Reader:
    """Reads partitions from their places. Moving the places on is the caller's job.

    Attributes
    ----------
    positions
        The next offset to read in each partition. It passes over transaction markers, aborted
        messages and what compaction removed, so it reaches the end of the log.
    lost
        The number of offsets that were deleted before they could be read.
    """

    def __init__(self, client: Client, progress: Progress, partitions: Collection[Partition]):
        self._client = client
        self._progress = progress
        self.positions = dict.fromkeys(partitions, 0)
        self.lost = 0
        self._poll_size = 64  # until the size of the messages is known
        self.seek()

    def seek(self, earlier: Mapping[Partition, int] | None = None) -> None:
        """Go back to each partition's place, or to `earlier` offsets."""
        for at in self.positions:
            offset = self._progress.places[at].next
            self.positions[at] = min(offset, (earlier or {}).get(at, offset))
        self._client.assign(self.positions)

    def read(self, linger: float) -> list[Message]:
        """Wait briefly for a message, then gather for `linger` seconds or a full round."""
        try:
            messages = self._gather(linger)
            passed = self._client.positions()
        except OutOfRange:
            self._mend()
            return []
        last = {message.partition: message.offset + 1 for message in messages}
        for at, offset in (*passed.items(), *last.items()):
            self.positions[at] = max(self.positions[at], offset)
        return _by_time(messages) if len(last) > 1 else messages

    def _gather(self, linger: float) -> list[Message]:
        messages: list[Message] = []
        size, wait, until = 0, _IDLE_SECONDS, None
        while len(messages) < MOST_MESSAGES and size < MOST_BYTES:
            more = self._client.poll(min(self._poll_size, MOST_MESSAGES - len(messages)), wait)
            if not more and not (messages and wait):
                break
            messages += more
            size += sum(map(len, filter(None, map(_value, more))))
            self._poll_size = max(1, MOST_BYTES * len(messages) // max(size, 1))
            until = until or time.monotonic() + linger
            wait = max(until - time.monotonic(), 0.0)
        return messages

    def _mend(self) -> None:
        firsts = self._client.offsets(self.positions, end=False)
        ends = self._client.offsets(self.positions, end=True)
        outside = [at for at, now in self.positions.items() if not firsts[at] <= now <= ends[at]]
        if not outside:
            raise Unavailable("a log was truncated or replaced while we were reading it")
        topics = self._client.topics({at.topic for at in outside})
        for at in outside:
            was = self._progress.places[at].topic_id
            if at.topic not in topics or (was and topics[at.topic].id != was):
                raise Unavailable(f"topic {at.topic!r} was deleted")
            self.lost += self._progress.mend(at, firsts[at], ends[at])
        self.seek()


_value = operator.attrgetter("value")


def _by_time(messages: list[Message]) -> list[Message]:
    """Interleave partitions by timestamp, keeping the order within each.

    A backlog arrives one partition at a time. Where keys follow clusters, a window that held only
    one partition would lose sight of the others' clusters.
    """
    codes: dict[Partition, int] = {}
    source = np.array([codes.setdefault(message.partition, len(codes)) for message in messages])
    stamps = np.array([message.timestamp for message in messages])
    for code in codes.values():
        own = source == code
        stamps[own] = np.maximum.accumulate(stamps[own])
    return [messages[i] for i in np.argsort(stamps, kind="stable").tolist()]
