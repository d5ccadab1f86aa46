"""`streamgc kafka --shards`: the driver, which keeps the centers and the checkpoints."""

import contextlib
import logging
import time
from collections.abc import Callable

from streamgc.distributed.pool import ActorPool, ShardLost
from streamgc.distributed.runtime import connected
from streamgc.distributed.service.coordinator import Coordinator, equip
from streamgc.distributed.service.kafka_worker import owner
from streamgc.distributed.service.publisher import CenterPublisher
from streamgc.distributed.stream import check_shards
from streamgc.kafka.client import Client, Message
from streamgc.kafka.daemon import Daemon
from streamgc.kafka.memory import Memory
from streamgc.kafka.metrics import Metrics
from streamgc.kafka.round import Round
from streamgc.kafka.settings import Settings
from streamgc.kafka.state import StateFolder

log = logging.getLogger("streamgc")

# How often the gauges and the centers topic are brought up to date; each time samples the window.
_LOOK_SECONDS = 1.0
# A shard that has not answered for this long is taken for lost. It may be compiling kernels.
_SILENCE_SECONDS = 180.0
# Once asked to stop: time for the shards' last rounds, inside the 10 s after which Docker kills.
_DRAIN_SECONDS = 6.0
# Shards that are lost this often with no checkpoint in between will be lost again.
_MOST_LOSSES = 5


class _Settled(Exception):
    """The schema is settled, and the messages in hand are for the shards to read again."""


class ShardedDaemon(Daemon):
    """A daemon that, once the schema is settled, leaves its partitions to Ray actors.

    The memory is always a consistent state: a model with its whole window, and the offsets that
    it has learned. Checkpoints are written from it, and shards are started from it.
    """

    def __init__(
        self, settings: Settings, folder: StateFolder, memory: Memory, metrics: Metrics,
        stopping: Callable[[], bool], n_shards: int, address: str | None,
    ) -> None:  # fmt: skip
        super().__init__(settings, folder, memory, metrics, stopping)
        self._n_shards = check_shards(n_shards, memory.model.window_size)
        self._address = address
        self._equipped = self._settled = False
        self._losses = 0
        self._deadline: float | None = None

    def run(self) -> None:
        """Serve, then checkpoint. A fault that will not pass raises OSError or ValueError."""
        with connected(self._address):
            while True:
                self._pool, self._equipped = (
                    ActorPool(self._n_shards, 2, self._check_patience),
                    False,
                )
                try:
                    with contextlib.closing(self._pool):
                        if not self._settled:
                            super().run()
                        if self._settled and not self._stopping():
                            self._conduct()
                    break
                except ShardLost as error:
                    if self._stopping():
                        log.warning("%s; the next start goes on from the last checkpoint", error)
                        break
                    self._survive(error)
            self._checkpoints.write()

    def _serve(self, client: Client) -> bool:
        """Check the cluster, make the topics, and work alone while there is no schema to share."""
        try:
            if self._memory.cluster is None or self._memory.origin is not None:
                return super()._serve(client)
            self._introduce(client)
            layout = self._layout(client)
            self._open_outlets(client)
            self._warm_up()
            self._announce(len(layout))
        except _Settled:
            pass
        self._settled = True
        return True

    def _announce(self, partitions: int) -> None:
        self._equip()
        super()._announce(partitions)

    def _rethink(self, work: Round, messages: list[Message]) -> bool:
        again = super()._rethink(work, messages)
        if self._memory.origin is None:
            raise _Settled
        return again

    def _equip(self) -> None:
        if not self._equipped:
            equip(self._pool, self._memory)
            self._equipped = True

    def _conduct(self) -> None:
        settings, memory = self._settings, self._memory
        assert self._outlets is not None
        self._equip()
        places = memory.progress.places
        again = {(at, i) for at, i in self._again if at in places and i >= places[at].learned}
        coordinator = Coordinator(self._pool, settings, memory, self._metrics, again)
        self._metrics.faults.pop("shards", None)
        reading = len({owner(at, settings, self._n_shards) for at in places})
        log.info("shards at work: %d, from %d messages learned", reading, memory.model.n_learned)
        if reading < self._n_shards:
            log.warning("%d of the shards have no partition to read", self._n_shards - reading)

        publisher = CenterPublisher(settings, self._outlets, memory.model, self._stopping)
        with contextlib.closing(publisher):
            looked = saved = time.monotonic()
            while not coordinator.ended:
                coordinator.turn()
                self._check_patience(0.0)
                now = time.monotonic()
                quiet = settings.until_idle is not None and coordinator.drained
                if self._stopping() or (
                    quiet and now - coordinator.busy >= (settings.until_idle or 0)
                ):
                    coordinator.stop()
                if now >= looked + _LOOK_SECONDS:
                    coordinator.observe()
                    publisher.tell(coordinator.model)
                    looked = now
                if now >= saved + settings.checkpoint_interval:
                    self._settle(coordinator)
                    self._checkpoints.tick()
                    saved = time.monotonic()
            self._settle(coordinator)
            self._checkpoints.write()
            publisher.tell(memory.model, last=True)

    def _settle(self, coordinator: Coordinator) -> None:
        learned = self._memory.model.n_learned
        coordinator.settle()
        if self._memory.model.n_learned > learned or coordinator.drained:
            self._losses = 0

    def _check_patience(self, waited: float) -> None:
        if waited > _SILENCE_SECONDS:
            raise ShardLost(f"a shard has not answered for {_SILENCE_SECONDS:.0f} s")
        if self._stopping():
            self._deadline = self._deadline or time.monotonic() + _DRAIN_SECONDS
            if time.monotonic() > self._deadline:
                raise ShardLost("a shard did not stop in time")

    def _survive(self, error: ShardLost) -> None:
        self._losses += 1
        if not self.started:
            raise error
        if self._losses >= _MOST_LOSSES:
            raise ShardLost(
                f"{error}, and that is {self._losses} losses with no checkpoint in between; "
                "look in Ray's logs for the cause, such as a lack of memory"
            ) from error
        self._metrics.faults.pop("broker", None)
        self._metrics.faults["shards"] = "the shards are being started again"
        log.warning("%s; starting all shards again from the last checkpoint", error)
