"""The driver's side of `KafkaWorker`: take in what the shards offer, and step on it."""

import copy
import dataclasses
import logging
import time
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from streamgc._core.identity import Identities
from streamgc._core.stream import Stream, ageing_of
from streamgc._internal import learner_of
from streamgc._model.features import Features
from streamgc.distributed.pool import ActorPool, Changes
from streamgc.distributed.service.kafka_worker import KafkaWorker, News, Piece, owner
from streamgc.distributed.stream import gather, recast, scatter, stream_of, with_stream
from streamgc.distributed.window import share_of
from streamgc.kafka.client import Partition
from streamgc.kafka.memory import Memory
from streamgc.kafka.metrics import Metrics
from streamgc.kafka.settings import Settings

log = logging.getLogger("streamgc")

# How long a turn waits for news, and so how soon a request to stop is noticed.
_TURN_SECONDS = 0.1
# The first step waits this long for every shard, so that the first centers see all partitions.
_MUSTER_SECONDS = 3.0
# Shards learn in bursts, which may be longer than the window. A shard's rows therefore stay for as
# long as it would take every shard to learn this many bursts of the same length.
_GRACE_BURSTS = 4


@dataclass
class _Shard:
    """What the driver knows of a shard."""

    ticket: Any = None  # the call for news; None while the shard waits for us, or has ended
    offer: deque[Piece] = field(default_factory=deque)
    learning: bool = False  # it has rows in the window that its places do not cover yet
    heard: bool = False
    drained: bool = False  # it has had no lag since the last message of any shard
    ended: bool = False
    lag: Mapping[Partition, int] = field(default_factory=dict)
    faults: Mapping[str, str] = field(default_factory=dict)
    changes: Changes = field(default_factory=Changes)


def equip(pool: ActorPool, memory: Memory) -> None:
    """Give each actor an empty `KafkaWorker`, and see that it has the loss."""
    settings = learner_of(memory.model).stream.engine.settings
    capacity = share_of(settings.window_size, len(pool))
    pool.call_all("__init__", [(KafkaWorker, capacity, ageing_of(settings))] * len(pool))
    pool.call_all("accept", [(settings.loss,)] * len(pool))


