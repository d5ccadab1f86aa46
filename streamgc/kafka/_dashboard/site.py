"""The dashboard's two routes, and who may read them."""

import ipaddress
import secrets
import threading
import time
from collections.abc import Collection, Mapping
from typing import Any
from urllib.parse import parse_qs, urlsplit

import msgspec

from streamgc._logging import ThrottledLog
from streamgc._report.page.content import Content, Painter, Past
from streamgc._report.page.document import document, encode, policy
from streamgc._report.text import shortened
from streamgc.kafka._dashboard.allowance import Allowance
from streamgc.kafka._dashboard.monitor import DashboardMetrics, Moment
from streamgc.kafka._service.http import Response

# The share of the time that describing the model may take, however many are watching: while the
# daemon is behind, and while it keeps up. Its turns at the GIL also hold up the daemon's threads,
# which this does not count.
_PAINTING_SHARES = 0.005, 0.1
# A request waits this long for fresh content, and otherwise gets the last.
_WAIT_SECONDS = 0.5
# Without new rows the charts' time axis still moves on, this often.
_REDRAW_SECONDS = 10.0


class Site:
    """Answers for `/` and `/state.json`. Nothing that it is asked can change the daemon.

    A request must come over loopback and name loopback as its host, or name one of `hosts`.
    Otherwise a web page could read the rows, by pointing a name of its own at this machine.
    """

    def __init__(
        self, metrics: DashboardMetrics, facts: Mapping[str, Any], hosts: Collection[str]
    ) -> None:
        self._metrics = metrics
        self._hosts = {_host_name(host) or host for host in hosts}
        self._page = document({**facts, "live": True}).encode()
        self._painter, self._painting = Painter(), Allowance(*_PAINTING_SHARES)
        self._lock, self._thread = threading.Lock(), threading.Thread()
        self._painted = -1, 0.0  # that moment's count of changes, and its time
        self._latest: tuple[str, msgspec.Raw] | None = None
        self._fault: str | None = None
        self._log = ThrottledLog()
        self._headers = {
            "Content-Security-Policy": f"{policy(live=True)}; frame-ancestors 'none'",
            "Cache-Control": "no-store",
            "Cross-Origin-Resource-Policy": "same-origin",
            "X-Content-Type-Options": "nosniff",
        }

    def answer(self, target: str, host: str, peer: str) -> Response | None:
        """Answer a GET from the address `peer`, or return None if the route is not ours."""
        path, _, query = target.partition("?")
        if path not in ("/", "/state.json"):
            return None
        name = _host_name(host)
        if name not in self._hosts and not (_is_loopback(name) and _is_loopback(peer)):
            text = "the dashboard is not served under this name; see --dashboard-allow-host\n"
            return Response(403, text.encode(), headers=self._headers)
        if path == "/":
            return Response(200, self._page, "text/html; charset=utf-8", self._headers)
        version, content = self._content()
        state: dict[str, Any] = {
            "version": version,
            "status": self._metrics.status() | {"fault": self._fault},
        }
        if parse_qs(query).get("have") != [version]:
            state["content"] = content
        return Response(200, encode(state), "application/json", self._headers)

    def _content(self) -> tuple[str, msgspec.Raw]:
        """Return the latest content and its version. New content is made on one other thread."""
        metrics = self._metrics
        with self._lock:
            (changes, then), moment = self._painted, metrics.moment
            stale = changes != moment.changes or moment.at - then > _REDRAW_SECONDS
            if stale and not self._thread.is_alive() and self._painting.is_open(metrics.lag or 0):
                self._painted = moment.changes, moment.at
                self._thread = threading.Thread(target=self._paint, args=[moment], daemon=True)
                self._thread.start()
            thread = self._thread
        thread.join(_WAIT_SECONDS if self._latest else None)
        assert self._latest is not None
        return self._latest

    def _paint(self, moment: Moment) -> None:
        began = time.thread_time()
        try:
            self._publish(self._painter.content(moment.window, moment.past(), moment.captioned()))
            self._fault = None
        except Exception as error:  # a plugin's loss may raise anything, and the daemon goes on
            self._fault = f"The clusters could not be drawn: {shortened(error, 300)}"
            self._log.warn("dashboard", "the dashboard could not draw the clusters: %s", error)
            if self._latest is None:
                self._publish(Painter().content(None, Past()))
        self._painting.spend(time.thread_time() - began)

    def _publish(self, content: Content) -> None:
        encoded = encode(content | {"drawn": self._painted[1]})
        self._latest = secrets.token_hex(8), msgspec.Raw(encoded)


def _host_name(header: str) -> str:
    """Return the name in a Host header, without its port; "" if it is no such header."""
    try:
        parts = urlsplit(f"//{header}")
    except ValueError:
        return ""
    return (
        (parts.hostname or "").rstrip(".") if parts.netloc == header and "@" not in header else ""
    )


def _is_loopback(name: str) -> bool:
    try:
        address = ipaddress.ip_address(name)
    except ValueError:
        return name == "localhost"
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback
