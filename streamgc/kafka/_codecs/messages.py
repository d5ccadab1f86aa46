"""From a message of any format to its row as JSON, and from there to its label."""

import logging
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamgc._records.labelling import Labels, free_names, label_columns, splice
from streamgc._records.objects import MAX_RECORD_BYTES, Record, check_size
from streamgc.arrays import Indices
from streamgc.kafka._clients.interface import Refused
from streamgc.kafka._clients.messages import Headers, Message, Messages
from streamgc.kafka._codecs.amendments import Amendment, amend
from streamgc.kafka._codecs.avro import label_bytes
from streamgc.kafka._codecs.envelopes import DEBEZIUM_ROW, Frame, envelope_of, unwrap
from streamgc.kafka._codecs.label_fields import LABEL_NAMES
from streamgc.kafka._codecs.options import MessageFormat
from streamgc.kafka._codecs.registry import RegistryClient, title
from streamgc.kafka._codecs.wire import SCHEMA_HEADER, WriterSchema, WriterSchemas, split

log = logging.getLogger("streamgc")

_PLAIN_JSON = WriterSchema("JSON")
_ENVELOPE_NAMES = {"connect": "Kafka Connect's envelope", "debezium": "Debezium's envelope"}


class Contents(NamedTuple):
    """What some messages hold, by position.

    Attributes
    ----------
    rows
        Each message's row as JSON; empty for one that is in `reasons`.
    empty
        Those among `reasons` that are not at fault: tombstones, and Debezium's deletes.
    frames
        What a label is made of, where that is more or other than its row.
    """

    rows: list[bytes]
    reasons: dict[int, str]
    empty: set[int]
    frames: dict[int, Frame]

    def reject(self, i: int, reason: str) -> None:
        """Give a message a reason, unless it has one."""
        self.rows[i] = b""
        self.reasons.setdefault(i, reason)
        self.frames.pop(i, None)

    def sizes(self) -> Indices:
        """Return the bytes of each label's value, less the names and values of our fields."""
        sizes = np.fromiter(map(len, self.rows), np.int64, len(self.rows))
        for i, frame in self.frames.items():
            sizes[i] = frame.size
        return sizes


