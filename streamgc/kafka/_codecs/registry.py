"""The two things that we ask of a Schema Registry: to look a schema up, and to register one."""

import base64
import contextlib
import functools
import http.client
import json
import re
import ssl
import urllib.parse
import uuid
from collections.abc import Callable
from typing import Any, NamedTuple

from streamgc.kafka._clients.connection import Connection, tls_context
from streamgc.kafka._clients.interface import Refused
from streamgc.kafka._codecs.options import SchemaRegistry

# A daemon that is asked to stop waits for the request in hand, and shards get 6 s to stop.
_REQUEST_SECONDS = 5.0
_MEDIA_TYPE = "application/vnd.schemaregistry.v1+json"
# No registry has got to this id, so each answers in the words that only a registry uses.
_PROBE = "/schemas/ids/2147483647"
_NOT_FOUND = range(40400, 40500)
_BUSY = (408, 425, 429)
_HANDSHAKE = re.compile("CERTIFICATE|UNKNOWN_CA|HANDSHAKE_FAILURE|VERSION|RECORD_LAYER")


class RegistryDown(ConnectionError):
    """The registry gives no usable answer, which may pass."""


class _NoRegistry(RegistryDown):
    """Something else answers at the URL, as a proxy does while the registry is away."""


class Registered(NamedTuple):
    """A schema: AVRO, JSON or PROTOBUF. For Avro, those that it refers to come first in `texts`."""

    kind: str
    texts: list[str]


def title(prefix: bytes) -> str:
    """Name the schema that a message's prefix stands for.

    >>> title(bytes([0, 0, 0, 1, 2]))
    'schema 258'
    """
    return f"schema {_identifier(prefix)}"


def _identifier(prefix: bytes) -> int | uuid.UUID:
    return uuid.UUID(bytes=prefix[1:]) if prefix[0] else int.from_bytes(prefix[1:])


class RegistryClient:
    """Speaks Confluent's API. Any call may raise RegistryDown or Refused."""

    def __init__(self, registry: SchemaRegistry) -> None:
        url = urllib.parse.urlsplit(registry.url)
        self._name = f"the schema registry at {registry.url}"
        self._base = url.path.rstrip("/")
        self._headers = {"Accept": f"{_MEDIA_TYPE}, application/json", "User-Agent": "streamgc"}
        if registry.username is not None:
            login = base64.b64encode(f"{registry.username}:{registry.password}".encode())
            self._headers["Authorization"] = f"Basic {login.decode()}"
        kind: Callable[..., http.client.HTTPConnection] = http.client.HTTPConnection
        if url.scheme == "https":
            files = {name: value for name, value in vars(registry).items() if "tls_" in name}
            context = tls_context(Connection("registry", tls=True, **files))
            kind = functools.partial(http.client.HTTPSConnection, context=context)
        self._connect = functools.partial(kind, url.netloc, timeout=_REQUEST_SECONDS)

    def check(self) -> None:
        """Refuse a wrong URL, certificate or password now, and not at the first message."""
        try:
            self._probe()
        except _NoRegistry as error:
            raise Refused(f"{error}; check the path of its URL") from None

    def look_up(self, prefix: bytes) -> Registered | None:
        """Return the schema that a message's prefix stands for, if the registry has it."""
        found = self._get(f"/schemas/{'guids' if prefix[0] else 'ids'}/{_identifier(prefix)}")
        if found is None:
            return None
        kind = found.get("schemaType") or "AVRO"
        texts = self._with_references(found, set()) if kind == "AVRO" else [found["schema"]]
        return Registered(kind, texts)

    def register(self, subject: str, avro_schema: object) -> bytes:
        """Register an Avro schema, unless the subject has it. Return the prefix of its messages."""
        path = f"/subjects/{_quoted(subject)}/versions"
        status, answer = self._request(path, {"schema": json.dumps(avro_schema)})
        if status == 200 and type(answer.get("id")) is int:
            return b"\0" + int.to_bytes(answer["id"], 4)
        if status in (200, 404) and answer.get("error_code") not in _NOT_FOUND:
            raise self._no_registry(status)
        way_out = "; set the subject's compatibility to NONE, or use another --output-topic"
        raise Refused(
            f"{self._name} will not take the labels' schema under subject {subject!r} "
            f"({_cause(status, answer)}){way_out if status == 409 else ''}"
        )

    def _with_references(self, found: dict[str, Any], seen: set[str]) -> list[str]:
        texts = []
        for reference in found.get("references") or ():
            subject, version = _quoted(reference["subject"]), _quoted(reference["version"])
            path = f"/subjects/{subject}/versions/{version}?deleted=true"
            if path not in seen:
                seen.add(path)
                # If it is gone, reading the schema will name the type that it lacks.
                if (other := self._get(path)) is not None:
                    texts += self._with_references(other, seen)
        return [*texts, found["schema"]]

    def _get(self, path: str) -> dict[str, Any] | None:
        status, answer = self._request(path)
        if status == 404:
            if answer.get("error_code") not in _NOT_FOUND:
                self._probe()  # to tell a route that it lacks from a proxy with nothing behind it
            return None
        if status != 200:
            raise Refused(f"{self._name} refuses {path} ({_cause(status, answer)})")
        if type(answer.get("schema")) is not str:
            raise self._no_registry(status)
        return answer

    def _probe(self) -> None:
        status, answer = self._request(_PROBE)
        # Access rules may hide even the absence of a schema.
        if not (status == 403 or answer.get("error_code") in _NOT_FOUND or "schema" in answer):
            raise self._no_registry(status)

    def _no_registry(self, status: int) -> _NoRegistry:
        return _NoRegistry(f"{self._name} answers, but not as a registry does (HTTP {status})")

    def _request(self, path: str, body: object = None) -> tuple[int, dict[str, Any]]:
        """GET a path, or POST a body to it. An answer that is no JSON object stands as `{}`."""
        method, text, headers = "GET", None, self._headers
        if body is not None:
            method, text = "POST", json.dumps(body)
            headers = headers | {"Content-Type": _MEDIA_TYPE}
        try:
            with contextlib.closing(self._connect()) as connection:
                connection.request(method, self._base + path, text, headers)
                response = connection.getresponse()
                status, content = response.status, response.read()
        except (OSError, http.client.HTTPException) as error:
            if isinstance(error, ssl.SSLError) and _HANDSHAKE.search(error.reason or ""):
                raise Refused(f"TLS with {self._name} failed: {error}") from None
            raise RegistryDown(f"{self._name} does not answer ({error!r:.200})") from None
        try:
            answer = json.loads(content)
        except ValueError:
            answer = None
        answer = answer if type(answer) is dict else {}
        if status >= 500 or status in _BUSY:
            raise RegistryDown(f"{self._name} does not answer ({_cause(status, answer)})")
        if status == 401:
            raise Refused(f"{self._name} refuses us (HTTP 401); check the user name and password")
        return status, answer


def _quoted(part: object) -> str:
    return urllib.parse.quote(str(part), safe="")


def _cause(status: int, answer: dict[str, Any]) -> str:
    words = " ".join(str(answer.get("message", "")).split())[:200]
    return f"HTTP {status}: {words!r}" if words else f"HTTP {status}"
