"""When to write a checkpoint, and what to do when one cannot be written."""

import logging
import time

from streamgc.kafka.memory import Memory
from streamgc.kafka.metrics import Metrics
from streamgc.kafka.state import StateFolder

log = logging.getLogger("streamgc")


class Checkpoints:
    """Writes a memory to its folder, whenever it has changed and `interval` seconds have passed.

    A shard has no folder, and writes nothing: its driver does.
    """

    def __init__(
        self, folder: StateFolder | None, memory: Memory, metrics: Metrics, interval: float
    ):
        self._folder = folder
        self._memory = memory
        self._metrics = metrics
        self._interval = interval
        self._due = time.monotonic() + interval
        self._saved = memory.extra()
        self._saved_schema = memory.schema

    def write(self) -> None:
        """Write now, if anything has changed, or raise OSError."""
        if self._folder is None:
            return
        extra = self._memory.extra()
        if extra == self._saved:
            return
        try:
            self._folder.save(self._memory.model, extra)
        except OSError as error:
            self._metrics.checkpoint_failures.inc()
            raise OSError(
                f"cannot write a checkpoint in {self._folder.path}: {error.strerror or error}; "
                "the next start will learn from Kafka what the last checkpoint lacks"
            ) from error
        self._saved, self._saved_schema = extra, self._memory.schema
        self._metrics.checkpoint_time.set_to_current_time()
        if self._metrics.faults.pop("disk", None):
            log.info("checkpoints are being written again")

    def secure_schema(self) -> None:
        """Write now if the schema is new: a replay must accept just what was accepted before."""
        if self._memory.schema != self._saved_schema:
            self.write()

    def tick(self) -> None:
        """Write if it is time. A failure only makes the next replay longer, so work goes on."""
        if time.monotonic() < self._due:
            return
        try:
            self.write()
        except OSError as error:
            if "disk" not in self._metrics.faults:
                log.warning("%s", error)
            self._metrics.faults["disk"] = "cannot write a checkpoint"
        self._due = time.monotonic() + self._interval
