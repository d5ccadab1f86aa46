"""The daemon's loop, the same for one process, for a driver of shards and for each shard."""

import contextlib
import time
from collections.abc import Mapping
from typing import Protocol

from streamgc.estimator import GradientClustering
from streamgc.kafka._clients.messages import Partition
from streamgc.kafka._service.context import DaemonContext
from streamgc.kafka._service.interval import Interval
from streamgc.kafka._service.units import UnitsLog

# How often the gauges and the centers topic are brought up to date; each time samples the window.
_REPORT_SECONDS = 1.0


class Processor(Protocol):
    """Takes messages through the model to the output topics, in this process or in others."""

    @property
    def model(self) -> GradientClustering:
        """The live model, which may be ahead of the state's; with keys, the blank one."""

    @property
    def started(self) -> bool:
        """Whether any message may have been learned. Until then there is nothing to save."""

    @property
    def ended(self) -> bool:
        """Whether it has obeyed `stop`. The state is then as recent as it will get."""

    @property
    def busy_at(self) -> float:
        """When it last had a message, by `time.monotonic`."""

    def recovering(self) -> contextlib.AbstractContextManager[None]:
        """Absorb the faults of the calls below that may pass, so that a later turn can go on."""

    def turn(self) -> None:
        """Do the next piece of work. If there is none, wait for some, but only briefly."""

    def lag(self) -> Mapping[Partition, int] | None:
        """Return how many offsets each partition has yet to give, or None if that is unknown."""

    def is_drained(self) -> bool:
        """Tell whether every partition has been worked through."""

    def sync_state(self) -> None:
        """Bring the state up to date, with a model and offsets that agree."""

    def publish_centers(self, *, last: bool) -> None:
        """Publish the reports that are due. With `last`, all are, and it waits for the broker."""

    def stop(self) -> None:
        """Take on no more messages. It may need further turns to end."""

    def close(self) -> None:
        """Give up its connections and processes."""


class Daemon:
    """Runs a processor until it is asked to stop, or until its topics are idle.

    The daemon decides when to report, to checkpoint and to stop; the processor knows how.
    """

    def __init__(self, context: DaemonContext, processor: Processor) -> None:
        self._context = context
        self._processor = processor
        self._report = Interval(_REPORT_SECONDS)
        self._units = UnitsLog()

    def run(self) -> None:
        """Serve, then checkpoint. A fault that will not pass raises OSError or ValueError."""
        processor, checkpoints = self._processor, self._context.checkpoints
        with contextlib.closing(processor):
            while not processor.ended:
                with processor.recovering():
                    self._cycle()
            try:
                # Before the centers, which may have to wait for a broker that is away.
                if checkpoints is not None:
                    self._units.observe(self._context.state.model)
                    checkpoints.write()
            finally:
                with processor.recovering():
                    processor.publish_centers(last=True)
            self._context.attempt_checkpoint()  # of what has just been reported

    def _cycle(self) -> None:
        context, processor = self._context, self._processor
        if context.checkpoints is not None:
            context.checkpoints.check()
        # These two come first, since a turn fails for as long as the broker is away.
        if context.checkpoints is not None and context.checkpoints.due:
            processor.sync_state()
            context.checkpoints.advance()
        if context.stopping() or self._is_idle():
            processor.stop()
        if not processor.ended:
            processor.turn()
        if not processor.ended and self._report.due:
            self._report.restart()
            if (lag := processor.lag()) is not None:
                context.monitor.observe(context.state.keys or processor.model, lag)
            if context.checkpoints is not None:  # a shard leaves that to its driver
                self._units.observe(processor.model)
            processor.publish_centers(last=False)

    def _is_idle(self) -> bool:
        limit, quiet = self._context.options.until_idle, time.monotonic() - self._processor.busy_at
        return limit is not None and quiet >= limit and self._processor.is_drained()
