"""The dashboard's two routes, and who may read them."""

import ipaddress
from collections.abc import Collection, Mapping
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from streamgc._report.page.document import document, encode, policy
from streamgc.kafka._dashboard.drawing import Drawings
from streamgc.kafka._dashboard.monitor import DashboardMetrics
from streamgc.kafka._service.http import Response

# Each part of the page: the name of its version in an answer, and of the one that a reader has.
_VERSIONS = {"content": ("version", "have"), "keys": ("keys_version", "have_keys")}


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
        self._drawings = Drawings()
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
        state = self._state(dict(parse_qsl(query)))
        return Response(200, encode(state), "application/json", self._headers)

    def _state(self, asked: Mapping[str, str]) -> dict[str, Any]:
        """Return the daemon's figures, and those drawings that the reader lacks."""
        metrics = self._metrics
        subjects = metrics.record.subjects(asked.get("key", ""), asked.get("find", ""))
        drawings, fault = self._drawings.latest(subjects, metrics.lag or 0)
        state: dict[str, Any] = {"status": metrics.status() | {"fault": fault}}
        for part, (version, content) in drawings.items():
            ours, theirs = _VERSIONS[part]
            state[ours] = version
            if asked.get(theirs) != version:
                state[part] = content
        return state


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
