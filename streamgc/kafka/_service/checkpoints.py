"""When to write a checkpoint, and what to do when one cannot be written."""

import logging
from typing import Any, Protocol

from streamgc.estimator import GradientClustering
from streamgc.kafka._clients.interface import Fenced, Unavailable
from streamgc.kafka._service.interval import Interval
from streamgc.kafka._service.metrics import Metrics
from streamgc.kafka._service.state import DaemonState

log = logging.getLogger("streamgc")


class CheckpointStore(Protocol):
    """Where checkpoints are kept. Its `str` names the place in messages."""

    def load(self) -> tuple[GradientClustering, dict[str, Any]] | None:
        """Return the newest sound checkpoint, or None if there has never been one."""

    def save(self, model: GradientClustering, extra: dict[str, Any]) -> None:
        """Write a checkpoint, or raise OSError and leave a sound one in place."""

    def check(self) -> None:
        """Raise Fenced if the store has passed to another daemon. This must not wait."""


class Checkpoints:
    """Writes a state to its store, if it has changed. One falls due every `interval` seconds."""

    def __init__(
        self, store: CheckpointStore, state: DaemonState, metrics: Metrics, interval: float
    ) -> None:
        self._store = store
        self._state = state
        self._metrics = metrics
        self._interval = Interval(interval)
        self._saved = state.extra()
        self._secured = (state.cluster, state.schema)

    @property
    def due(self) -> bool:
        """Whether it is time for an `attempt`."""
        return self._interval.due

    def check(self) -> None:
        """Raise Fenced if another daemon has taken over."""
        self._store.check()

    def write(self) -> None:
        """Write now, if anything has changed, or raise OSError."""
        state, extra = self._state, self._state.extra()
        if extra == self._saved:
            return
        try:
            self._store.save(state.model, extra)
        except Fenced:
            raise
        except OSError as error:
            self._metrics.checkpoint_failures.inc()
            raise (Unavailable if isinstance(error, Unavailable) else OSError)(
                f"cannot write a checkpoint in {self._store}: {error.strerror or error}; "
                "the next start will learn from Kafka what the last checkpoint lacks"
            ) from error
        self._saved, self._secured = extra, (state.cluster, state.schema)
        self._metrics.checkpoint_time.set_to_current_time()
        if self._metrics.faults.pop("disk", None):
            log.info("checkpoints are being written again")

    def secure(self) -> None:
        """Write now if the starting point or the schema is new.

        A replay must begin where the first run began, and accept just what it accepted.
        """
        if (self._state.cluster, self._state.schema) != self._secured:
            self.write()

    def attempt(self) -> None:
        """Write if that is possible. A failure only makes the next replay longer."""
        try:
            self.write()
        except Fenced:
            raise
        except OSError as error:
            if "disk" not in self._metrics.faults:
                log.warning("%s", error)
            self._metrics.faults["disk"] = "cannot write a checkpoint"
        self._interval.restart()
