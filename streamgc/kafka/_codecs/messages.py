"""From a message of any format to its row as JSON, and from there to its label."""

import logging
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamgc._explain.reasons import worded
from streamgc._records.fields import fold
from streamgc._records.labelling import (
    EXPLANATION,
    Labels,
    explanation_column,
    free_names,
    label_columns,
    splice,
)
from streamgc._records.objects import MAX_RECORD_BYTES, Record, check_size, decode
from streamgc.arrays import Indices
from streamgc.kafka._clients.interface import Refused
from streamgc.kafka._clients.messages import Headers, Message, Messages
from streamgc.kafka._codecs.amendments import Amendment, amend, variable_decimals
from streamgc.kafka._codecs.avro_labels import label_bytes
from streamgc.kafka._codecs.envelopes import Frame, cut_envelope, envelope_of, unwrap
from streamgc.kafka._codecs.label_fields import LABEL_NAMES
from streamgc.kafka._codecs.options import MessageFormat
from streamgc.kafka._codecs.reasons import without_values
from streamgc.kafka._codecs.registry import RegistryClient, title
from streamgc.kafka._codecs.selection import Selection, cut_json
from streamgc.kafka._codecs.wire import SCHEMA_HEADER, WriterSchema, WriterSchemas, split

log = logging.getLogger("streamgc")

_PLAIN_JSON = WriterSchema()
# Fewer messages that cannot be read may be strays, and more are the feed.
_STRAYS = 10
_ENVELOPE_NAMES = {"connect": "Kafka Connect's envelope", "debezium": "Debezium's envelope"}


