"""What a daemon shows of itself: counts, gauges and faults."""

import time
from collections.abc import Mapping
from typing import Protocol

from prometheus_client import CollectorRegistry, Counter, Gauge, ProcessCollector

from streamgc.estimator import GradientClustering
from streamgc.kafka._clients.messages import Partition
from streamgc.kafka._service.keyed.ledger import Ledger
from streamgc.kafka._service.recent import RecentVerdicts
from streamgc.kafka._service.round import PublishedCounts

# Longer than any call to the broker may take, so a daemon that is this quiet is stuck.
_STALL_SECONDS = 120.0


class Monitor(Protocol):
    """Hears what a daemon does.

    Attributes
    ----------
    faults
        What is wrong now, by the part that it concerns. The daemon is healthy if there is nothing.
    """

    faults: dict[str, str]

    def count_learned(self, learned: int, lost: int) -> None:
        """Add messages that were learned, and offsets that were deleted before they were read."""

    def count_published(self, counts: PublishedCounts) -> None:
        """Add a round whose results were delivered."""

    def count_outage(self) -> None:
        """Note that the broker has been lost."""

    def count_keys(self, kept: int, dropped: int) -> None:
        """Note how many keys have a model now, and add those that were dropped."""

    def observe(self, model: GradientClustering | Ledger, lag: Mapping[Partition, int]) -> None:
        """Take note of the model and the lag as they are now."""


class Metrics:
    """The `Monitor` that keeps Prometheus metrics. The server's threads only read it."""

    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.faults = {"broker": "starting"}
        self._beat = time.monotonic()
        self._recent = RecentVerdicts()

        def counter(name: str, text: str) -> Counter:
            return Counter(name, text, namespace="streamgc", registry=self.registry)

        def gauge(name: str, text: str, *labels: str) -> Gauge:
            return Gauge(name, text, labels, namespace="streamgc", registry=self.registry)

        self._learned = counter("learned", "Messages learned, replayed ones included.")
        self._labelled = counter("labelled", "Labelled records published.")
        self._outliers = counter("outliers", "Labelled records with a score above 1.")
        self._rejected = counter("rejected", "Messages sent to the dead-letter topic.")
        self._tombstones = counter("tombstones", "Tombstones and Debezium deletes.")
        self._lost = counter("lost_offsets", "Offsets deleted before they were read.")
        self._outages = counter("broker_outages", "Times that the broker was lost.")
        self._dropped = counter("dropped_keys", "Keys whose model was dropped, past --max-keys.")
        self._keys = gauge("keys", "Keys that have a model.")
        self.checkpoint_failures = counter("checkpoint_failures", "Checkpoints not written.")
        self.checkpoint_time = gauge("checkpoint_timestamp_seconds", "When one was last written.")
        gauge("rate", "Labelled records a second, of late.").set_function(self._recent.rate)
        gauge("outlier_share", "Among those records.").set_function(self._recent.outlier_share)
        self._cost = gauge("cost", "The clustering cost on the window.")
        self._lag = gauge("lag", "Offsets not yet worked through.", "topic", "partition")
        self._weight = gauge("cluster_weight", "Share of the window.", "cluster")
        self._radius = gauge("cluster_radius", "Typical distance to the center.", "cluster")
        self._generation = gauge("cluster_generation", "Rises with each relocation.", "cluster")
        self._lagging: set[Partition] = set()
        self._labels: set[int] = set()
        gauge("healthy", "1 if /health answers 200.").set_function(lambda: not self.trouble())

    def stall(self) -> list[str]:
        """Say so if rounds have ceased for no known cause, which alone a restart may mend."""
        if self._waits():
            self._beat = time.monotonic()
        return ["stalled"] if time.monotonic() - self._beat > _STALL_SECONDS else []

    def hindrances(self) -> list[str]:
        """Say what keeps the daemon from working through its messages, if anything."""
        return self._waits() + self.stall()

    def trouble(self) -> list[str]:
        """Say what is wrong, if anything."""
        return [*self.faults.copy().values(), *self.stall(), *self._recent.faults()]

    def _waits(self) -> list[str]:
        """Labelling goes on without checkpoints, and through no other fault."""
        return [fault for part, fault in self.faults.copy().items() if part != "disk"]

    def count_learned(self, learned: int, lost: int) -> None:
        self._learned.inc(learned)
        self._lost.inc(lost)

    def count_published(self, counts: PublishedCounts) -> None:
        self._beat = time.monotonic()
        self._labelled.inc(counts.labelled)
        self._outliers.inc(counts.outliers)
        self._rejected.inc(counts.rejected)
        self._tombstones.inc(counts.tombstones)
        self._recent.add(counts.labelled, counts.outliers, counts.reasons)

    def count_outage(self) -> None:
        self._outages.inc()

    def count_keys(self, kept: int, dropped: int) -> None:
        self._keys.set(kept)
        self._dropped.inc(dropped)

    def observe(self, model: GradientClustering | Ledger, lag: Mapping[Partition, int]) -> None:
        if isinstance(model, GradientClustering):  # a key is never the label of a metric
            self._observe_clusters(model)
        # Last, so that a scrape which finds no lag finds the model that has caught up.
        for at in self._lagging - set(lag):
            self._lag.remove(*at)
        self._lagging = set(lag)
        for at, behind in lag.items():
            self._lag.labels(*at).set(behind)

    def _observe_clusters(self, model: GradientClustering) -> None:
        if model.n_learned:
            self._cost.set(model.cost)
        clusters = model.clusters()
        for label in self._labels - set(clusters):
            for gauge in (self._weight, self._radius, self._generation):
                gauge.remove(label)
        self._labels = set(clusters)
        for label, cluster in clusters.items():
            self._weight.labels(label).set(cluster["weight"])
            self._radius.labels(label).set(cluster["radius"])
            self._generation.labels(label).set(cluster["generation"])
