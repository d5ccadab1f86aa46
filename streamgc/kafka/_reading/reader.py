"""Gather messages from some partitions, in time order, and never skip any in silence."""

import time
from collections.abc import Collection, Mapping

from streamgc.kafka._clients.interface import Anchor, Client, OutOfRange, Unavailable
from streamgc.kafka._clients.messages import Message, Messages, Partition
from streamgc.kafka._reading.merge import TimeOrderedMerge
from streamgc.kafka._reading.progress import Progress

# Enough to spread the wait for a round's last flush and commit, during which nothing else is done.
MOST_MESSAGES = 32_768
# Wide messages end a round sooner, so that it fits in memory and is delivered in time.
MOST_BYTES = 16 * 2**20
# Rounds are also sized to last no longer than this, so that one fits in a transaction, and in the
# time to stop, however low the broker's quota. They begin at one batch, and at most double.
_ROUND_SECONDS = 2.0
_FIRST_BYTES, _LEAST_BYTES = 256 * 1024, 16 * 1024
# A partition that has had messages for this long, and given none, needs a new connection.
_STUCK_SECONDS = 30.0
# How long an idle read blocks, and so how soon a request to stop is noticed.
_IDLE_SECONDS = 0.1
# Partitions that run ahead share this much memory, and are paused when they have used their part.
_HELD_BYTES = 32 * 2**20
# Once this many messages have been put back, no more are read.
_MOST_HELD = 2048
# After this many idle reads, the others no longer wait for a partition that brings nothing.
_PATIENCE = 20


class PartitionReader:
    """Reads partitions from their places. Moving the places on is the caller's job.

    Attributes
    ----------
    positions
        The next offset to read in each partition. It passes over transaction markers, aborted
        messages and what compaction removed, so it reaches the end of the log.
    held
        Messages that the caller has put back, to be read again with any that follow them.
    lost
        The number of offsets that were deleted before they could be read.
    """

    def __init__(self, client: Client, progress: Progress, partitions: Collection[Partition]):
        self._client = client
        self._progress = progress
        self.positions = dict.fromkeys(partitions, 0)
        self.lost = 0
        self._poll_size = 64  # until the size of the messages is known
        self._behind: dict[Partition, int] = {}
        self._paused: set[Partition] = set()
        self._round_bytes = _FIRST_BYTES
        self._handed = (time.monotonic(), 0)
        progress.verify(client, partitions)
        self.seek()

    def seek(self) -> None:
        """Go back to each partition's place."""
        for at in self.positions:
            self.positions[at] = self._progress.places[at].next
        self._pause(set())
        self._client.assign(self.positions)
        self._fetched = self.positions.copy()
        self._merge = TimeOrderedMerge()
        self.held = Messages.of()
        self._in_vain = 0
        self._watch = (time.monotonic(), dict[Partition, int]())
        self._measure_backlog()

    def read(self, linger: float) -> Messages:
        """Wait briefly for a message, then gather for `linger` seconds or a full round."""
        held = self.held
        full = len(held) >= _MOST_HELD or (held and held.lengths.sum() >= MOST_BYTES)
        more = Messages.of() if full else self._read(linger)
        held, self.held = self.held, Messages.of()  # reading may have gone back to the places
        return Messages.join([held, more]) if held else more

    def _read(self, linger: float) -> Messages:
        self._pace()
        try:
            full = self._gather(linger)
            self._advance(self._client.positions())
        except OutOfRange:
            self._mend()
            return Messages.of()
        if full and not self._behind:
            self._measure_backlog()
        messages, size, lasts = self._merge.take(self._behind, MOST_MESSAGES, self._round_bytes)
        if not self._anchor(lasts):
            self.seek()
            return Messages.of()
        if not messages:
            self._check_stuck()
        self._in_vain = 0 if messages else self._in_vain + 1
        if self._in_vain >= _PATIENCE:
            self._behind = {}
        self._throttle()
        self.positions = self._fetched | self._merge.firsts()
        self._handed = (time.monotonic(), size)
        return messages

    def lag(self) -> dict[Partition, int]:
        """Ask the broker how many offsets each partition has beyond its position."""
        ends = self._client.offsets(self.positions, end=True)
        return {at: max(ends[at] - now, 0) for at, now in self.positions.items()}

    def _pace(self) -> None:
        """Size the next round by how long the caller took over the last."""
        since, size = self._handed
        self._handed, took = (since, 0), time.monotonic() - since
        if size and (took > _ROUND_SECONDS or 2 * size > self._round_bytes):
            fitting = int(size * min(_ROUND_SECONDS / max(took, 1e-9), 2))
            self._round_bytes = min(max(fitting, _LEAST_BYTES), MOST_BYTES)

    def _anchor(self, lasts: list[Message]) -> bool:
        """Anchor the places at these messages, unless a new leader has cut a log under us."""
        places = self._progress.places
        changed = [m.partition for m in lasts if places[m.partition].predates(m.epoch)]
        if self._progress.verify(self._client, changed):
            return False
        for m in lasts:
            if m.epoch >= 0:
                places[m.partition].anchor(Anchor(m.epoch, m.offset + 1))
        return True

    def _check_stuck(self) -> None:
        """A library may stop fetching after a broker's fault, and say nothing."""
        since, owing = self._watch
        if time.monotonic() - since < _STUCK_SECONDS:
            return
        ends = self._client.offsets(self._fetched.keys() - self._paused, end=True)
        now = {at: self._fetched[at] for at, end in ends.items() if self._fetched[at] < end}
        self._watch = (time.monotonic(), now)
        for at, _ in now.items() & owing.items():
            raise Unavailable(f"{at} has given no message in {_STUCK_SECONDS:.0f} s")

    def _measure_backlog(self) -> None:
        """Note where each partition ends. Until one has got there, the others keep pace with it."""
        ends = self._client.offsets(self._fetched, end=True) if len(self._fetched) > 1 else {}
        self._behind = {at: end for at, end in ends.items() if self._fetched[at] < end}

    def _advance(self, offsets: Mapping[Partition, int]) -> None:
        for at, offset in offsets.items():
            self._fetched[at] = max(self._fetched[at], offset)
            if offset >= self._behind.get(at, 0):
                self._behind.pop(at, None)

    def _gather(self, linger: float) -> bool:
        """Poll until it is time for a round. Return whether the round is full."""
        until = None
        while True:
            count, size = self._merge.ready(self._behind)
            if count >= MOST_MESSAGES or size >= self._round_bytes:
                return True
            wait = _IDLE_SECONDS
            if count:
                until = until or time.monotonic() + linger
                wait = min(max(until - time.monotonic(), 0.0), _IDLE_SECONDS)
            if more := self._client.poll(self._poll_size, wait):
                self._advance(self._merge.add(more))
                self._throttle()
                count, size = self._merge.ready(())
                self._poll_size = min(max(MOST_BYTES * count // size, 1), MOST_MESSAGES)
            elif not (count and wait):
                return False

    def _throttle(self) -> None:
        """Pause a partition that holds its share, until it is down to half."""
        share = _HELD_BYTES // max(len(self._fetched), 1)
        sizes = self._merge.sizes().items() if self._behind else ()
        self._pause({at for at, size in sizes if size > share / (2 if at in self._paused else 1)})

    def _pause(self, partitions: set[Partition]) -> None:
        if partitions != self._paused:
            self._client.pause(partitions - self._paused, resume=self._paused - partitions)
            self._paused = partitions

    def _mend(self) -> None:
        if self._progress.verify(self._client, self.positions):
            self.seek()
            return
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
