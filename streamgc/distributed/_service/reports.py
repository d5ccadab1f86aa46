"""What a shard tells its driver, which keeps asking."""

import contextlib
import logging
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from streamgc._logging import warnings_logged
from streamgc.kafka._clients.messages import Partition
from streamgc.kafka._reading.progress import PartitionProgress
from streamgc.kafka._service.heap import periodic_collection
from streamgc.kafka._service.keyed.entries import KeyChanges
from streamgc.kafka._service.round import PublishedCounts

# How long the driver's call for a report waits for something urgent.
_REPORT_SECONDS = 0.2


class Piece(NamedTuple):
    """Rows for one step: how many, their latest time if they have times, and whether any gaps."""

    size: int
    latest: float | None
    gaps: bool


@dataclass
class ShardReport:
    """What has happened in a shard since the driver last asked.

    Attributes
    ----------
    offer
        Rows that wait to be taken in.
    places
        Given when a round is over: they then match the rows that have been taken in.
    burst
        How many rows that round had.
    published
        The counts of rounds whose labels are delivered.
    saved, keys, dropped
        With a model for each key: its checkpoints, how many keys it has, and how many it dropped.
    """

    offer: list[Piece] = field(default_factory=list)
    places: dict[Partition, PartitionProgress] | None = None
    burst: int | None = None
    published: list[PublishedCounts] = field(default_factory=list)
    saved: list[tuple[dict[str, Any], KeyChanges]] = field(default_factory=list)
    keys: int | None = None
    dropped: int = 0
    learned: int = 0
    lost: int = 0
    lag: Mapping[Partition, int] | None = None
    faults: dict[str, str] = field(default_factory=dict)
    log: list[tuple[int, str]] = field(default_factory=list)
    ended: bool = False


class Reporter:
    """Runs a shard's daemon on a thread, and keeps its next report."""

    def __init__(self) -> None:
        self.faults: dict[str, str] = {}
        self._changed = threading.Condition()
        self._report, self._urgent = ShardReport(), False
        self._stopping = False
        self._error: BaseException | None = None

    @contextlib.contextmanager
    def reporting(self, urgent: bool = False) -> Iterator[ShardReport]:
        """Give the next report, to add to. An urgent one goes to the driver at once."""
        with self._changed:
            yield self._report
            if urgent:
                self._urgent = True
                self._changed.notify_all()

    def _next_report(self) -> ShardReport:
        with self._changed:
            self._changed.wait_for(lambda: self._urgent, _REPORT_SECONDS)
            if self._error is not None:
                raise self._error
            report, self._report, self._urgent = self._report, ShardReport(), False
        report.faults = self.faults.copy()
        return report

    def _start(self, work: Callable[[], None], log_level: int) -> None:
        logger = logging.getLogger("streamgc")
        logger.addHandler(_LogForwarder(self))
        logger.setLevel(log_level)
        threading.Thread(target=self._run, args=[work], daemon=True).start()

    def _run(self, work: Callable[[], None]) -> None:
        try:
            with periodic_collection(), warnings_logged(discreet=True):
                work()
        except BaseException as error:
            self._error = error
        with self.reporting(urgent=True) as report:
            report.ended = True


class ShardMonitor:
    """The `Monitor` that passes a shard's figures on to the driver."""

    def __init__(self, worker: Reporter) -> None:
        self.faults, self._worker = worker.faults, worker

    def count_learned(self, learned: int, lost: int) -> None:
        with self._worker.reporting() as report:
            report.learned += learned
            report.lost += lost

    def count_published(self, counts: PublishedCounts) -> None:
        with self._worker.reporting() as report:
            report.published.append(counts)

    def count_keys(self, kept: int, dropped: int) -> None:
        with self._worker.reporting() as report:
            report.keys = kept
            report.dropped += dropped

    def count_outage(self) -> None:
        # The driver counts one outage for all shards, when it first sees the fault.
        with self._worker.reporting(urgent=True) as report:
            report.faults = self.faults.copy()

    def observe(self, model: object, lag: Mapping[Partition, int]) -> None:
        with self._worker.reporting(urgent=True) as report:
            report.lag = lag


class _LogForwarder(logging.Handler):
    """Passes a shard's log on to the driver."""

    def __init__(self, worker: Reporter) -> None:
        super().__init__()
        self._worker = worker

    def emit(self, record: logging.LogRecord) -> None:
        with self._worker.reporting() as report:
            report.log.append((record.levelno, record.getMessage()))
