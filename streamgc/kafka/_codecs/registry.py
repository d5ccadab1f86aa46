"""The two things that we ask of a Schema Registry: to look a schema up, and to register one."""

import json
import re
import urllib.parse
import uuid
from typing import Any, NamedTuple

from streamgc.kafka._clients.interface import Refused
from streamgc.kafka._codecs.options import SchemaRegistry
from streamgc.kafka._codecs.registry_http import RegistryDown, RegistrySession

# No registry has got to this id, so each answers in the words that only a registry uses.
_PROBE = "/schemas/ids/2147483647"
_NOT_FOUND = range(40400, 40500)
# How the subjects of any context but the default one begin, as in ":.staging:orders-value".
_CONTEXT = re.compile(r":\.[^:]*:")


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
    return f"schema {identifier(prefix)}"


def identifier(prefix: bytes) -> int | uuid.UUID:
    """Return the id or the GUID in a message's prefix."""
    return uuid.UUID(bytes=prefix[1:]) if prefix[0] else int.from_bytes(prefix[1:])


class RegistryClient:
    """Speaks Confluent's API. Any call may raise RegistryDown or Refused."""

    def __init__(self, registry: SchemaRegistry) -> None:
        self._session = RegistrySession(registry)
        self.name = self._session.name

    def check(self) -> None:
        """Refuse a wrong URL, certificate or password now, and not at the first message."""
        try:
            self._probe()
        except _NoRegistry as error:
            raise Refused(f"{error}; check the path of its URL") from None

    def look_up(self, prefix: bytes, subject: str) -> Registered | None:
        """Return the schema that a message's prefix stands for, if the registry has it.

        Each context numbers its own schemas. The registry takes an id from the one in which
        `subject` has it, and failing that from the default context.
        """
        if prefix[0]:
            found = self._get(f"/schemas/guids/{identifier(prefix)}")
        else:
            found = self._get(f"/schemas/ids/{identifier(prefix)}?subject={_quoted(subject)}")
        if found is None:
            return None
        kind = found.get("schemaType") or "AVRO"
        texts = self._with_references(found, set()) if kind == "AVRO" else [found["schema"]]
        return Registered(kind, texts)

    def register(self, subject: str, avro_schema: object) -> bytes:
        """Register an Avro schema, unless the subject has it. Return the prefix of its messages."""
        path = f"/subjects/{_quoted(subject)}/versions"
        status, body = answer = self._session.request(path, {"schema": json.dumps(avro_schema)})
        if status == 200 and type(body.get("id")) is int:
            return b"\0" + int.to_bytes(body["id"], 4)
        if status in (200, 404) and body.get("error_code") not in _NOT_FOUND:
            raise self._no_registry(status)
        way_out = "; set the subject's compatibility to NONE, or use another --output-topic"
        raise Refused(
            f"{self.name} will not take the labels' schema under subject {subject!r} "
            f"({answer}){way_out if status == 409 else ''}"
        )

    def _with_references(self, found: dict[str, Any], seen: set[str]) -> list[str]:
        texts, context = [], _CONTEXT.match(str(found.get("subject")))
        for reference in found.get("references") or ():
            subject, version = str(reference["subject"]), reference["version"]
            if context and not _CONTEXT.match(subject):
                subject = context[0] + subject
            path = f"/subjects/{_quoted(subject)}/versions/{_quoted(version)}?deleted=true"
            if path not in seen:
                seen.add(path)
                # A registry lets nothing be deleted that is referred to, so this one is lagging.
                if (other := self._get(path)) is None:
                    raise RegistryDown(
                        f"{self.name} lacks version {version} of {subject!r}, which it refers to"
                    )
                texts += self._with_references(other, seen)
        return [*texts, found["schema"]]

    def _get(self, path: str) -> dict[str, Any] | None:
        status, body = answer = self._session.request(path)
        if status == 404:
            if body.get("error_code") not in _NOT_FOUND:
                self._probe()  # to tell a route that it lacks from a proxy with nothing behind it
            return None
        if status != 200:
            raise Refused(f"{self.name} refuses {path} ({answer})")
        if type(body.get("schema")) is not str:
            raise self._no_registry(status)
        return body

    def _probe(self) -> None:
        status, body = self._session.request(_PROBE)
        # Access rules may hide even the absence of a schema.
        if not (status == 403 or body.get("error_code") in _NOT_FOUND or "schema" in body):
            raise self._no_registry(status)

    def _no_registry(self, status: int) -> _NoRegistry:
        return _NoRegistry(f"{self.name} answers, but not as a registry does (HTTP {status})")


def _quoted(part: object) -> str:
    return urllib.parse.quote(str(part), safe="")
