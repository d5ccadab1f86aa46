"""Requests to a Schema Registry, at whichever of its URLs answers."""

import contextlib
import email.utils
import os
import re
import time
from typing import Any, NamedTuple

import httpx2

from streamgc.kafka._clients.connection import Connection, tls_context
from streamgc.kafka._clients.interface import Refused, Unavailable
from streamgc.kafka._clients.tokens import TokenSource
from streamgc.kafka._codecs.options import SchemaRegistry, urls_of

# A daemon that is asked to stop waits for the request in hand, and shards get 6 s to stop.
_REQUEST_SECONDS = 5.0
# A wrong clock or a wrong header must not silence us for good.
_LONGEST_RETRY_SECONDS = 600.0
_MEDIA_TYPE = "application/vnd.schemaregistry.v1+json"
_BUSY = (408, 425, 429)
_HANDSHAKE = re.compile(r"SSL: \w*(CERTIFICATE|UNKNOWN_CA|HANDSHAKE_FAILURE|VERSION|RECORD_LAYER)")


class RegistryDown(ConnectionError):
    """The registry gives no usable answer, which may pass."""


class Answer(NamedTuple):
    """A status, and a JSON object, or `{}` for anything else."""

    status: int
    body: dict[str, Any]

    def __str__(self) -> str:
        words = " ".join(str(self.body.get("message", "")).split())[:200]
        return f"HTTP {self.status}: {words!r}" if words else f"HTTP {self.status}"


class RegistrySession:
    """Signs in, keeps to the URL that answered last, and leaves a busy one alone as it asks.

    Attributes
    ----------
    name
        What to call the registry in a message.
    """

    def __init__(self, registry: SchemaRegistry) -> None:
        self._urls = urls_of(registry)
        self.name = f"the schema registry at {', '.join(self._urls)}"
        self._resting: dict[str, tuple[float, RegistryDown]] = {}  # until when, and why
        self._tokens: TokenSource | None = None
        if registry.token_file is not None or registry.token_command is not None:
            file = None if registry.token_file is None else os.fspath(registry.token_file)
            self._tokens = TokenSource(file, registry.token_command)
        files = {name: value for name, value in vars(registry).items() if name.startswith("tls_")}
        accepted = {"Accept": f"{_MEDIA_TYPE}, application/json", "User-Agent": "streamgc"}
        self._client = httpx2.Client(
            auth=(registry.username, registry.password or "") if registry.username else None,
            headers=accepted | dict(registry.headers),
            verify=tls_context(Connection("registry", tls=True, **files)) or True,
            timeout=_REQUEST_SECONDS,
            # Requests come hours apart, so no connection is kept, and there is nothing to close.
            limits=httpx2.Limits(max_keepalive_connections=0),
        )

    def request(self, path: str, body: object = None) -> Answer:
        """GET a path, or POST a body to it; or raise RegistryDown or Refused."""
        faults = []
        for _ in self._urls:
            try:
                return self._ask(self._urls[0], path, body)
            except RegistryDown as fault:
                faults.append(fault)
                self._urls = [*self._urls[1:], self._urls[0]]
        raise faults[0]

    def _ask(self, url: str, path: str, body: object) -> Answer:
        if url in self._resting and time.monotonic() < self._resting[url][0]:
            raise RegistryDown(*self._resting[url][1].args)
        method, headers = ("GET", {}) if body is None else ("POST", {"Content-Type": _MEDIA_TYPE})
        headers |= self._bearer()
        try:
            response = self._client.request(method, url + path, json=body, headers=headers)
        except httpx2.RequestError as error:
            if _HANDSHAKE.search(str(error)):
                raise Refused(f"TLS with {self.name} failed: {error}") from None
            raise RegistryDown(f"{self.name} does not answer ({error!r:.200})") from None
        answer = Answer(response.status_code, _object_in(response))
        if answer.status >= 500 or answer.status in _BUSY:
            fault = RegistryDown(f"{self.name} does not answer ({answer})")
            self._resting[url] = time.monotonic() + _retry_seconds(response), fault
            raise fault
        if answer.status == 401:
            login = "token" if self._tokens else "user name and password"
            raise self._login_fault(f"{self.name} refuses us (HTTP 401); check the {login}")
        if self._tokens is not None:
            self._tokens.proven = True
        return answer

    def _bearer(self) -> dict[str, str]:
        try:
            return {"Authorization": f"Bearer {self._tokens.get().text}"} if self._tokens else {}
        except Unavailable as error:
            raise self._login_fault(f"there is no token for {self.name}: {error}") from None

    def _login_fault(self, text: str) -> OSError:
        """A source of tokens that has served before may do so again."""
        return RegistryDown(text) if self._tokens and self._tokens.proven else Refused(text)


def _object_in(response: httpx2.Response) -> dict[str, Any]:
    with contextlib.suppress(ValueError):
        if type(body := response.json()) is dict:
            return body
    return {}


def _retry_seconds(response: httpx2.Response) -> float:
    """Read `Retry-After`, which is a number of seconds or a date."""
    text, seconds = response.headers.get("Retry-After", "0"), 0.0
    with contextlib.suppress(ValueError, OverflowError):
        if text.isdecimal():
            seconds = float(text)
        else:
            seconds = email.utils.parsedate_to_datetime(text).timestamp() - time.time()
    return min(seconds, _LONGEST_RETRY_SECONDS)
