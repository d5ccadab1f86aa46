"""Tells where the clusters are and what has happened to them, on a topic and in the log."""

import logging
import time
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import msgspec

from streamgc._internal import counted_events, event_count, named_prototypes, step_count
from streamgc._report.text import describe_event
from streamgc.estimator import Event, GradientClustering
from streamgc.kafka._clients.messages import Outgoing
from streamgc.kafka._service.context import DaemonContext
from streamgc.kafka._service.outputs import OutputTopic
from streamgc.kafka._service.units import scale_by_field

log = logging.getLogger("streamgc")

_ENDINGS = ("end", "merge")
_GONE = {"weight": 0.0, "radius": 0.0, "generation": 0}
# A message that is too large goes without these, in this order. Part of a list would mislabel rows.
_DISPENSABLE = ("prototypes", "scale", "center")

# It writes null for NaN and infinity, which JSON lacks.
_encode = msgspec.json.Encoder(enc_hook=float).encode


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
        self._state.events_reported = min(self._state.events_reported, _count(self._state.model))

    def needs_checkpoint(self, model: GradientClustering) -> bool:
        """Tell whether clusters have come or gone, which a replay might not repeat alike."""
        return model.n_clusters == "auto" and _count(model) > self._state.events_reported

    def draft(
        self, model: GradientClustering, output: OutputTopic | None, *, last: bool
    ) -> list[Outgoing]:
        """Return what is due. It stays due until `sent`; `last` brings the interval to an end."""
        state, count, self._drafted = self._state, _count(model), None
        progress = _progress(model)
        periodic = progress != self._progress and (last or time.monotonic() >= self._due)
        n_new = count - state.events_reported
        if n_new <= 0 and not periodic:
            return []
        events = counted_events(model)[1][-n_new:] if n_new > 0 else []
        labels, messages = state.labels_reported, []
        if output is not None:
            # As a cluster comes or goes, others give up prototypes or take them over.
            everyone = periodic or model.n_clusters == "auto"
            reports = list(_reports(model, events, count, everyone))
            alive = set(model.cluster_labels_.tolist())
            # Provisional clusters go without an event.
            gone = set(labels) - alive - {label for label, _ in reports}
            reports += [(label, None) for label in sorted(gone)]
            messages = [_message(output, *report) for report in reports]
            labels = sorted(alive)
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


def _count(model: GradientClustering) -> int:
    """Until there is a whole batch, clusters are provisional, and their events do not count."""
    return event_count(model) if model.n_learned >= model.batch_size else 0


def _reports(
    model: GradientClustering, events: list[Event], count: int, everyone: bool
) -> Iterator[tuple[int, dict[str, Any] | None]]:
    """Yield labels, each with its news or None for a tombstone. The last event is the `count`th."""
    clusters, centers = model.clusters(), model.centers
    prototypes, scale = named_prototypes(model), scale_by_field(model)

    def news(kind: str, label: int) -> dict[str, Any]:
        alive = label in clusters and kind not in _ENDINGS
        return {
            "event": kind,
            "cluster": label,
            **(clusters[label] if alive else _GONE),
            "n_learned": model.n_learned,
            "center": centers[label] if alive else None,
            "n_prototypes": len(prototypes[label]) if alive else 0,
            "prototypes": prototypes[label] if alive else None,
            "scale": scale if alive else None,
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
    for label in clusters if everyone else ():
        if label not in told_of:
            yield label, news("center", label)


def _message(output: OutputTopic, label: int, news: dict[str, Any] | None) -> Outgoing:
    key = b"%d" % label
    if news is None:
        return Outgoing(output.topic, -1, key, None)
    value, room = _encode(news), output.room - len(key)
    dropped = []
    for field in _DISPENSABLE:
        if len(value) > room and news[field] is not None:
            news = news | {field: None}
            value = _encode(news)
            dropped.append(field)
    if dropped and (dropped != ["prototypes"] or news["n_prototypes"] > 1):  # one is the center
        text = "cluster %d is too large for max.message.bytes of topic %r; left out: %s"
        log.warning(text, label, output.topic, ", ".join(dropped))
    return Outgoing(output.topic, -1, key, value)
