"""An actor that reads its own Kafka partitions, on a thread beside its `WindowWorker`.

Where the daemon would learn rows, it offers them to the driver and waits. The driver takes them in
over some steps, and sends the centers with which to label them. Requests for sums are answered
all the while, so a shard that waits for its broker holds up no other.
"""

import copy
import dataclasses
import math
import sys
from collections import deque
from collections.abc import Callable

import numpy as np

from streamgc._core.engine import Engine
from streamgc._core.rows import Batch, dense
from streamgc._core.settings import Settings
from streamgc._internal import estimator_of
from streamgc._model import levels
from streamgc._model.features import Features
from streamgc._model.model import Model
from streamgc._model.state import State
from streamgc._model.tables import AnyTable
from streamgc.arrays import Vector
from streamgc.distributed._service.reports import Piece, Reporter, ShardMonitor, ShardReport
from streamgc.distributed._worker import WindowWorker
from streamgc.estimator import GradientClustering
from streamgc.kafka._clients.messages import Partition
from streamgc.kafka._reading.progress import PartitionProgress, Progress
from streamgc.kafka._service.context import DaemonContext
from streamgc.kafka._service.daemon import Daemon
from streamgc.kafka._service.link import Assignment, BrokerLink
from streamgc.kafka._service.local import LocalProcessor, warm_up
from streamgc.kafka._service.options import DaemonOptions
from streamgc.kafka._service.round import PublishedCounts
from streamgc.kafka._service.state import DaemonState

# The driver's requests wait for the reading thread to yield, by default for 5 ms at a time.
_SWITCH_SECONDS = 0.0002


class KafkaWorker(WindowWorker, Reporter):
    """A part of the window, with the daemon that fills it. Its actor needs two threads."""

    def __init__(self, settings: Settings, n_shards: int) -> None:
        WindowWorker.__init__(self, settings, n_shards)
        Reporter.__init__(self)
        self._offered: deque[Batch] = deque()
        self._engine: Engine | None = None

    def begin(
        self, options: DaemonOptions, state: DaemonState, known: State, assignment: Assignment,
        piece: int, log_level: int,
    ) -> None:  # fmt: skip
        """Start to read, from the offsets in `state`. The model is `known`, but for its window."""
        self._piece = piece
        # The driver publishes the centers, writes the checkpoints, and says when to stop.
        options = dataclasses.replace(options, centers_topic=None, until_idle=None)
        monitor = _PlacesMonitor(self, options, state.progress, assignment)
        context = DaemonContext(options, state, monitor, None, lambda: self._stopping)
        warm_up(state)
        daemon = Daemon(context, LocalProcessor(context, BrokerLink(context, assignment)))
        state.model = _relaying(known, self._offer)
        sys.setswitchinterval(_SWITCH_SECONDS)
        self._start(daemon.run, log_level)

    def report(self, engine: Engine | None, stop: bool) -> ShardReport:
        """Wait briefly, and report. An `engine` is the one that has taken the offer in."""
        with self._changed:
            self._stopping = stop
            if engine is not None:
                self._engine = engine
                self._changed.notify_all()
        return self._next_report()

    def own_rows(self, numbers: range) -> Batch:
        """Give the next piece on offer."""
        rows, weights, times = self._offered.popleft()
        return Batch(rows, weights, np.asarray(numbers, float) if times is None else times)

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

    def _step_on(self, X: object, flush: bool = False) -> bool:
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


class _PlacesMonitor(ShardMonitor):
    """Passes a shard's offsets on to the driver too."""

    def __init__(
        self, worker: Reporter, options: DaemonOptions, progress: Progress, own: Assignment
    ) -> None:
        super().__init__(worker)
        self._options, self._progress, self._own = options, progress, own

    def count_learned(self, learned: int, lost: int) -> None:
        with self._worker.reporting(urgent=learned > 0) as report:
            report.places, report.burst = self._places(), learned
            super().count_learned(learned, lost)

    def count_published(self, counts: PublishedCounts) -> None:
        with self._worker.reporting() as report:
            report.places = self._places()
            super().count_published(counts)

    def _places(self) -> dict[Partition, PartitionProgress]:
        places = self._progress.places.items()
        return {
            at: copy.copy(place) for at, place in places if self._own.includes(at, self._options)
        }
