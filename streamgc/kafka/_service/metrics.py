"""What a daemon shows of itself: counts, gauges and faults."""

import time
from collections import deque
from collections.abc import Mapping
from typing import Protocol

from prometheus_client import CollectorRegistry, Counter, Gauge, ProcessCollector

from streamgc.estimator import GradientClustering
from streamgc.kafka._clients.messages import Partition
from streamgc.kafka._service.rejections import RejectionStreak
from streamgc.kafka._service.round import PublishedCounts

# The rate and the outlier share look back this far: steady, yet quick to show a change.
_RECENT_SECONDS = 30.0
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

    def observe(self, model: GradientClustering, lag: Mapping[Partition, int]) -> None:
        """Take note of the model and the lag as they are now."""


class Metrics:
    """The `Monitor` that keeps Prometheus metrics. The server's threads only read it."""

    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.faults = {"broker": "starting"}
        self._beat = time.monotonic()
        self._recent = deque([(self._beat, 0, 0)])
        self._totals = (0, 0)
        self._streak = RejectionStreak()

        def counter(name: str, text: str) -> Counter:
            return Counter(name, text, namespace="streamgc", registry=self.registry)

        def gauge(name: str, text: str, *labels: str) -> Gauge:
            return Gauge(name, text, labels, namespace="streamgc", registry=self.registry)

        self._learned = counter("learned", "Messages learned, replayed ones included.")
        self._labelled = counter("labelled", "Labelled records published.")
        self._outliers = counter("outliers", "Labelled records with a score above 1.")
        self._rejected = counter("rejected", "Messages sent to the dead-letter topic.")
        self._tombstones = counter("tombstones", "Tombstones and Debezium deletes, skipped.")
        self._lost = counter("lost_offsets", "Offsets deleted before they were read.")
        self._outages = counter("broker_outages", "Times that the broker was lost.")
        self.checkpoint_failures = counter("checkpoint_failures", "Checkpoints not written.")
        self.checkpoint_time = gauge("checkpoint_timestamp_seconds", "When one was last written.")
        self._rate = gauge("rate", "Labelled records a second, of late.")
        self._outlier_share = gauge("outlier_share", "Share of outliers, of late.")
        self._cost = gauge("cost", "The clustering cost on the window.")
        self._lag = gauge("lag", "Offsets not yet worked through.", "topic", "partition")
        self._weight = gauge("cluster_weight", "Share of the window.", "cluster")
        self._radius = gauge("cluster_radius", "Typical distance to the center.", "cluster")
        self._generation = gauge("cluster_generation", "Rises with each relocation.", "cluster")
        self._lagging: set[Partition] = set()
        self._labels: set[int] = set()
        gauge("healthy", "1 if /health answers 200.").set_function(lambda: not self.trouble())

    def trouble(self) -> list[str]:
        """Say what is wrong, if anything."""
        stalled = time.monotonic() - self._beat > _STALL_SECONDS
        return (list(self.faults.copy().values()) or ["stalled"] * stalled) + self._streak.faults()

    def count_learned(self, learned: int, lost: int) -> None:
        self._learned.inc(learned)
        self._lost.inc(lost)

    def count_published(self, counts: PublishedCounts) -> None:
        self._beat = time.monotonic()
        self._labelled.inc(counts.labelled)
        self._outliers.inc(counts.outliers)
        self._rejected.inc(counts.rejected)
        self._tombstones.inc(counts.tombstones)
        self._streak.add(counts.labelled, counts.reasons)
        self._totals = (self._totals[0] + counts.labelled, self._totals[1] + counts.outliers)

    def count_outage(self) -> None:
        self._outages.inc()

    def observe(self, model: GradientClustering, lag: Mapping[Partition, int]) -> None:
        now = time.monotonic()
        while len(self._recent) > 1 and self._recent[0][0] < now - _RECENT_SECONDS:
            self._recent.popleft()
        since, labelled, outliers = self._recent[0]
        labelled, outliers = self._totals[0] - labelled, self._totals[1] - outliers
        self._recent.append((now, *self._totals))
        self._rate.set(labelled / (now - since) if labelled else 0)
        self._outlier_share.set(outliers / labelled if labelled else 0)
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
        # Last, so that a scrape which finds no lag finds the model that has caught up.
        for at in self._lagging - set(lag):
            self._lag.remove(*at)
        self._lagging = set(lag)
        for at, behind in lag.items():
            self._lag.labels(*at).set(behind)
