"""Prometheus metrics and a health check."""

import contextlib
import socket
import socketserver
import threading
import time
from collections import deque
from collections.abc import Iterator, Mapping
from http.server import BaseHTTPRequestHandler
from typing import Any

from prometheus_client import CollectorRegistry, Counter, Gauge, ProcessCollector, generate_latest

from streamgc.estimator import GradientClustering
from streamgc.kafka.client import Partition
from streamgc.kafka.round import Results

# The rate and the outlier share look back this far: steady, yet quick to show a change.
_RECENT_SECONDS = 30.0
# Longer than any call to the broker may take, so a daemon that is this quiet is stuck.
_STALL_SECONDS = 120.0


class Metrics:
    """What the daemon shows of itself. The daemon writes, and the server's threads only read.

    Attributes
    ----------
    faults
        What is wrong now, by the part that it concerns. The daemon is healthy if there is nothing.
    """

    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.faults = {"broker": "starting"}
        self._beat = time.monotonic()
        self._recent = deque([(self._beat, 0, 0)])
        self._totals = (0, 0)

        def counter(name: str, text: str) -> Counter:
            return Counter(name, text, namespace="streamgc", registry=self.registry)

        def gauge(name: str, text: str, *labels: str) -> Gauge:
            return Gauge(name, text, labels, namespace="streamgc", registry=self.registry)

        self.learned = counter("learned", "Messages learned, replayed ones included.")
        self._labelled = counter("labelled", "Labelled records published.")
        self._outliers = counter("outliers", "Labelled records with a score above 1.")
        self._rejected = counter("rejected", "Messages sent to the dead-letter topic.")
        self._tombstones = counter("tombstones", "Messages with no value, skipped.")
        self.lost = counter("lost_offsets", "Offsets deleted before they were read.")
        self.outages = counter("broker_outages", "Times that the broker was lost.")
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
        gauge("healthy", "1 if /health answers 200.").set_function(lambda: not self.trouble())

    def trouble(self) -> list[str]:
        """Say what is wrong, if anything."""
        stalled = time.monotonic() - self._beat > _STALL_SECONDS
        return list(self.faults.copy().values()) or ["stalled"] * stalled

    def count(self, results: Results) -> None:
        """Add a published round."""
        self._beat = time.monotonic()
        self._labelled.inc(results.labelled)
        self._outliers.inc(results.outliers)
        self._rejected.inc(len(results.rejected))
        self._tombstones.inc(results.tombstones)
        self._totals = (self._totals[0] + results.labelled, self._totals[1] + results.outliers)

    def observe(self, model: GradientClustering, lag: Mapping[Partition, int]) -> None:
        """Bring the gauges up to date."""
        now = time.monotonic()
        while len(self._recent) > 1 and self._recent[0][0] < now - _RECENT_SECONDS:
            self._recent.popleft()
        since, labelled, outliers = self._recent[0]
        labelled, outliers = self._totals[0] - labelled, self._totals[1] - outliers
        self._recent.append((now, *self._totals))
        self._rate.set(labelled / (now - since) if labelled else 0)
        self._outlier_share.set(outliers / labelled if labelled else 0)
        for at in self._lagging - set(lag):
            self._lag.remove(*at)
        self._lagging = set(lag)
        for at, behind in lag.items():
            self._lag.labels(*at).set(behind)
        if model.n_learned:
            self._cost.set(model.cost)
        for label, cluster in model.clusters().items():
            self._weight.labels(label).set(cluster["weight"])
            self._radius.labels(label).set(cluster["radius"])
            self._generation.labels(label).set(cluster["generation"])


@contextlib.contextmanager
def serving(metrics: Metrics, host: str, port: int) -> Iterator[int]:
    """Serve /metrics and /health for the length of the block, and give the port."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 10  # frees the thread of a client that connects and says nothing

        def do_GET(self) -> None:
            path, kind = self.path.partition("?")[0], "text/plain; charset=utf-8"
            if path == "/metrics":
                status, body = 200, generate_latest(metrics.registry)
                kind = "text/plain; version=0.0.4; charset=utf-8"
            elif path == "/health":
                trouble = metrics.trouble()
                status, body = (
                    503 if trouble else 200,
                    "\n".join([*(trouble or ["ok"]), ""]).encode(),
                )
            else:
                status, body = 404, b"try /metrics or /health\n"
            self.send_response(status)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: Any) -> None:
            """Keep scrapes out of the daemon's log."""

    class Server(socketserver.ThreadingTCPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        allow_reuse_address = daemon_threads = True

        def handle_error(self, request: Any, client_address: Any) -> None:
            """A scraper that hangs up is not the daemon's fault."""

    try:
        server = Server((host, port), Handler)
    except OSError as error:
        raise OSError(f"cannot serve metrics on {host}:{port}: {error.strerror}") from error
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()
