"""An actor that reads its own Kafka partitions, on a thread beside its `WindowWorker`.

Where the daemon would learn rows, it offers them to the driver and waits. The driver takes them in
over some steps, and sends the centers with which to label them. Requests for sums are answered
all the while, so a shard that waits for its broker holds up no other.
"""

import contextlib
import copy
import dataclasses
import logging
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from streamgc._core.stream import Stream
from streamgc._core.window import Ageing, Batch
from streamgc._internal import learner_of
from streamgc.arrays import Matrix, Vector
from streamgc.distributed.stream import recast, with_stream
from streamgc.distributed.worker import WindowWorker
from streamgc.estimator import GradientClustering
from streamgc.kafka.client import Client, Message, Partition
from streamgc.kafka.daemon import Daemon
from streamgc.kafka.heap import tended_heap
from streamgc.kafka.memory import Memory
from streamgc.kafka.metrics import Metrics
from streamgc.kafka.outlets import Outlets
from streamgc.kafka.progress import Place
from streamgc.kafka.round import Results, Round
from streamgc.kafka.settings import Settings

# How long the driver's call for news waits for some that is urgent.
_NEWS_SECONDS = 0.2
# The driver's requests wait for the reading thread to yield, by default for 5 ms at a time.
_SWITCH_SECONDS = 0.0002


class Piece(NamedTuple):
    """Rows for one step: how many, and their latest time if they have times."""

    size: int
    latest: float | None


@dataclass
class News:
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
    places: dict[Partition, Place] | None = None
    burst: int | None = None
    published: list[Results] = field(default_factory=list)
    lost: int = 0
    lag: Mapping[Partition, int] | None = None
    faults: dict[str, str] = field(default_factory=dict)
    log: list[tuple[int, str]] = field(default_factory=list)
    ended: bool = False


def owner(at: Partition, settings: Settings, n_shards: int) -> int:
    """Return the shard that reads a partition. New partitions move none of the others."""
    return (sorted(settings.topics).index(at.topic) + at.number) % n_shards


class KafkaWorker(WindowWorker):
    """A part of the window, with the daemon that fills it. Its actor needs two threads."""

    def __init__(self, capacity: int, ageing: Ageing) -> None:
        super().__init__(capacity, ageing)
        self._changed = threading.Condition()
        self._news, self._urgent = News(), False
        self._offered: deque[tuple[Matrix, Vector, Vector | None]] = deque()
        self._engine: dict[str, Any] | None = None
        self.metrics = _Tally(self)
        self.stopping = False
        self._error: BaseException | None = None

    def begin(
        self, settings: Settings, memory: Memory, again: set[tuple[Partition, int]], shard: int,
        n_shards: int, piece: int,
    ) -> None:  # fmt: skip
        """Start to read, from the places in `memory`, whose model needs no window."""
        self._piece = piece
        daemon = _ShardDaemon(self, settings, memory, again, shard, n_shards)
        memory.model = _relaying(memory.model, self._offer)
        logger = logging.getLogger("streamgc")
        logger.addHandler(_Forward(self))
        logger.setLevel(logging.INFO)
        sys.setswitchinterval(_SWITCH_SECONDS)
        threading.Thread(target=self._run, args=[daemon], daemon=True).start()

    def news(self, engine: dict[str, Any] | None, stop: bool) -> News:
        """Wait briefly for news. `engine` says that the offer is taken in, and what changed."""
        with self._changed:
            self.stopping = stop
            if engine is not None:
                self._engine = engine
                self._changed.notify_all()
            self._changed.wait_for(lambda: self._urgent, _NEWS_SECONDS)
            if self._error is not None:
                raise self._error
            news, self._news, self._urgent = self._news, News(), False
        news.faults = self.metrics.faults.copy()
        return news

    def own_rows(self, numbers: range) -> Batch:
        """Give the next piece on offer."""
        rows, weights, times = self._offered.popleft()
        return Batch(rows, weights, np.asarray(numbers, float) if times is None else times)

    @contextlib.contextmanager
    def telling(self, urgent: bool = False) -> Iterator[News]:
        """Give the news to add to."""
        with self._changed:
            yield self._news
            if urgent:
                self._urgent = True
                self._changed.notify_all()

    def _run(self, daemon: Daemon) -> None:
        try:
            with tended_heap():
                daemon.run()
        except BaseException as error:
            self._error = error
        with self.telling(urgent=True) as news:
            news.ended = True

    def _offer(self, rows: Matrix, weights: Vector, times: Vector | None) -> dict[str, Any]:
        with self.telling(urgent=True) as news:
            for start in range(0, len(rows), self._piece):
                own = slice(start, start + self._piece)
                stamps = None if times is None else times[own]
                self._offered.append((rows[own], weights[own], stamps))
                latest = None if stamps is None else float(stamps.max())
                news.offer.append(Piece(len(weights[own]), latest))
        with self._changed:
            self._changed.wait_for(lambda: self._engine is not None)
            engine, self._engine = self._engine or {}, None
        return engine


