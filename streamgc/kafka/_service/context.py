"""What all the parts of one daemon share."""

from collections.abc import Callable
from dataclasses import dataclass

from streamgc.kafka._service.checkpoints import Checkpoints
from streamgc.kafka._service.metrics import Monitor
from streamgc.kafka._service.options import DaemonOptions
from streamgc.kafka._service.state import DaemonState


@dataclass(frozen=True)
class DaemonContext:
    """A daemon's options and state, and its ways to the world outside Kafka.

    Attributes
    ----------
    checkpoints
        None in a shard that holds a part of a window, whose driver writes them.
    stopping
        Tells whether the daemon has been asked to stop.
    """

    options: DaemonOptions
    state: DaemonState
    monitor: Monitor
    checkpoints: Checkpoints | None
    stopping: Callable[[], bool]

    def secure(self) -> None:
        """Checkpoint now if the state has something that a replay could not find out again."""
        if self.checkpoints is not None:
            self.checkpoints.secure()

    def attempt_checkpoint(self) -> None:
        """Checkpoint now, if the state has changed and the store will take it."""
        if self.checkpoints is not None:
            self.checkpoints.attempt()