class MessageCodec:
    """Unpacks messages, and packs their labels. Messages go through `prepare` first.

    Parameters
    ----------
    output_topic
        Where labels go, which names the subject of their schemas.
    option
        How the user spells an option, given its name and a value.
    """

    def __init__(
        self,
        form: MessageFormat,
        max_bytes: int = MAX_RECORD_BYTES,
        output_topic: str = "",
        stopping: Callable[[], bool] = lambda: False,
        option: Callable[[str, str], str] = lambda name, value: f"--{name} {value}",
    ) -> None:
        self._envelope, self._avro_out = form.envelope, form.output == "avro"
        self._max_bytes, self._option = max_bytes, option
        self._pointed_out = False
        self._schemas: WriterSchemas | None = None
        if form.registry is not None:
            inside = DEBEZIUM_ROW if form.envelope == "debezium" else None
            subject = f"{output_topic}-value" if self._avro_out else None
            self._schemas = WriterSchemas(RegistryClient(form.registry), inside, subject, stopping)

    def check_registry(self) -> None:
        """See that the registry, if there is one, will have us; or raise as `prepare` does."""
        if self._schemas is not None:
            self._schemas.registry.check()

    def prepare(self, messages: Messages, *, first: bool = False) -> None:
        """Fetch the schemas that the messages name, or raise RegistryDown or Refused.

        If they are the `first` of a feed and most are Protobuf, the feed is refused. Later on that
        is a message's own fault, as one stray must not stop a service.
        """
        if self._schemas is None:
            return
        prefixes = [split(m)[0] for m in messages if m.value is not None]
        self._schemas.fetch([prefix for prefix in dict.fromkeys(prefixes) if prefix])
        if first:
            schemas = (self._schemas[prefix] for prefix in prefixes if prefix)
            faults = [schema.fault for schema in schemas if schema.kind == "PROTOBUF"]
            if 2 * len(faults) > len(prefixes):
                raise Refused(f"the input cannot be read: {faults[0]}")

    def unpack(self, messages: Messages, wanted: Sequence[str] = ()) -> Contents:
        """Find each message's row. The `wanted` fields keep their names where a schema can tell."""
        contents = Contents(messages.values.tolist(), {}, set(), {})
        if not self._are_plain(messages, contents.rows):
            for i, message in enumerate(messages):
                try:
                    row, frame = self._unpack(message, wanted)
                except ValueError as error:
                    contents.reject(i, str(error))
                    continue
                if row is None:
                    contents.reject(i, "has no row")
                    contents.empty.add(i)
                else:
                    contents.rows[i] = row
                    if frame is not None:
                        contents.frames[i] = frame
        return contents

    def point_out_envelope(self, record: Record) -> None:
        """Warn, once, if what we take for a row is an envelope."""
        if not self._pointed_out and (envelope := envelope_of(record)):
            self._pointed_out = True
            log.warning(
                "the messages seem to be in %s; pass %s to read the rows inside",
                *(_ENVELOPE_NAMES[envelope], self._option("envelope", envelope)),
            )

    def pack(
        self,
        contents: Contents,
        records: Sequence[Record],
        labels: Labels,
        source: Sequence[Sequence[Any]],
    ) -> list[bytes | None]:
        """Make each label's value; None for a rejected message.

        `records` are the decoded rows, and `source` has the topics, partitions and offsets.
        """
        frames = {i: frame for i, frame in contents.frames.items() if i not in labels.reasons}
        if self._avro_out:
            packed: list[bytes | None] = [None] * len(records)
            values = list(zip(*label_columns(labels), *source, strict=True))
            for i, frame in frames.items():
                packed[i] = frame.head + label_bytes(values[i]) + frame.tail
            return packed
        if not frames:
            return splice(contents.rows, records, labels, source, LABEL_NAMES)
        bodies, taken = list(contents.rows), list(records)
        for i, frame in frames.items():
            bodies[i] = frame.body
            if frame.schema is not None and not frame.schema.names.isdisjoint(LABEL_NAMES):
                taken[i] = dict.fromkeys(frame.schema.names) | records[i]
        packed = splice(bodies, taken, labels, source, LABEL_NAMES)
        for i, frame in frames.items():
            packed[i] = frame.around(packed[i] or b"", free_names(LABEL_NAMES, taken[i]))
        return packed

    def _are_plain(self, messages: Messages, values: list[bytes]) -> bool:
        """Tell, at little cost for each message, whether every value is just its row."""
        fitting = (messages.lengths > 0) & (messages.lengths <= self._max_bytes)
        if (
            self._envelope
            or self._avro_out
            or not fitting.all()
            or min(values, default=b"") < b"\2"
        ):
            return False
        headers = filter(None, messages.headers.tolist())
        return SCHEMA_HEADER not in {name for own in headers for name, _ in own}

    def _unpack(self, message: Message, wanted: Sequence[str]) -> tuple[bytes | None, Frame | None]:
        if message.value is None:
            return None, None
        check_size(message.value, self._max_bytes)
        prefix, body = split(message)
        writer = self._writer(prefix, body)
        if writer.fault is not None:
            raise ValueError(writer.fault)
        row, frame, avro = body, None, writer.avro
        amendments: Sequence[Amendment] = ()
        if avro is not None:
            row, amendments = avro.to_json(body), avro.amendments(wanted)
            check_size(row, max(self._max_bytes, MAX_RECORD_BYTES))
        elif self._avro_out:
            raise ValueError("not Avro, so it has no schema for --output-format avro to extend")
        if self._envelope is not None:
            if (frame := unwrap(row, self._envelope)) is None:
                return None, None
            row, amendments = frame.body, frame.schema.decimals if frame.schema else amendments
        if avro is not None and writer.label_prefix is not None:
            end = avro.end_of_row(body)
            frame = Frame(writer.label_prefix + body[:end], b"", body[end:])
        if amendments:
            return amend(row, amendments), frame or Frame(b"", row, b"")
        return row, frame

    def _writer(self, prefix: bytes, body: bytes) -> WriterSchema:
        if prefix and self._schemas is not None:
            return self._schemas[prefix]
        if prefix and not (body.lstrip().startswith(b"{") and body.rstrip().endswith(b"}")):
            raise ValueError(
                f"not JSON, and seems to name {title(prefix)} of a schema registry; "
                f"for Avro, pass {self._option('schema-registry', 'URL')}"
            )
        return _PLAIN_JSON


def label_headers(headers: Headers | None) -> Headers | None:
    """Return the headers that a label keeps: all but the one that names the message's schema."""
    return headers and ([header for header in headers if header[0] != SCHEMA_HEADER] or None)
