"""Tells where the centers are and what has happened to clusters, on a topic and in the log."""

import json
import logging
import math
import time
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

from streamgc._internal import counted_events, event_count
from streamgc._report.text import describe_event
from streamgc.estimator import Event, GradientClustering
from streamgc.kafka._clients.messages import Outgoing
from streamgc.kafka._service.context import DaemonContext
from streamgc.kafka._service.outputs import OutputTopic

log = logging.getLogger("streamgc")

_ENDINGS = ("end", "merge")
_GONE = {"weight": 0.0, "radius": 0.0, "generation": 0}


class _Draft(NamedTuple):
    """What will hold once some messages are delivered."""

    events: list[Event]
    n_events: int
    labels: list[int]
    n_learned: int
    due: float


class CenterReports:
    """Reports each event at once, and all centers every `--centers-interval` while they move.

    Every message has a cluster's label for its key and the fields of a regular report, so that the
    topic can be compacted, and the latest message of each key describes that cluster.
    """

    def __init__(self, context: DaemonContext) -> None:
        self._context, self._state = context, context.state
        self._due = 0.0
        self._n_learned = self._state.model.n_learned
        self._drafted: _Draft | None = None
        # The model may have gone back to a checkpoint, or started again.
        self._state.events_reported = min(self._state.events_reported, _count(self._state.model))

    def needs_checkpoint(self, model: GradientClustering) -> bool:
        """Tell whether clusters have come or gone, which a replay might not repeat alike."""
        return model.n_clusters == "auto" and _count(model) > self._state.events_reported

    def draft(
        self, model: GradientClustering, output: OutputTopic | None, *, last: bool
    ) -> list[Outgoing]:
        """Return what is due. It stays due until `sent`; `last` brings the interval to an end."""
        state, count, self._drafted = self._state, _count(model), None
        periodic = model.n_learned != self._n_learned and (last or time.monotonic() >= self._due)
        n_new = count - state.events_reported
        if n_new <= 0 and not periodic:
            return []
        events = counted_events(model)[1][-n_new:] if n_new > 0 else []
        labels, messages = state.labels_reported, []
        if output is not None:
            reports = list(_reports(model, events, count, periodic))
            alive = set(model.cluster_labels_.tolist())
            # Provisional clusters go without an event, as do those of a model that starts again.
            gone = set(labels) - alive - {label for label, _ in reports}
            reports += [(label, None) for label in sorted(gone)]
            messages = [_message(output, *report) for report in reports]
            labels = sorted(alive)
        self._drafted = _Draft(events, count, labels, self._n_learned, self._due)
        if periodic:
            due = time.monotonic() + self._context.options.centers_interval
            self._drafted = self._drafted._replace(n_learned=model.n_learned, due=due)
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
        self._n_learned, self._due = drafted.n_learned, drafted.due
        if drafted.events and state.model.n_clusters == "auto":
            self._context.attempt_checkpoint()  # or a restart would report them again


def _count(model: GradientClustering) -> int:
    """Until there is a whole batch, clusters are provisional, and their events do not count."""
    return event_count(model) if model.n_learned >= model.batch_size else 0


def _reports(
    model: GradientClustering, events: list[Event], count: int, periodic: bool
) -> Iterator[tuple[int, dict[str, Any] | None]]:
    """Yield labels, each with its news or None for a tombstone. The last event is the `count`th."""
    clusters, centers = model.clusters(), model.centers

    def news(kind: str, label: int) -> dict[str, Any]:
        alive = label in clusters and kind not in _ENDINGS
        return {
            "event": kind,
            "cluster": label,
            **(clusters[label] if alive else _GONE),
            "n_learned": model.n_learned,
            "center": centers[label] if alive else None,
        }

    to_come = Counter(event["label"] for event in events if event["kind"] == "relocation")
    for number, event in enumerate(events, count - len(events) + 1):
        kind, label = event["kind"], event["label"]
        to_come[label] -= kind == "relocation"
        told = news(kind, label)
        told["generation"] = max(told["generation"] - to_come[label], 0)
        facts = {"other": event["other"], "rows": event["rows"], "at": event["n_learned"]}
        yield label, told | facts | {"event_number": number}
        if kind in _ENDINGS:
            yield label, None
    told_of = {event["label"] for event in events}
    for label in clusters if periodic else ():
        if label not in told_of:
            yield label, news("center", label)


def _message(output: OutputTopic, label: int, news: dict[str, Any] | None) -> Outgoing:
    key = b"%d" % label
    if news is None:
        return Outgoing(output.topic, -1, key, None)
    value = _encode(news)
    if len(key) + len(value) > output.room:
        log.warning("center %d is too large for topic %r; left out", label, output.topic)
        value = _encode(news | {"center": None})
    return Outgoing(output.topic, -1, key, value)


def _encode(news: dict[str, Any]) -> bytes:
    """JSON has no NaN or infinity, so null stands for them."""
    center = news["center"] and {name: _finite(value) for name, value in news["center"].items()}
    plain = news | {"radius": _finite(news["radius"]), "center": center}
    return json.dumps(plain, separators=(",", ":")).encode()


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
