"""When to write a checkpoint, and what to do when one cannot be written."""

import contextlib
import logging
from collections.abc import Iterator
from typing import Any, Protocol

from streamgc.estimator import GradientClustering
from streamgc.kafka._clients.interface import Fenced, Unavailable
from streamgc.kafka._service.interval import Interval
from streamgc.kafka._service.keyed.entries import KeyChanges
from streamgc.kafka._service.metrics import Metrics
from streamgc.kafka._service.state import DaemonState

log = logging.getLogger("streamgc")


class KeysLost(OSError):
    """A store no longer has the keys that some changes leave out."""


class CheckpointStore(Protocol):
    """Where checkpoints are kept. Its `str` names the place in messages."""

    def save(
        self, model: GradientClustering, extra: dict[str, Any], keys: KeyChanges | None = None
    ) -> None:
        """Write a checkpoint, or raise OSError and leave a sound one in place.

        With `keys`, the model is the one that each key's starts as.
        """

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
        self._secured = _vital(self._saved)

    @property
    def due(self) -> bool:
        """Whether it is time to `advance`."""
        return self._interval.due

    def check(self) -> None:
        """Raise Fenced if another daemon has taken over."""
        self._store.check()

    def write(self) -> None:
        """Write now, if anything has changed, or raise OSError."""
        if (extra := self._state.extra()) != self._saved:
            with self._saving(extra):
                self._store.save(self._state.model, extra)

    def secure(self) -> None:
        """Write now if the starting point or the schema is new.

        A replay must begin where the first run began, and accept just what it accepted.
        """
        if _vital(self._state.extra()) != self._secured:
            self.write()

    def attempt(self) -> None:
        """Write if that is possible. A failure only makes the next replay longer."""
        with self._absorbing():
            self.write()
        self._interval.restart()

    def advance(self) -> None:
        """Work on the checkpoint that is due."""
        self.attempt()

    @contextlib.contextmanager
    def _saving(self, extra: dict[str, Any]) -> Iterator[None]:
        """Take note of what becomes of a checkpoint."""
        try:
            yield
        except Fenced:
            raise
        except OSError as error:
            self._metrics.checkpoint_failures.inc()
            raise (Unavailable if isinstance(error, Unavailable) else OSError)(
                f"cannot write a checkpoint in {self._store}: {error.strerror or error}; "
                "the next start will learn from Kafka what the last checkpoint lacks"
            ) from error
        self._saved, self._secured = extra, _vital(extra)
        self._metrics.checkpoint_time.set_to_current_time()
        if self._metrics.faults.pop("disk", None):
            log.info("checkpoints are being written again")

    @contextlib.contextmanager
    def _absorbing(self) -> Iterator[None]:
        try:
            yield
        except Fenced:
            raise
        except OSError as error:
            if "disk" not in self._metrics.faults:
                log.warning("%s", error)
            self._metrics.faults["disk"] = "cannot write a checkpoint"


def _vital(extra: dict[str, Any]) -> tuple[Any, Any]:
    return extra["kafka"]["cluster"], extra["schema"]
