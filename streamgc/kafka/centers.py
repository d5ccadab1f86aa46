"""Messages that tell where the centers are, and when one is relocated."""

import json
import logging
import math
import time

from streamgc.estimator import GradientClustering
from streamgc.kafka.client import Outgoing
from streamgc.kafka.outlets import Outlet

log = logging.getLogger("streamgc")


class CenterNews:
    """Reports a relocation at once, and all centers every `interval` seconds while they move.

    Each message is one cluster, keyed by its label, so that the topic can be compacted.
    """

    def __init__(self, model: GradientClustering, interval: float) -> None:
        self._interval = interval
        self._due = 0.0
        self._n_learned = model.n_learned
        self._generations = _generations(model)
        self._drafted: tuple[int, float, dict[int, int]] | None = None

    def draft(self, model: GradientClustering, outlet: Outlet, *, last: bool) -> list[Outgoing]:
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
                **{
                    name: value if math.isfinite(value) else None for name, value in cluster.items()
                },
                "n_learned": model.n_learned,
                "center": centers[label],
            }
            key, value = b"%d" % label, json.dumps(news, separators=(",", ":")).encode()
            if len(key) + len(value) > outlet.room:
                log.warning("center %d is too large for topic %r; left out", label, outlet.topic)
                value = json.dumps(news | {"center": None}).encode()
            messages.append(Outgoing(outlet.topic, -1, key, value))
        generations = {label: int(cluster["generation"]) for label, cluster in clusters.items()}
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
    return {label: int(cluster["generation"]) for label, cluster in model.clusters().items()}
