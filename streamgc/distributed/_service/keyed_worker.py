"""An actor that is a whole daemon for the keys of its own partitions.

It learns, labels and reports their centers by itself. Only its checkpoints go through the driver.
"""

import dataclasses
from typing import Any

from streamgc._core.settings import Settings
from streamgc.distributed._service.reports import Reporter, ShardMonitor, ShardReport
from streamgc.estimator import GradientClustering
from streamgc.kafka._reading.progress import Progress
from streamgc.kafka._service.context import DaemonContext
from streamgc.kafka._service.daemon import Daemon
from streamgc.kafka._service.keyed.checkpoints import checkpoints_for
from streamgc.kafka._service.keyed.entries import KeyChanges, StoredKeys
from streamgc.kafka._service.link import Assignment, BrokerLink
from streamgc.kafka._service.local import LocalProcessor, warm_up
from streamgc.kafka._service.metrics import Metrics
from streamgc.kafka._service.options import DaemonOptions
from streamgc.kafka._service.state import DaemonState


class KeyedWorker(Reporter):
    """It is its daemon's `CheckpointStore`.

    It is given the model's `settings`, so a worker that lacks the loss fails before any row comes.
    """

    def __init__(self, settings: Settings, n_shards: int) -> None:
        super().__init__()

    def begin(
        self, options: DaemonOptions, stored: StoredKeys, extra: dict[str, Any], progress: Progress,
        assignment: Assignment, log_level: int,
    ) -> None:  # fmt: skip
        """Start to read, from a checkpoint of its own keys."""
        options = dataclasses.replace(options, until_idle=None)  # the driver says when to stop
        state = DaemonState.restore(stored, extra)
        state.progress = progress
        checkpoints = checkpoints_for(self, state, Metrics(), options)
        context = DaemonContext(
            options, state, ShardMonitor(self), checkpoints, lambda: self._stopping
        )
        self._processor = LocalProcessor(context, BrokerLink(context, assignment))
        self.faults["keys"] = "a shard is opening its models"

        def work() -> None:
            assert state.keys is not None
            warm_up(state)
            state.keys.open()
            del self.faults["keys"]
            Daemon(context, self._processor).run()

        self._start(work, log_level)

    def report(self, stop: bool, hurry: bool) -> ShardReport:
        """Wait briefly, and report. To `hurry` is to stop as a daemon does on a signal."""
        self._stopping = hurry
        if stop:
            self._processor.stop()
        return self._next_report()

    def save(
        self, model: GradientClustering, extra: dict[str, Any], keys: KeyChanges | None = None
    ) -> None:
        """Hand a checkpoint to the driver."""
        assert keys is not None
        with self.reporting(urgent=True) as report:
            report.saved.append((extra, keys))

    def check(self) -> None:
        """The driver sees whether another daemon has taken over."""