class TooFewToTell(Refused):
    """The registry can read none of the first messages, but further ones may show it right."""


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
        self._names = (*LABEL_NAMES, EXPLANATION) if form.explain else LABEL_NAMES
        self._pointed_out = False
        self._kept = Selection.of(form.output_fields, change_event=form.envelope == "debezium")
        self._proven: set[str] = set()  # the topics of which the registry has read a message
        self._schemas: WriterSchemas | None = None
        if form.registry is not None:
            registry = RegistryClient(form.registry)
            self._schemas = WriterSchemas(registry, form, output_topic, stopping, option)

    def check_registry(self) -> None:
        """See that the registry, if there is one, will have us; or raise as `prepare` does."""
        if self._schemas is not None:
            self._schemas.registry.check()

    def prepare(self, messages: Messages, wanted: Sequence[str] = ()) -> None:
        """Fetch the schemas that the messages name, or raise RegistryDown or Refused.

        Until the registry has made sense of one of a topic's messages, it may be the wrong one.
        Then, if it can read none of them that it is asked about, and those are the majority, the
        feed is refused. Later on that is a message's own fault, as a stray must not stop a service.
        """
        if self._schemas is None:
            return
        firsts: dict[tuple[str, bytes], Message] = {}
        for message in messages:
            if message.value is not None and (prefix := split(message)[0]):
                firsts.setdefault((message.partition.topic, prefix), message)
        self._schemas.fetch(firsts)
        for topic in sorted({topic for topic, _ in firsts} - self._proven):
            own = [m for m in messages if m.partition.topic == topic and m.value is not None]
            self._try_registry(self._schemas, own, wanted)

    def typed_times(self, message: Message) -> frozenset[str]:
        """Name the fields of a sound message's row that its schema calls dates or times."""
        prefix, body = split(message)
        if (avro := self._writer(message, prefix, body).avro) is not None:
            return avro.times
        frame = unwrap(body, self._envelope) if self._envelope else None
        return frame.schema.times if frame and frame.schema else frozenset()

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
        extra, names = list(source), self._names
        if EXPLANATION in names:
            extra.append(_explanations(labels, frames))
        if self._avro_out:
            packed: list[bytes | None] = [None] * len(records)
            values = list(zip(*label_columns(labels), *extra, strict=True))
            for i, frame in frames.items():
                packed[i] = frame.head + label_bytes(values[i]) + frame.tail
            return packed
        if not frames:
            return splice(contents.rows, records, labels, extra, names)
        bodies, taken = list(contents.rows), list(records)
        for i, frame in frames.items():
            bodies[i] = frame.body
            if frame.schema is not None and not frame.schema.names.isdisjoint(names):
                taken[i] = dict.fromkeys(frame.schema.names) | records[i]
        packed = splice(bodies, taken, labels, extra, names)
        for i, frame in frames.items():
            body = packed[i] or b""
            body = b"{" + body[2:] if body.startswith(b"{,") else body  # no field was kept
            packed[i] = frame.around(body, free_names(names, taken[i]))
        return packed

    def _try_registry(
        self, schemas: WriterSchemas, messages: list[Message], wanted: Sequence[str]
    ) -> None:
        faults, names = [], {fold(name).partition(".")[0] for name in wanted}
        for message in messages:
            if not (prefix := split(message)[0]) or schemas.is_skipped(prefix):
                continue
            try:
                row, _ = self._unpack(message, wanted)
                found = {fold(key).partition(".")[0] for key in decode(row or b"{}", sys.maxsize)}
                if row and names and names.isdisjoint(found):
                    raise ValueError(f"by {title(prefix)}, it has none of the features")
            except ValueError as error:
                faults.append((message, prefix, str(error)))
            else:
                self._proven.add(message.partition.topic)
                return
        if 2 * len(faults) > len(messages):
            message, prefix, reason = faults[0]
            raise (Refused if len(faults) >= _STRAYS else TooFewToTell)(
                f"no message has been read with {schemas.registry.name}, and {len(faults):,} "
                f"cannot be, such as {message.partition} at offset {message.offset}: "
                f"{without_values(reason)}. Check that it is the topic's registry; or, if that "
                f"schema is a stray's, {schemas.way_past(prefix)}"
            )

    def _are_plain(self, messages: Messages, values: list[bytes]) -> bool:
        """Tell, at little cost for each message, whether every value is just its row."""
        fitting = (messages.lengths > 0) & (messages.lengths <= self._max_bytes)
        if (
            self._envelope
            or self._avro_out
            or not self._kept.is_whole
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
        writer = self._writer(message, prefix, body)
        if writer.fault is not None:
            raise ValueError(writer.fault)
        row, frame, avro = body, None, writer.avro
        amendments: Sequence[Amendment] = ()
        if avro is not None:
            row, amendments = avro.to_json(body), avro.amendments(wanted)
            check_size(row, max(self._max_bytes, MAX_RECORD_BYTES))
        elif self._avro_out:
            raise ValueError("not Avro, so it has no schema for --output-format avro to extend")
        whole = row
        if self._envelope is not None:
            if (frame := unwrap(whole, self._envelope)) is None:
                return None, None
            row = frame.body
            if frame.schema is not None:
                amendments = frame.schema.decimals
            elif avro is None:
                amendments = variable_decimals(row, wanted)
        if writer.labels is not None:
            head, tail = writer.labels.around(body)
            frame = Frame(writer.label_prefix + head, b"", tail)
        elif not self._kept.is_whole and self._envelope is not None:
            frame = unwrap(cut_envelope(whole, self._kept), self._envelope)
        elif not self._kept.is_whole:
            frame = Frame(b"", cut_json(whole, self._kept), b"")
        if amendments:
            return amend(row, amendments), frame or Frame(b"", row, b"")
        return row, frame

    def _writer(self, message: Message, prefix: bytes, body: bytes) -> WriterSchema:
        if prefix and self._schemas is not None:
            return self._schemas[message.partition.topic, prefix]
        if prefix and not (body.lstrip().startswith(b"{") and body.rstrip().endswith(b"}")):
            raise ValueError(
                f"not JSON, and seems to name {title(prefix)} of a schema registry; "
                f"for Avro, pass {self._option('schema-registry', 'URL')}"
            )
        return _PLAIN_JSON


def _explanations(labels: Labels, frames: Mapping[int, Frame]) -> list[Any]:
    """Return each outlier's reasons; as a line of text, where a Connect schema describes them."""
    column = explanation_column(labels)
    for i in labels.explanations:
        if column[i] is not None and i in frames and frames[i].schema is not None:
            column[i] = worded(column[i])
    return column


def label_headers(headers: Headers | None) -> Headers | None:
    """Return the headers that a label keeps: all but the one that names the message's schema."""
    return headers and ([header for header in headers if header[0] != SCHEMA_HEADER] or None)