class Coordinator:
    """Runs an equipped pool on from a memory, which changes only in `settle`.

    Attributes
    ----------
    model
        The live model, whose window is in the shards.
    busy
        When a shard last had a message.
    """

    def __init__(
        self, pool: ActorPool, settings: Settings, memory: Memory, metrics: Metrics,
        again: set[tuple[Partition, int]],
    ) -> None:  # fmt: skip
        assert memory.schema is not None
        self._pool, self._settings, self._memory, self._metrics = pool, settings, memory, metrics
        self._progress = copy.deepcopy(memory.progress)
        self._shards = [_Shard() for _ in range(len(pool))]
        self._stopping = False
        self.model = scatter(memory.model, pool)
        self.model.flush()
        self._stream, learner = stream_of(self.model), learner_of(self.model)
        if not learner.features.columns:
            learner.features = Features(memory.schema.features)
        self._stream.width = self._stream.shards.width = len(learner.features.columns)

        light = with_stream(self.model, recast(self._stream, Stream))
        own = dataclasses.replace(memory, model=light)
        piece = min(light.batch_size, light.window_size // len(pool))
        pool.call_all(
            "begin", [(settings, own, again, i, len(pool), piece) for i in range(len(pool))]
        )
        for i in range(len(pool)):
            self._listen(i)
        self.busy = time.monotonic()
        while time.monotonic() < self.busy + _MUSTER_SECONDS:
            self._hear(_TURN_SECONDS)
            if all(shard.heard for shard in self._shards):
                break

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

    def turn(self, new_rounds: bool = True) -> None:
        """Hear the news, and step on the next piece of each shard that has one on offer."""

        def offering() -> list[int]:
            return [i for i, s in enumerate(self._shards) if s.offer and (new_rounds or s.learning)]

        self._hear(0.0 if offering() else _TURN_SECONDS)
        if chosen := offering():
            self._step(chosen)

    def settle(self) -> None:
        """Bring the memory up to date, at a moment when every shard is between two rounds.

        Finishing a round's learning needs no broker, so the wait is short.
        """
        while any(shard.learning for shard in self._shards):
            self.turn(new_rounds=False)
        if self.model.n_learned != self._memory.model.n_learned:
            self._memory.model = gather(self.model)
        self._memory.progress = copy.deepcopy(self._progress)

    def observe(self) -> None:
        """Bring the gauges up to date."""
        lag = {at: behind for shard in self._shards for at, behind in shard.lag.items()}
        self._metrics.observe(self.model, lag)

    def _step(self, chosen: list[int]) -> None:
        stream, n_new = self._stream, 0
        for i in chosen:
            piece = self._shards[i].offer.popleft()
            self._shards[i].learning = True
            stream.shards.admit(i, *piece)
            stream.timed = piece.latest is not None
            n_new += piece.size
        engine, settings = stream.engine, stream.engine.settings
        engine.grow(stream.width)
        if engine.n_rows < settings.batch_size and not engine.given:
            # As in one process, centers are provisional until there is a batch to seed them from.
            engine.started = False
            engine.identities = Identities.new(settings.n_clusters, settings.window_size)
        engine.advance(stream.shards, n_new)
        learner_of(self.model).forget_reader()
        for i in chosen:
            if not self._shards[i].offer:
                self._listen(i, self._shards[i].changes.among(vars(engine)))
        self._stir()

    def _stir(self) -> None:
        self.busy = time.monotonic()
        for shard in self._shards:
            shard.drained = False

    def _listen(self, i: int, engine: dict[str, Any] | None = None) -> None:
        self._shards[i].ticket = self._pool.send(i, "news", engine, self._stopping)

    def _hear(self, seconds: float) -> None:
        tickets = {i: s.ticket for i, s in enumerate(self._shards) if s.ticket is not None}
        for i in self._pool.answered(tickets, seconds) if tickets else ():
            self._shards[i].ticket = None
            news: News = self._pool.receive(i, tickets[i])
            self._note(i, news)
            self._report(i, news)
            if not (news.offer or news.ended):
                self._listen(i)

    def _note(self, i: int, news: News) -> None:
        shard, n = self._shards[i], len(self._shards)
        if news.places is not None:
            places = self._progress.places.items()
            others = {at: place for at, place in places if owner(at, self._settings, n) != i}
            self._progress.places, shard.learning = others | news.places, False
        if news.burst is not None:
            self._stream.shards.grace[i] = _GRACE_BURSTS * n * news.burst
        offered = _GRACE_BURSTS * n * sum(piece.size for piece in news.offer)
        self._stream.shards.grace[i] = max(self._stream.shards.grace[i], offered)
        if any(r.labelled or r.rejected or r.tombstones for r in news.published):
            self._stir()
        if news.lag is not None:
            shard.lag = news.lag
            shard.drained = not (any(news.lag.values()) or news.offer)
        shard.drained &= "broker" not in news.faults
        shard.offer += news.offer
        shard.heard |= bool(news.offer) or news.lag is not None
        shard.ended = news.ended

    def _report(self, i: int, news: News) -> None:
        metrics = self._metrics
        for level, text in news.log:
            log.log(level, "shard %d: %s", i, text)
        for results in news.published:
            metrics.learned.inc(results.learned)
            metrics.count(results)
        metrics.lost.inc(news.lost)
        before, self._shards[i].faults = self._shards[i].faults, news.faults
        if "broker" in news.faults and "broker" not in metrics.faults:
            metrics.outages.inc()
        for part in before:
            if not any(part in shard.faults for shard in self._shards):
                metrics.faults.pop(part, None)
        metrics.faults.update(news.faults)
