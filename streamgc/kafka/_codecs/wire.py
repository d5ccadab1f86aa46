"""The Schema Registry's wire format: which schema wrote a message, and what reads it."""

import dataclasses
import logging
import math
import time
from collections.abc import Callable, Mapping

from streamgc.kafka._clients.interface import Refused
from streamgc.kafka._clients.messages import Message
from streamgc.kafka._codecs.avro import AvroReader
from streamgc.kafka._codecs.avro_labels import AvroLabels
from streamgc.kafka._codecs.envelopes import DEBEZIUM_ROW
from streamgc.kafka._codecs.options import MessageFormat
from streamgc.kafka._codecs.registry import Registered, RegistryClient, identifier, title
from streamgc.kafka._codecs.registry_http import RegistryDown
from streamgc.kafka._codecs.selection import Selection

log = logging.getLogger("streamgc")

SCHEMA_HEADER = "__value_schema_id"
# By its first byte: 0 is followed by an id, and 1 by a GUID.
_PREFIX_BYTES = {b"\0": 5, b"\1": 17}
# A schema that was registered a moment ago may not have reached the node that we ask.
_REPLICATION_SECONDS = 1.0
# But a topic that keeps bringing unknown ids must not be held up by that at every round.
_PATIENT_EVERY_SECONDS = 10.0

_Key = tuple[str, bytes]
"""A topic, and a prefix that its messages have."""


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
    labels, label_prefix
        If their labels are Avro: what makes those, and what each begins with.
    """

    fault: str | None = None
    avro: AvroReader | None = None
    labels: AvroLabels | None = None
    label_prefix: bytes = b""


class WriterSchemas:
    """The schemas that messages have named, each fetched once for each topic.

    Parameters
    ----------
    output_topic
        Names the subject under which the schemas of labels are registered, if those are Avro.
    option
        How the user spells an option, given its name and a value.
    """

    def __init__(
        self, registry: RegistryClient, form: MessageFormat, output_topic: str,
        stopping: Callable[[], bool], option: Callable[[str, str], str],
    ) -> None:  # fmt: skip
        self.registry = registry
        self._inside = DEBEZIUM_ROW if form.envelope == "debezium" else None
        self._subject = f"{output_topic}-value" if form.output == "avro" else None
        self._kept = Selection.of(form.output_fields, change_event=self._inside is not None)
        self._explain = form.explain
        self._skipped = {name.lower() for name in form.skipped}
        self._stopping, self._option = stopping, option
        self._known: dict[_Key, WriterSchema] = {}
        self._patient_at = -math.inf

    def __getitem__(self, key: _Key) -> WriterSchema:
        """Return a schema that has been through `fetch`."""
        if known := self._known.get(key):
            return known
        why = "is skipped" if self.is_skipped(key[1]) else "the registry does not have"
        return WriterSchema(f"names {title(key[1])}, which {why}")

    def is_skipped(self, prefix: bytes) -> bool:
        """Tell whether the user has given up on a schema."""
        return str(identifier(prefix)) in self._skipped

    def way_past(self, prefix: bytes) -> str:
        """Say how to give up on a schema."""
        return (
            f"to reject its messages, pass {self._option('skip-schema', str(identifier(prefix)))}"
        )

    def fetch(self, firsts: Mapping[_Key, Message]) -> None:
        """Get ready for messages like these, or raise RegistryDown or Refused, naming one."""
        if self._look_up(firsts) and time.monotonic() >= self._patient_at:
            time.sleep(_REPLICATION_SECONDS)
            self._look_up(firsts)
            self._patient_at = time.monotonic() + _PATIENT_EVERY_SECONDS

    def _look_up(self, firsts: Mapping[_Key, Message]) -> bool:
        """Return whether the registry lacks any."""
        keys = [key for key in firsts if key not in self._known and not self.is_skipped(key[1])]
        for i, (topic, prefix) in enumerate(keys):
            if i and self._stopping():
                raise RegistryDown("we were asked to stop before the registry had answered")
            try:
                if (found := self.registry.look_up(prefix, f"{topic}-value")) is not None:
                    self._known[topic, prefix] = self._writer_schema(title(prefix), found)
            except (RegistryDown, Refused) as error:
                message = firsts[topic, prefix]
                raise type(error)(
                    f"{message.partition} at offset {message.offset} needs {title(prefix)}, but "
                    f"{error}. If that schema alone is at fault: {self.way_past(prefix)}"
                ) from None
        return any(key not in self._known for key in keys)

    def _writer_schema(self, name: str, found: Registered) -> WriterSchema:
        if found.kind == "JSON":
            return WriterSchema()
        if found.kind != "AVRO":
            kind = found.kind.title()
            return WriterSchema(f"{name} is {kind}, and only Avro and JSON Schema can be read")
        try:
            avro = AvroReader(name, found.texts, self._inside)
            if self._subject is None:
                return WriterSchema(avro=avro)
            labels = AvroLabels(name, avro.schema, self._inside, self._kept, self._explain)
        except ValueError as error:
            return WriterSchema(str(error))
        prefix = self.registry.register(self._subject, labels.schema)
        log.info("labels of %s have %s, under subject %r", name, title(prefix), self._subject)
        return WriterSchema(avro=avro, labels=labels, label_prefix=prefix)
