"""Tells where the clusters are and what has happened to them, on a topic and in the log."""

import logging
import time
from typing import NamedTuple

from streamgc._internal import step_count
from streamgc._report.events import describe_event
from streamgc.estimator import Event, GradientClustering
from streamgc.kafka._clients.messages import Outgoing
from streamgc.kafka._service import news
from streamgc.kafka._service.context import DaemonContext
from streamgc.kafka._service.outputs import OutputTopic

log = logging.getLogger("streamgc")


class _Draft(NamedTuple):
    """What will hold once some messages are delivered."""

    events: list[Event]
    n_events: int
    labels: list[int]
    progress: tuple[int, int]
    due: float


class CenterReports:
    """Reports each event at once, and all clusters every `--centers-interval` while they move.

    Every message has a cluster's label for its key and the fields of a regular report, so that the
    topic can be compacted, and the latest message of each key describes that cluster.
    """

    def __init__(self, context: DaemonContext) -> None:
        self._context, self._state = context, context.state
        self._due = 0.0
        self._progress = _progress(self._state.model)
        self._drafted: _Draft | None = None
        # The model may have gone back to a checkpoint.
        count = news.count_events(self._state.model)
        self._state.events_reported = min(self._state.events_reported, count)

    def needs_checkpoint(self, model: GradientClustering) -> bool:
        """Tell whether clusters have come or gone, which a replay might not repeat alike."""
        return model.n_clusters == "auto" and news.count_events(model) > self._state.events_reported

    def draft(
        self, model: GradientClustering, output: OutputTopic | None, *, last: bool
    ) -> list[Outgoing]:
        """Return what is due. It stays due until `sent`; `last` brings the interval to an end."""
        state, self._drafted = self._state, None
        progress = _progress(model)
        periodic = progress != self._progress and (last or time.monotonic() >= self._due)
        count, events = news.events_since(model, state.events_reported)
        if not (events or periodic):
            return []
        labels, messages = state.labels_reported, []
        if output is not None:
            # As a cluster comes or goes, others give up prototypes or take them over.
            everyone = periodic or model.n_clusters == "auto"
            reports, labels = news.reports(model, events, count, labels, everyone=everyone)
            messages = [news.message(output, None, *report) for report in reports]
        self._drafted = _Draft(events, count, labels, self._progress, self._due)
        if periodic:
            due = time.monotonic() + self._context.options.centers_interval
            self._drafted = self._drafted._replace(progress=progress, due=due)
        return messages

    def sent(self) -> None:
        """Note that the last draft was delivered, and log its events."""
        state, drafted, self._drafted = self._state, self._drafted, None
        if drafted is None:
            return
        if (missed := drafted.n_events - state.events_reported - len(drafted.events)) > 0:
            log.warning("%d events were too long ago to be reported", missed)
        for event in drafted.events:
            log.info("%s", describe_event(event))
        state.events_reported, state.labels_reported = drafted.n_events, drafted.labels
        self._progress, self._due = drafted.progress, drafted.due
        if drafted.events and state.model.n_clusters == "auto":
            self._context.attempt_checkpoint()  # or a restart would report them again


def _progress(model: GradientClustering) -> tuple[int, int]:
    """A step on rows that were waiting changes the prototypes, though no row is new."""
    return model.n_learned, step_count(model)
