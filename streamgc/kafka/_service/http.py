"""The daemon's HTTP routes: /metrics, /health, /live and /ready, and those of a dashboard."""

import contextlib
import logging
import socket
import socketserver
import threading
from collections.abc import Iterator, Mapping
from http.server import BaseHTTPRequestHandler
from typing import Any, NamedTuple, Protocol

from prometheus_client import generate_latest

from streamgc.kafka._service.metrics import Metrics

log = logging.getLogger("streamgc")


class Response(NamedTuple):
    """The answer to a request."""

    status: int
    body: bytes
    kind: str = "text/plain; charset=utf-8"
    headers: Mapping[str, str] = {}


class Routes(Protocol):
    """Further routes."""

    def answer(self, target: str, host: str, peer: str) -> Response | None:
        """Answer a GET from the address `peer`, or return None if the route is another's."""


def _answer(metrics: Metrics, path: str) -> Response:
    if path == "/metrics":
        kind = "text/plain; version=0.0.4; charset=utf-8"
        return Response(200, generate_latest(metrics.registry), kind)
    checks = {"/health": metrics.trouble, "/live": metrics.stall, "/ready": metrics.hindrances}
    if path in checks:
        trouble = checks[path]()
        return Response(503 if trouble else 200, "\n".join([*(trouble or ["ok"]), ""]).encode())
    return Response(404, b"try /metrics, /health, /live or /ready; with --dashboard, also /\n")


@contextlib.contextmanager
def serving(
    metrics: Metrics, host: str, port: int, dashboard: Routes | None = None
) -> Iterator[int]:
    """Serve the routes for the length of the block, and give the port."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 10  # frees the thread of a client that connects and says nothing

        def do_GET(self) -> None:
            asked = self.path, self.headers.get("Host", ""), self.client_address[0]
            found = dashboard.answer(*asked) if dashboard else None
            status, body, kind, headers = found or _answer(metrics, self.path.partition("?")[0])
            self.send_response(status)
            for name, value in {"Content-Type": kind, **headers}.items():
                self.send_header(name, value)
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
        if dashboard:
            name = {"0.0.0.0": "127.0.0.1", "::": "[::1]"}.get(
                host, f"[{host}]" if ":" in host else host
            )
            log.info("the dashboard is at http://%s:%d/", name, server.server_address[1])
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()
