"""What the centers topic says of a model's clusters and events."""

import json
import logging
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import msgspec

from streamgc._core.window.window import Window
from streamgc._describe.clusters import describe
from streamgc._describe.plain import plain
from streamgc._internal import counted_events, event_count, freeze, model_of, named_prototypes
from streamgc._keyed.keys import Key
from streamgc.estimator import Event, GradientClustering
from streamgc.kafka._clients.messages import Outgoing
from streamgc.kafka._codecs.json import as_unicode
from streamgc.kafka._service.outputs import OutputTopic
from streamgc.kafka._service.units import scale_by_field

log = logging.getLogger("streamgc")

Report = tuple[int, dict[str, Any] | None]
"""A label, with its news or None for a tombstone."""

_ENDINGS = ("end", "merge")
_GONE = {"weight": 0.0, "radius": 0.0, "generation": 0}
# Of a description, a message has these. Typical rows are the data itself, and stay out.
_DESCRIBED = ("rows", "trend", "set_apart_by", "words")
# A message that is too large goes without these, in this order. Part of a list would mislabel rows.
_DISPENSABLE = ("prototypes", "description", "scale", "center")

# It writes null for NaN and infinity, which JSON lacks.
_ENCODER = msgspec.json.Encoder(enc_hook=float)


def count_events(model: GradientClustering) -> int:
    """Until there is a whole batch, clusters are provisional, and their events do not count."""
    return event_count(model) if model.n_learned >= model.batch_size else 0


def events_since(model: GradientClustering, reported: int) -> tuple[int, list[Event]]:
    """Return `count_events`, and those that the model remembers after the first `reported`."""
    count = count_events(model)
    return count, counted_events(model)[1][reported - count :] if count > reported else []


def reports(
    model: GradientClustering, events: list[Event], count: int, known: Collection[int], *,
    everyone: bool,
) -> tuple[list[Report], list[int]]:  # fmt: skip
    """Return the news for a topic that has `known` labels, and the labels that it then has.

    The last event is the `count`th. With `everyone`, clusters that had none are reported too.
    """
    found, alive = list(_reports(model, events, count, everyone)), model.cluster_labels_.tolist()
    # Provisional clusters go without an event.
    gone = set(known) - set(alive) - {label for label, _ in found}
    return found + [(label, None) for label in sorted(gone)], sorted(alive)


def _reports(
    model: GradientClustering, events: list[Event], count: int, everyone: bool
) -> Iterator[Report]:
    clusters, centers = model.clusters(), model.centers
    prototypes, scale = named_prototypes(model), scale_by_field(model)
    described = _descriptions(model)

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
            "description": described[label] if alive else None,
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


def _descriptions(model: GradientClustering) -> dict[int, dict[str, Any]]:
    found: Mapping[int, Mapping[str, Any]] = plain(describe(freeze(model)))
    if not isinstance(model_of(model).state.window, Window):  # shards give only a sample
        held = min(model.n_learned, model.window_size)
        found = {label: {**own, "rows": round(own["share"] * held)} for label, own in found.items()}
    return {label: {part: own[part] for part in _DESCRIBED} for label, own in found.items()}


def message(
    output: OutputTopic, key: Key | None, label: int, news: dict[str, Any] | None
) -> Outgoing:
    """Return a report of the model of a key, or of the only one."""
    address = b"%d" % label
    if key is not None:
        spelled = json.dumps(key, separators=(",", ":")).encode()
        address = b'{"key":%b,"cluster":%d}' % (spelled, label)
        news = news and {"key": key, **news}
    if news is None:
        return Outgoing(output.topic, -1, address, None)
    value, room = _encode(news), output.room - len(address)
    dropped = []
    for field in _DISPENSABLE:
        if len(value) > room and news[field] is not None:
            news = news | {field: None}
            value = _encode(news)
            dropped.append(field)
    if dropped and (dropped != ["prototypes"] or news["n_prototypes"] > 1):  # one is the center
        text = "cluster %d is too large for max.message.bytes of topic %r; left out: %s"
        log.warning(text, label, output.topic, ", ".join(dropped))
    return Outgoing(output.topic, -1, address, value)


def _encode(news: dict[str, Any]) -> bytes:
    try:
        return _ENCODER.encode(news)
    except UnicodeEncodeError:
        return _ENCODER.encode(as_unicode(news))
