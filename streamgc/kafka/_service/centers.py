"""Messages that tell where the centers are, and when one is relocated."""

import json
import logging
import math
import time
from typing import Any

from streamgc.estimator import GradientClustering
from streamgc.kafka._clients.interface import Outgoing
from streamgc.kafka._service.outputs import OutputTopic

log = logging.getLogger("streamgc")


class CenterReports:
    """Reports a relocation at once, and all centers every `interval` seconds while they move.

    Each message is one cluster, keyed by its label, so that the topic can be compacted.
    """

    def __init__(self, model: GradientClustering, interval: float) -> None:
        self._interval = interval
        self._due = 0.0
        self._n_learned = model.n_learned
        self._generations = _generations(model)
        self._drafted: tuple[int, float, dict[int, int]] | None = None

    def draft(
        self, model: GradientClustering, output: OutputTopic, *, last: bool
    ) -> list[Outgoing]:
        """Return what is due. It stays due until `sent`; `last` brings the interval to an end."""
        self._drafted = None
        if model.n_learned == self._n_learned:
            return []
        periodic = last or time.monotonic() >= self._due
        clusters, centers, messages = model.clusters(), None, []
        for label, cluster in clusters.items():
            moved = cluster["generation"] > self._generations.get(label, 0)
            if not (moved or periodic):
                continue
            centers = centers or model.centers
            news = {
                "event": "relocation" if moved else "center",
                "cluster": label,
                **cluster,
                "n_learned": model.n_learned,
                "center": centers[label],
            }
            key, value = b"%d" % label, _encode(news)
            if len(key) + len(value) > output.room:
                log.warning("center %d is too large for topic %r; left out", label, output.topic)
                value = _encode(news | {"center": None})
            messages.append(Outgoing(output.topic, -1, key, value))
        generations = {label: cluster["generation"] for label, cluster in clusters.items()}
        if periodic:
            self._drafted = (model.n_learned, time.monotonic() + self._interval, generations)
        else:
            self._drafted = (self._n_learned, self._due, generations)
        return messages

    def sent(self) -> None:
        """Note that the last draft was delivered."""
        if self._drafted is not None:
            self._n_learned, self._due, self._generations = self._drafted


def _generations(model: GradientClustering) -> dict[int, int]:
    return {label: cluster["generation"] for label, cluster in model.clusters().items()}


def _encode(news: dict[str, Any]) -> bytes:
    """JSON has no NaN or infinity, so null stands for them."""
    center = news["center"] and {name: _finite(value) for name, value in news["center"].items()}
    plain = news | {"radius": _finite(news["radius"]), "center": center}
    return json.dumps(plain, separators=(",", ":")).encode()


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
