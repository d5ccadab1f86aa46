"""An actor that reads its own Kafka partitions, on a thread beside its `WindowWorker`.

Where the daemon would learn rows, it offers them to the driver and waits. The driver takes them in
over some steps, and sends the centers with which to label them. Requests for sums are answered
all the while, so a shard that waits for its broker holds up no other.
"""

import contextlib
import copy
import dataclasses
import logging
import math
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from streamgc._core.engine import Engine
from streamgc._core.rows import Batch, dense
from streamgc._core.settings import Settings
from streamgc._internal import estimator_of
from streamgc._logging import warnings_logged
from streamgc._model import levels
from streamgc._model.features import Features
from streamgc._model.model import Model
from streamgc._model.state import State
from streamgc._model.tables import AnyTable
from streamgc.arrays import Vector
from streamgc.distributed._worker import WindowWorker
from streamgc.estimator import GradientClustering
from streamgc.kafka._clients.messages import Partition
from streamgc.kafka._reading.progress import PartitionProgress, Progress
from streamgc.kafka._service.context import DaemonContext
from streamgc.kafka._service.daemon import Daemon
from streamgc.kafka._service.heap import periodic_collection
from streamgc.kafka._service.link import Assignment, BrokerLink
from streamgc.kafka._service.local import LocalProcessor, warm_up
from streamgc.kafka._service.options import DaemonOptions
from streamgc.kafka._service.round import PublishedCounts
from streamgc.kafka._service.state import DaemonState

