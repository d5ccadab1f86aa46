"""The driver's processor: it works alone until the schema is settled, and then through shards."""

import contextlib
import logging
import time
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from streamgc._records.schema import listed
from streamgc.distributed._pool import ActorPool, ShardLost
from streamgc.distributed._runtime import connected
from streamgc.distributed._service.coordinator import Coordinator
from streamgc.distributed._service.kafka_worker import KafkaWorker
from streamgc.distributed._service.keyed_team import KeyedTeam, check_partitions
from streamgc.distributed._service.keyed_worker import KeyedWorker
from streamgc.distributed._service.publisher import CenterPublisher
from streamgc.distributed._service.team import Team
from streamgc.distributed._sharding import check_shards, prepare
from streamgc.estimator import GradientClustering
from streamgc.kafka._clients.messages import Partition
from streamgc.kafka._service.columns import no_categories
from streamgc.kafka._service.context import DaemonContext
from streamgc.kafka._service.link import BrokerLink
from streamgc.kafka._service.local import LocalProcessor, warm_up
from streamgc.kafka._service.outputs import OutputTopics
from streamgc.kafka._service.state import DaemonState

log = logging.getLogger("streamgc")

# A shard that has not answered for this long is taken for lost. It may be compiling kernels.
_SILENCE_SECONDS = 180.0
# Once asked to stop: time for the shards' last rounds, inside the 10 s after which Docker kills.
_DRAIN_SECONDS = 6.0
# Shards that are lost this often with no checkpoint in between will be lost again.
_MOST_LOSSES = 5
# One to wait for a shard's report, and one to answer requests for sums meanwhile.
_ACTOR_THREADS = 2


class _Shards(NamedTuple):
    """What exists while shards are at work. Those that have keys publish their own centers."""

    team: Team
    publisher: CenterPublisher | None


def _check(state: DaemonState, n_shards: int) -> None:
    """Refuse what shards cannot learn."""
    if state.keys is None:
        check_shards(n_shards, state.model.window_size)
        if names := (state.schema or state.fields).categories:
            raise no_categories(names)
    elif not state.keys.by_message_key:
        raise ValueError(
            f"--shards cannot go --by {listed(state.fields.by)}, since one key may be in any "
            "partition; make it the messages' key and begin a state with --by-message-key, or run "
            "without --shards"
        )


