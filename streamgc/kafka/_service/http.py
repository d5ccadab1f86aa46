"""The daemon's HTTP routes: /metrics and /health."""

import contextlib
import socket
import socketserver
import threading
from collections.abc import Iterator
from http.server import BaseHTTPRequestHandler
from typing import Any

from prometheus_client import generate_latest

from streamgc.kafka._service.metrics import Metrics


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