# How long the driver's call for a report waits for something urgent.
_REPORT_SECONDS = 0.2
# The driver's requests wait for the reading thread to yield, by default for 5 ms at a time.
_SWITCH_SECONDS = 0.0002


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
    """

    offer: list[Piece] = field(default_factory=list)
    places: dict[Partition, PartitionProgress] | None = None
    burst: int | None = None
    published: list[PublishedCounts] = field(default_factory=list)
    learned: int = 0
    lost: int = 0
    lag: Mapping[Partition, int] | None = None
    faults: dict[str, str] = field(default_factory=dict)
    log: list[tuple[int, str]] = field(default_factory=list)
    ended: bool = False


class KafkaWorker(WindowWorker):
    """A part of the window, with the daemon that fills it. Its actor needs two threads."""

    def __init__(self, settings: Settings, n_shards: int) -> None:
        super().__init__(settings, n_shards)
        self._changed = threading.Condition()
        self._report, self._urgent = ShardReport(), False
        self._offered: deque[Batch] = deque()
        self._engine: Engine | None = None
        self.faults: dict[str, str] = {}
        self._stopping = False
        self._error: BaseException | None = None

    def begin(
        self, options: DaemonOptions, state: DaemonState, known: State, assignment: Assignment,
        piece: int, log_level: int,
    ) -> None:  # fmt: skip
        """Start to read, from the offsets in `state`. The model is `known`, but for its window."""
        self._piece = piece
        # The driver publishes the centers, writes the checkpoints, and says when to stop.
        options = dataclasses.replace(options, centers_topic=None, until_idle=None)
        monitor = _ShardMonitor(self, options, state.progress, assignment)
        context = DaemonContext(options, state, monitor, None, lambda: self._stopping)
        warm_up(state)
        daemon = Daemon(context, LocalProcessor(context, BrokerLink(context, assignment)))
        state.model = _relaying(known, self._offer)
        logger = logging.getLogger("streamgc")
        logger.addHandler(_LogForwarder(self))
        logger.setLevel(log_level)
        sys.setswitchinterval(_SWITCH_SECONDS)
        threading.Thread(target=self._run, args=[daemon], daemon=True).start()

    def report(self, engine: Engine | None, stop: bool) -> ShardReport:
        """Wait briefly, and report. An `engine` is the one that has taken the offer in."""
        with self._changed:
            self._stopping = stop
            if engine is not None:
                self._engine = engine
                self._changed.notify_all()
            self._changed.wait_for(lambda: self._urgent, _REPORT_SECONDS)
            if self._error is not None:
                raise self._error
            report, self._report, self._urgent = self._report, ShardReport(), False
        report.faults = self.faults.copy()
        return report

    def own_rows(self, numbers: range) -> Batch:
        """Give the next piece on offer."""
        rows, weights, times = self._offered.popleft()
        return Batch(rows, weights, np.asarray(numbers, float) if times is None else times)

    @contextlib.contextmanager
    def reporting(self, urgent: bool = False) -> Iterator[ShardReport]:
        """Give the next report, to add to. An urgent one goes to the driver at once."""
        with self._changed:
            yield self._report
            if urgent:
                self._urgent = True
                self._changed.notify_all()

    def _run(self, daemon: Daemon) -> None:
        try:
            with periodic_collection(), warnings_logged(discreet=True):
                daemon.run()
        except BaseException as error:
            self._error = error
        with self.reporting(urgent=True) as report:
            report.ended = True

    def _offer(self, batch: Batch) -> Engine:
        with self.reporting(urgent=True) as report:
            for start in range(0, len(batch.rows), self._piece):
                self._offered.append(own := batch.take(slice(start, start + self._piece)))
                latest = None if own.times is None else float(own.times.max())
                report.offer.append(
                    Piece(len(own.rows), latest, bool(np.isnan(dense(own.rows)).any()))
                )
        with self._changed:
            self._changed.wait_for(lambda: self._engine is not None)
            engine, self._engine = self._engine, None
        assert engine is not None
        return engine


class _Relay(Model):
    """Checks and labels rows as usual, but has others learn them and send the engine back."""

    def __init__(self, state: State, offer: Callable[[Batch], Engine]) -> None:
        super().__init__(state)
        self._offer, self._now = offer, -math.inf

    def _step_on(self, X: object) -> bool:
        """A whole batch must go to the driver like any rows, and not into a window of our own."""
        return False

    def _take(
        self, state: State, features: Features, table: AnyTable, weights: Vector | None,
        times: Vector | None,
    ) -> None:  # fmt: skip
        timeline, strays = state.timeline, list[float]()
        if times is not None:
            timeline, times, strays = timeline.screen(
                times, self._now, state.engine.settings.ageing
            )
            self._now = max(self._now, float(times.max()))
        rows = dense(features.align(levels.in_numbers(features, table)))
        engine = self._offer(Batch(rows, weights, times))
        self.adopt(state.but(engine=engine, timeline=timeline), strays)


def _relaying(state: State, offer: Callable[[Batch], Engine]) -> GradientClustering:
    relay = _Relay(state, offer)
    estimator = estimator_of(relay)
    # So that rows come in whole chunks: the driver cuts the steps.
    given = {**state.arguments.given, "batch_size": sys.maxsize}
    relay.adopt(state.but(arguments=state.arguments._replace(given=given)), [])
    return estimator


class _ShardMonitor:
    """The `Monitor` that passes a shard's figures, and its offsets, on to the driver."""

    def __init__(
        self, worker: KafkaWorker, options: DaemonOptions, progress: Progress, own: Assignment
    ) -> None:
        self.faults = worker.faults
        self._worker, self._options, self._progress, self._own = worker, options, progress, own

    def count_learned(self, learned: int, lost: int) -> None:
        with self._worker.reporting(urgent=learned > 0) as report:
            report.places, report.burst = self._places(), learned
            report.learned += learned
            report.lost += lost

    def count_published(self, counts: PublishedCounts) -> None:
        with self._worker.reporting() as report:
            report.places = self._places()
            report.published.append(counts)

    def count_keys(self, kept: int, dropped: int) -> None:
        """It has none."""

    def count_outage(self) -> None:
        # The driver counts one outage for all shards, when it first sees the fault.
        with self._worker.reporting(urgent=True) as report:
            report.faults = self.faults.copy()

    def observe(self, model: GradientClustering, lag: Mapping[Partition, int]) -> None:
        with self._worker.reporting(urgent=True) as report:
            report.lag = lag

    def _places(self) -> dict[Partition, PartitionProgress]:
        places = self._progress.places.items()
        return {
            at: copy.copy(place) for at, place in places if self._own.includes(at, self._options)
        }


class _LogForwarder(logging.Handler):
    """Passes a shard's log on to the driver."""

    def __init__(self, worker: KafkaWorker) -> None:
        super().__init__()
        self._worker = worker

    def emit(self, record: logging.LogRecord) -> None:
        with self._worker.reporting() as report:
            report.log.append((record.levelno, record.getMessage()))
