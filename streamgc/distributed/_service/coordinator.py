"""The driver's side of `KafkaWorker`: take in what the shards offer, and step on it."""

import copy
import dataclasses
import logging
import time
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from streamgc._core.drift import Horizon
from streamgc._core.engine import Engine
from streamgc._core.window.window import Window
from streamgc._internal import model_of
from streamgc._model.features import Features
from streamgc.distributed._pool import ActorPool
from streamgc.distributed._service.kafka_worker import Piece, ShardReport
from streamgc.distributed._sharding import gather, scatter
from streamgc.distributed._window import ShardedWindow
from streamgc.estimator import GradientClustering
from streamgc.kafka._clients.messages import Partition
from streamgc.kafka._service.context import DaemonContext
from streamgc.kafka._service.link import Assignment

log = logging.getLogger("streamgc")

# How long a turn waits for a report, and so how soon a request to stop is noticed.
_TURN_SECONDS = 0.1
# The first step waits this long for every shard, so that the first centers see all partitions.
_FIRST_STEP_SECONDS = 3.0
# Shards learn in bursts, which may be longer than the window. A shard's rows therefore stay for as
# long as it would take every shard to learn this many bursts of the same length.
_GRACE_BURSTS = 4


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


def _set_tracking(estimator: GradientClustering, track_drift: bool) -> None:
    """Have a model go by its whole window, and track drift from there or not, whatever it shows."""
    model = model_of(estimator)
    engine = model.state.engine.draft()
    engine.settings = engine.settings._replace(track_drift=track_drift)
    engine.set_horizon(Horizon(engine.settings.window_size))
    model.adopt(model.state.but(engine=engine), [])


class Coordinator:
    """Runs prepared actors on from a state, which changes only in `sync_state`.

    Attributes
    ----------
    model
        The live model, whose window is in the shards.
    busy_at
        When a shard last had a message.
    """

    def __init__(self, pool: ActorPool, context: DaemonContext) -> None:
        options, state = context.options, context.state
        assert state.schema is not None
        self._pool, self._options, self._state = pool, options, state
        self._monitor = context.monitor
        self._progress = copy.deepcopy(state.progress)
        self._shards = [_ShardStatus() for _ in range(len(pool))]
        self._stopping = False
        self.model = scatter(state.model, pool)
        self.model.flush()
        # The latest rows are one shard's burst, and say nothing of where other clusters are now.
        _set_tracking(self.model, False)
        self._model = model_of(self.model)
        if not self._model.state.features.columns:
            features = Features.of(state.schema.names, pinned=len(state.schema.names))
            self._model.adopt(self._model.state.but(features=features), [])
        known = self._model.state
        self._window.width = known.features.width

        light = known.but(window=Window(1, 0, known.engine.settings.ageing))
        own = dataclasses.replace(state, model=self.model.clone())
        piece = min(self.model.batch_size, self.model.window_size // len(pool))
        self._assignments = [Assignment(i, len(pool)) for i in range(len(pool))]
        more = piece, log.getEffectiveLevel()
        pool.call_all("begin", [(options, own, light, each, *more) for each in self._assignments])
        for i in range(len(pool)):
            self._request_report(i)
        self.busy_at = time.monotonic()
        while time.monotonic() < self.busy_at + _FIRST_STEP_SECONDS:
            self._receive(_TURN_SECONDS)
            if all(shard.heard for shard in self._shards):
                break

    @property
    def _window(self) -> ShardedWindow:
        window = self._model.state.window
        assert isinstance(window, ShardedWindow)
        return window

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
        """Take in the reports, and step on the next piece of each shard that has one on offer."""

        def offering() -> list[int]:
            return [i for i, s in enumerate(self._shards) if s.offer and (new_rounds or s.learning)]

        self._receive(0.0 if offering() else _TURN_SECONDS)
        if chosen := offering():
            self._step(chosen)

    def sync_state(self) -> None:
        """Bring the state up to date, at a moment when every shard is between two rounds.

        Finishing a round's learning needs no broker, so the wait is short.
        """
        while any(shard.learning for shard in self._shards):
            self.turn(new_rounds=False)
        if self.model.n_learned != self._state.model.n_learned:
            self._state.model = gather(self.model)
            _set_tracking(self._state.model, self.model.track_drift)
        self._state.progress = copy.deepcopy(self._progress)

    def lag(self) -> dict[Partition, int]:
        """Return the lag of each partition, as its shard last reported it."""
        return {at: behind for shard in self._shards for at, behind in shard.lag.items()}

    def _step(self, chosen: list[int]) -> None:
        window, pieces = self._window.draft(), [self._shards[i].offer.popleft() for i in chosen]
        for i, piece in zip(chosen, pieces, strict=True):
            self._shards[i].learning = True
            window.admit(i, piece.size, piece.latest)
        state = self._model.state.stepped_on(
            window,
            sum(piece.size for piece in pieces),
            timed=pieces[0].latest is not None,
            gaps=any(piece.gaps for piece in pieces),
        )
        self._model.adopt(state, [])
        for i in chosen:
            if not self._shards[i].offer:
                self._request_report(i, state.engine)
        self._mark_busy()

    def _mark_busy(self) -> None:
        self.busy_at = time.monotonic()
        for shard in self._shards:
            shard.drained = False

    def _request_report(self, i: int, engine: Engine | None = None) -> None:
        self._shards[i].ticket = self._pool.send(i, "report", engine, self._stopping)

    def _receive(self, seconds: float) -> None:
        tickets = {i: s.ticket for i, s in enumerate(self._shards) if s.ticket is not None}
        for i in self._pool.answered(tickets, seconds) if tickets else ():
            self._shards[i].ticket = None
            report: ShardReport = self._pool.receive(i, tickets[i])
            self._take_in(i, report)
            self._pass_on(i, report)
            if not (report.offer or report.ended):
                self._request_report(i)

    def _take_in(self, i: int, report: ShardReport) -> None:
        shard, n, own = self._shards[i], len(self._shards), self._assignments[i]
        if report.places is not None:
            places = self._progress.places.items()
            others = {at: place for at, place in places if not own.includes(at, self._options)}
            self._progress.places, shard.learning = others | report.places, False
        if report.burst is not None:
            self._window.grace[i] = _GRACE_BURSTS * n * report.burst
        offered = _GRACE_BURSTS * n * sum(piece.size for piece in report.offer)
        self._window.grace[i] = max(self._window.grace[i], offered)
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