class _Relay(Stream):
    """Hands rows on, and has its engine brought up to date in return."""

    offer: Callable[[Matrix, Vector, Vector | None], dict[str, Any]]

    def extend(self, rows: Matrix, weights: Vector, times: Vector | None) -> None:
        vars(self.engine).update(self.offer(rows, weights, times))

    def next_preview(self) -> int:
        return 0  # the centers move with every call


def _relaying(
    model: GradientClustering, offer: Callable[[Matrix, Vector, Vector | None], dict[str, Any]]
) -> GradientClustering:
    """Return a model that checks and labels rows as usual, but has others learn them."""
    stream = recast(learner_of(model).stream, _Relay)
    stream.offer = offer
    relay = with_stream(model, stream)
    relay.batch_size = sys.maxsize  # so that rows come in whole chunks; the driver cuts the steps
    return relay


class _ShardDaemon(Daemon):
    """Keeps to a shard's partitions, and leaves checkpoints and centers to the driver."""

    def __init__(
        self, worker: KafkaWorker, settings: Settings, memory: Memory,
        again: set[tuple[Partition, int]], shard: int, n_shards: int,
    ) -> None:  # fmt: skip
        own = dataclasses.replace(settings, centers_topic=None, until_idle=None)
        super().__init__(own, None, memory, worker.metrics, lambda: worker.stopping)
        self.started = self._reached = True
        self._worker, self._again = worker, again
        if settings.exactly_once and shard:  # shard 0 keeps the id that fences an unsharded daemon
            self._transaction = f"{settings.group}.shard-{shard}"
        self._shard, self._n_shards = shard, n_shards
        self._warm_up()

    def _owns(self, at: Partition) -> bool:
        return owner(at, self._settings, self._n_shards) == self._shard

    def _layout(self, client: Client) -> dict[Partition, str]:
        return {at: topic for at, topic in super()._layout(client).items() if self._owns(at)}

    def _finish(self, work: Round, outlets: Outlets, results: Results, last: bool = False) -> None:
        # Before publishing, which may take long: a checkpoint waits for this.
        with self._worker.telling(urgent=results.learned > 0) as news:
            news.places = self._places()
            news.burst = results.learned
            news.lost += work.reader.lost
        super()._finish(work, outlets, results, last)
        with self._worker.telling() as news:
            news.places = self._places()

    def _places(self) -> dict[Partition, Place]:
        places = self._memory.progress.places
        return {at: copy.copy(place) for at, place in places.items() if self._owns(at)}


class _Tally(Metrics):
    """Passes a shard's figures on to the driver."""

    def __init__(self, worker: KafkaWorker) -> None:
        super().__init__()
        self.faults.clear()
        self._worker = worker

    def count(self, results: Results) -> None:
        bare = [(Message(m.partition, m.offset, -1, None, None), "") for m, _ in results.rejected]
        with self._worker.telling() as news:
            news.published.append(dataclasses.replace(results, outgoing=[], rejected=bare))

    def observe(self, model: GradientClustering, lag: Mapping[Partition, int]) -> None:
        with self._worker.telling(urgent=True) as news:
            news.lag = lag


class _Forward(logging.Handler):
    """Passes a shard's log on to the driver."""

    def __init__(self, worker: KafkaWorker) -> None:
        super().__init__()
        self._worker = worker

    def emit(self, record: logging.LogRecord) -> None:
        with self._worker.telling() as news:
            news.log.append((record.levelno, record.getMessage()))
