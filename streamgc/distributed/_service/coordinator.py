"""The driver's side of `KafkaWorker`: take in what the shards offer, and step on it."""

import copy
import dataclasses
import logging
import time

from streamgc._core.drift import Horizon
from streamgc._core.engine import Engine
from streamgc._core.window.window import Window
from streamgc._internal import model_of
from streamgc._model.features import Features
from streamgc.distributed._pool import ActorPool
from streamgc.distributed._service.reports import ShardReport
from streamgc.distributed._service.team import TURN_SECONDS, Team
from streamgc.distributed._sharding import gather, scatter
from streamgc.distributed._window import ShardedWindow
from streamgc.estimator import GradientClustering
from streamgc.kafka._service.context import DaemonContext

log = logging.getLogger("streamgc")

# The first step waits this long for every shard, so that the first centers see all partitions.
_FIRST_STEP_SECONDS = 3.0
# Shards learn in bursts, which may be longer than the window. A shard's rows therefore stay for as
# long as it would take every shard to learn this many bursts of the same length.
_GRACE_BURSTS = 4


def _set_tracking(estimator: GradientClustering, track_drift: bool) -> None:
    """Have a model go by its whole window, and track drift from there or not, whatever it shows."""
    model = model_of(estimator)
    engine = model.state.engine.draft()
    engine.settings = engine.settings._replace(track_drift=track_drift)
    engine.set_horizon(Horizon(engine.settings.window_size))
    model.adopt(model.state.but(engine=engine), [])


class Coordinator(Team):
    """Runs prepared actors on from a state, which changes only in `sync_state`.

    Attributes
    ----------
    model
        The live model, whose window is in the shards.
    """

    def __init__(self, pool: ActorPool, context: DaemonContext) -> None:
        options, state = context.options, context.state
        assert state.schema is not None
        super().__init__(pool, context)
        self._progress = copy.deepcopy(state.progress)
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
        more = piece, log.getEffectiveLevel()
        pool.call_all("begin", [(options, own, light, each, *more) for each in self.assignments])
        for i in range(len(pool)):
            self._request_report(i)
        self.busy_at = time.monotonic()
        while time.monotonic() < self.busy_at + _FIRST_STEP_SECONDS:
            self._receive(TURN_SECONDS)
            if all(shard.heard for shard in self._shards):
                break

    @property
    def _window(self) -> ShardedWindow:
        window = self._model.state.window
        assert isinstance(window, ShardedWindow)
        return window

    def turn(self, new_rounds: bool = True) -> None:
        """Take in the reports, and step on the next piece of each shard that has one on offer."""

        def offering() -> list[int]:
            return [i for i, s in enumerate(self._shards) if s.offer and (new_rounds or s.learning)]

        self._receive(0.0 if offering() else TURN_SECONDS)
        if chosen := offering():
            self._step(chosen)

    def sync_state(self) -> bool:
        """Bring the state up to date, at a moment when every shard is between two rounds.

        Finishing a round's learning needs no broker, so the wait is short.
        """
        while any(shard.learning for shard in self._shards):
            self.turn(new_rounds=False)
        if learned := self.model.n_learned != self._state.model.n_learned:
            self._state.model = gather(self.model)
            _set_tracking(self._state.model, self.model.track_drift)
        self._state.progress = copy.deepcopy(self._progress)
        return learned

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

    def _request_report(self, i: int, engine: Engine | None = None) -> None:
        self._shards[i].ticket = self._pool.send(i, "report", engine, self._stopping)

    def _take_in(self, i: int, report: ShardReport) -> None:
        n = len(self._shards)
        if report.places is not None:
            self._move_on(self._progress, i, report.places)
            self._shards[i].learning = False
        if report.burst is not None:
            self._window.grace[i] = _GRACE_BURSTS * n * report.burst
        offered = _GRACE_BURSTS * n * sum(piece.size for piece in report.offer)
        self._window.grace[i] = max(self._window.grace[i], offered)
