"""The Schema Registry's wire format: which schema wrote a message, and what reads it."""

import dataclasses
import logging
import math
import time
from collections.abc import Callable, Collection

from streamgc.kafka._clients.messages import Message
from streamgc.kafka._codecs.avro import AvroReader
from streamgc.kafka._codecs.registry import Registered, RegistryClient, RegistryDown, title

log = logging.getLogger("streamgc")

SCHEMA_HEADER = "__value_schema_id"
# By its first byte: 0 is followed by an id, and 1 by a GUID.
_PREFIX_BYTES = {b"\0": 5, b"\1": 17}
# A schema that was registered a moment ago may not have reached the node that we ask.
_REPLICATION_SECONDS = 1.0
# But a topic that keeps bringing unknown ids must not be held up by that at every round.
_PATIENT_EVERY_SECONDS = 10.0


def split(message: Message) -> tuple[bytes, bytes]:
    """Return the prefix that names a message's schema, if it has one, and the rest of its value."""
    value = message.value or b""
    for name, prefix in reversed(message.headers or ()):
        if (
            name == SCHEMA_HEADER
            and prefix
            and len(prefix) >= _PREFIX_BYTES.get(prefix[:1], math.inf)
        ):
            return prefix[: _PREFIX_BYTES[prefix[:1]]], value
    size = _PREFIX_BYTES.get(value[:1], 0)
    return (value[:size], value[size:]) if len(value) >= size else (b"", value)


@dataclasses.dataclass
class WriterSchema:
    """What we can do with the messages of one schema.

    Attributes
    ----------
    fault
        Why they are rejected, if they are.
    avro
        None if they are JSON.
    label_prefix
        What their labels begin with, once the extended schema is registered.
    """

    kind: str
    fault: str | None = None
    avro: AvroReader | None = None
    label_prefix: bytes | None = None


class WriterSchemas:
    """The schemas that messages have named, each fetched once.

    Parameters
    ----------
    inside
        The field that holds the row, if the values are envelopes.
    subject
        Where to register the schemas of labels, if those are Avro.
    """

    def __init__(
        self,
        registry: RegistryClient,
        inside: str | None,
        subject: str | None,
        stopping: Callable[[], bool],
    ) -> None:
        self.registry = registry
        self._inside, self._subject, self._stopping = inside, subject, stopping
        self._known: dict[bytes, WriterSchema] = {}
        self._patient_at = -math.inf

    def __getitem__(self, prefix: bytes) -> WriterSchema:
        """Return a schema that has been through `fetch`."""
        known = self._known.get(prefix)
        return known or WriterSchema("", f"names {title(prefix)}, which the registry does not have")

    def fetch(self, prefixes: Collection[bytes]) -> None:
        """Get ready for messages with these prefixes, or raise RegistryDown or Refused."""
        absent = self._look_up(prefixes)
        if absent and time.monotonic() >= self._patient_at:
            time.sleep(_REPLICATION_SECONDS)
            self._look_up(absent)
            self._patient_at = time.monotonic() + _PATIENT_EVERY_SECONDS

    def _look_up(self, prefixes: Collection[bytes]) -> list[bytes]:
        """Return those that the registry does not have."""
        for i, prefix in enumerate([each for each in prefixes if each not in self._known]):
            if i and self._stopping():
                raise RegistryDown("we were asked to stop before the registry had answered")
            if (found := self.registry.look_up(prefix)) is not None:
                self._known[prefix] = self._writer_schema(title(prefix), found)
        return [prefix for prefix in prefixes if prefix not in self._known]

    def _writer_schema(self, name: str, found: Registered) -> WriterSchema:
        if found.kind == "JSON":
            return WriterSchema(found.kind)
        if found.kind != "AVRO":
            fault = f"{name} is {found.kind.title()}, and only Avro and JSON Schema can be read"
            return WriterSchema(found.kind, fault)
        try:
            avro = AvroReader(name, found.texts, self._inside)
            if self._subject is None:
                return WriterSchema(found.kind, avro=avro)
            extended = avro.labelled_schema()
        except ValueError as error:
            return WriterSchema(found.kind, str(error))
        prefix = self.registry.register(self._subject, extended)
        log.info("labels of %s have %s, under subject %r", name, title(prefix), self._subject)
        return WriterSchema(found.kind, avro=avro, label_prefix=prefix)