class ShardedProcessor:
    """A `Processor` that, once the schema is settled, leaves its partitions to Ray actors.

    The state is always consistent: a model with its whole window, or each key's, and the offsets
    that match. Checkpoints are written from it, and shards are started from it, also after a loss.
    """

    def __init__(self, context: DaemonContext, n_shards: int, address: str | None) -> None:
        self.ended = False
        self._context, self._state = context, context.state
        self._n_shards = n_shards
        self._worker = KeyedWorker if self._state.keys else KafkaWorker
        _check(self._state, n_shards)
        self._address = address
        self._link = BrokerLink(context)
        self._alone = LocalProcessor(context, self._link, for_shards=True)
        self._ray = contextlib.ExitStack()
        self._pool: ActorPool | None = None
        self._shards: _Shards | None = None
        self._outputs: OutputTopics | None = None
        self._losses = 0
        self._deadline: float | None = None

    @property
    def model(self) -> GradientClustering:
        return self._shards.team.model if self._shards else self._state.model

    @property
    def started(self) -> bool:
        return self._link.started

    @property
    def busy_at(self) -> float:
        return self._shards.team.busy_at if self._shards else self._alone.busy_at

    @contextlib.contextmanager
    def recovering(self) -> Iterator[None]:
        try:
            # A broker's fault that a shard passes on is one that it could not mend.
            with contextlib.nullcontext() if self._shards else self._link.recovering():
                yield
        except ShardLost as error:
            self._dismiss_shards()
            if self._context.stopping():
                log.warning("%s; the next start goes on from the last checkpoint", error)
                self.ended = True
            else:
                self._count_loss(error)

    def turn(self) -> None:
        if self._shards:
            team = self._shards.team
            team.turn()
            self._check_patience(0.0)
            if team.ended:
                self.sync_state()
                self.ended = True
        elif not self.started:
            self._get_ready()
        elif self._state.schema is None:
            self._alone.turn()
        else:
            self._start_shards()

    def lag(self) -> Mapping[Partition, int] | None:
        return self._shards.team.lag() if self._shards else self._alone.lag()

    def is_drained(self) -> bool:
        return self._shards.team.drained if self._shards else self._alone.is_drained()

    def sync_state(self) -> None:
        if self._shards and (self._shards.team.sync_state() or self._shards.team.drained):
            self._losses = 0

    def publish_centers(self, *, last: bool) -> None:
        if self._shards is None:
            self._alone.publish_centers(last=last)
        elif (publisher := self._shards.publisher) is not None:
            if not last and publisher.needs_checkpoint(self.model):
                self.sync_state()
                self._context.attempt_checkpoint()
            publisher.publish(self._state.model if last else self.model, last=last)

    def stop(self) -> None:
        if self._shards:
            self._shards.team.stop()
        else:
            self.ended = True

    def close(self) -> None:
        with self._ray:
            self._alone.close()
            self._dismiss_shards()

    def _get_ready(self) -> None:
        """Find out what can go wrong with Ray, the cluster or the loss before saying "ready"."""
        if self._pool is None:
            self._ray.enter_context(connected(self._address))
            self._pool = self._new_pool()  # now, so that the actors start while we connect
        partitions = self._link.open().partitions
        if self._state.keys:
            check_partitions(partitions)
        warm_up(self._state)
        prepare(self._pool, self._worker, self._state.model)
        self._link.announce()

    def _new_pool(self) -> ActorPool:
        return ActorPool(self._n_shards, _ACTOR_THREADS, self._check_patience)

    def _start_shards(self) -> None:
        context, state, n = self._context, self._state, self._n_shards
        outputs = self._outputs = self._outputs or self._link.open().outputs
        self._alone.close()
        context.secure()
        if self._pool is None:
            self._pool = self._new_pool()
            prepare(self._pool, self._worker, state.model)
        places = state.progress.places
        team = (KeyedTeam if state.keys else Coordinator)(self._pool, context)
        self._shards = _Shards(team, None if state.keys else CenterPublisher(context, outputs))
        context.monitor.faults.pop("shards", None)
        reading = sum(
            any(own.includes(at, context.options) for at in places) for own in team.assignments
        )
        log.info("shards at work: %d, from %d messages learned", reading, state.n_learned)
        if reading < n:
            log.warning("%d of the shards have no partition to read", n - reading)

    def _dismiss_shards(self) -> None:
        shards, pool, self._shards, self._pool = self._shards, self._pool, None, None
        try:
            if shards is not None and shards.publisher is not None:
                shards.publisher.close()
        finally:
            if pool is not None:
                pool.close()

    def _check_patience(self, waited: float) -> None:
        if waited > _SILENCE_SECONDS:
            raise ShardLost(f"a shard has not answered for {_SILENCE_SECONDS:.0f} s")
        if self._context.stopping():
            self._deadline = self._deadline or time.monotonic() + _DRAIN_SECONDS
            if time.monotonic() > self._deadline:
                raise ShardLost("a shard did not stop in time")

    def _count_loss(self, error: ShardLost) -> None:
        self._losses += 1
        if not self.started:
            raise error
        if self._losses >= _MOST_LOSSES:
            raise ShardLost(
                f"{error}, and that is {self._losses} losses with no checkpoint in between; "
                "look in Ray's logs for the cause, such as a lack of memory"
            ) from error
        faults = self._context.monitor.faults
        for part in ("broker", "keys"):
            faults.pop(part, None)
        faults["shards"] = "the shards are being started again"
        log.warning("%s; starting all shards again from the last checkpoint", error)
