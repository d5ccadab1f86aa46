"""The driver's view of its shards, whatever they learn."""

import abc
import logging
import time
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from streamgc.distributed._pool import ActorPool
from streamgc.distributed._service.reports import Piece, ShardReport
from streamgc.estimator import GradientClustering
from streamgc.kafka._clients.messages import Partition
from streamgc.kafka._reading.progress import PartitionProgress, Progress
from streamgc.kafka._service.context import DaemonContext
from streamgc.kafka._service.link import Assignment

log = logging.getLogger("streamgc")

# How long a turn waits for a report, and so how soon a request to stop is noticed.
TURN_SECONDS = 0.1


@dataclass
class _ShardStatus:
    """What the driver knows of a shard."""

    ticket: Any = None  # the call for a report; None while the shard waits for us, or has ended
    offer: deque[Piece] = field(default_factory=deque)
    learning: bool = False  # it has rows in the window that its places do not cover yet
    heard: bool = False  # it has offered rows, or has none to offer
    drained: bool = False  # it has had no lag since the last message of any shard
    ended: bool = False
    lag: Mapping[Partition, int] = field(default_factory=dict)
    faults: Mapping[str, str] = field(default_factory=dict)


class Team(abc.ABC):
    """Keeps asking each shard for its report, and passes the figures and the log on.

    Attributes
    ----------
    model
        As `Processor.model`.
    busy_at
        When a shard last had a message.
    """

    def __init__(self, pool: ActorPool, context: DaemonContext) -> None:
        self._pool, self._options, self._state = pool, context.options, context.state
        self._monitor = context.monitor
        self._shards = [_ShardStatus() for _ in range(len(pool))]
        self._stopping = False
        self.model: GradientClustering = context.state.model
        keyed = context.state.keys is not None
        self.assignments = [Assignment(i, len(pool), keyed) for i in range(len(pool))]
        self.busy_at = time.monotonic()

    @property
    def drained(self) -> bool:
        """Whether every partition has been worked through."""
        return all(shard.drained for shard in self._shards)

    @property
    def ended(self) -> bool:
        """Whether every shard has obeyed `stop`."""
        return all(shard.ended for shard in self._shards)

    def stop(self) -> None:
        """Have each shard end after its present round, in the turns that follow."""
        self._stopping = True

    def lag(self) -> dict[Partition, int]:
        """Return the lag of each partition, as its shard last reported it."""
        return {at: behind for shard in self._shards for at, behind in shard.lag.items()}

    @abc.abstractmethod
    def turn(self) -> None:
        """Take in the reports, waiting briefly for one."""

    @abc.abstractmethod
    def sync_state(self) -> bool:
        """Bring the state up to date. Return whether it has learned since the last call."""

    @abc.abstractmethod
    def _request_report(self, i: int) -> None:
        """Give a shard's status its ticket."""

    @abc.abstractmethod
    def _take_in(self, i: int, report: ShardReport) -> None:
        """Act on what a report says of the model."""

    def _move_on(
        self, progress: Progress, i: int, places: Mapping[Partition, PartitionProgress]
    ) -> None:
        """Take a shard's word for the places of its own partitions."""

        def is_own(at: Partition) -> bool:
            return self.assignments[i].includes(at, self._options)

        others = {at: place for at, place in progress.places.items() if not is_own(at)}
        progress.places = others | {at: place for at, place in places.items() if is_own(at)}

    def _mark_busy(self) -> None:
        self.busy_at = time.monotonic()
        for shard in self._shards:
            shard.drained = False

    def _receive(self, seconds: float) -> None:
        tickets = {i: s.ticket for i, s in enumerate(self._shards) if s.ticket is not None}
        for i in self._pool.answered(tickets, seconds) if tickets else ():
            self._shards[i].ticket = None
            report: ShardReport = self._pool.receive(i, tickets[i])
            self._take_in(i, report)
            self._update(self._shards[i], report)
            self._pass_on(i, report)
            if not (report.offer or report.ended):
                self._request_report(i)

    def _update(self, shard: _ShardStatus, report: ShardReport) -> None:
        if any(r.labelled or r.rejected or r.tombstones for r in report.published):
            self._mark_busy()
        if report.lag is not None:
            shard.lag = report.lag
            shard.drained = not (any(report.lag.values()) or report.offer)
        shard.drained &= "broker" not in report.faults
        shard.offer += report.offer
        shard.heard |= bool(report.offer) or shard.drained
        shard.ended = report.ended

    def _pass_on(self, i: int, report: ShardReport) -> None:
        monitor = self._monitor
        for level, text in report.log:
            log.log(level, "shard %d: %s", i, text)
        monitor.count_learned(report.learned, report.lost)
        for counts in report.published:
            monitor.count_published(counts)
        before, self._shards[i].faults = self._shards[i].faults, report.faults
        if "broker" in report.faults and "broker" not in monitor.faults:
            monitor.count_outage()
        for part in before:
            if not any(part in shard.faults for shard in self._shards):
                monitor.faults.pop(part, None)
        monitor.faults.update(report.faults)
