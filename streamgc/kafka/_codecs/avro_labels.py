"""Labels in Avro: a value's own bytes, less any fields that are left out, and then ours."""

import io
from collections.abc import Callable, Sequence
from typing import Any

import fastavro

from streamgc._records.labelling import free_names
from streamgc.kafka._codecs.avro_schema import AvroSchema, Type
from streamgc.kafka._codecs.label_fields import EXPLAINED_FIELDS, LABEL_FIELDS
from streamgc.kafka._codecs.selection import Selection

_Copier = Callable[[io.BytesIO], bytes]
"""Reads a value, and returns what is kept of its bytes."""

_NAMES = [field.name for field in EXPLAINED_FIELDS]
_OURS = {
    len(fields): fastavro.parse_schema(
        {
            "type": "record",
            "name": "Label",
            "fields": [{"name": field.name, "type": field.avro} for field in fields],
        }
    )
    for fields in (LABEL_FIELDS, EXPLAINED_FIELDS)
}


def label_bytes(values: Sequence[Any]) -> bytes:
    """Encode the values of our fields. After a record's bytes, they are its last fields."""
    out = io.BytesIO()
    fastavro.schemaless_writer(out, _OURS[len(values)], dict(zip(_NAMES, values, strict=False)))
    return out.getvalue()


class AvroLabels:
    """Makes labels of the sound values of one schema. One that it cannot use is a ValueError.

    Parameters
    ----------
    title
        What to call the schema in a reason.
    inside
        The field that holds the row, if the value is an envelope.

    Attributes
    ----------
    schema
        That of a label, whose row ends with `label_bytes`.
    """

    def __init__(
        self, title: str, schema: AvroSchema, inside: str | None, kept: Selection, explain: bool
    ) -> None:
        if not schema.is_record(schema.row(inside)) or (inside and type(schema.root) is not str):
            row = f"a record in its field {inside!r}" if inside else "a record"
            raise ValueError(f"{title} cannot be extended, as it does not always hold {row}")
        self._cut = None if kept.is_whole else _copier(schema, schema.root, kept)
        schema = schema.cut(kept)
        self._start = _copier(schema, schema.up_to(inside), Selection()) if inside else None
        taken = {field["name"] for field in schema.fields(schema.row(inside))}
        ours = EXPLAINED_FIELDS if explain else LABEL_FIELDS
        names = free_names([field.name for field in ours], taken)
        # With defaults, the new schema can read whatever the old one wrote.
        more = [
            {"name": name, "type": schema.define(field.avro), "default": field.default}
            for name, field in zip(names, ours, strict=True)
        ]
        self.schema = schema.extended(inside, more)

    def around(self, body: bytes) -> tuple[bytes, bytes]:
        """Return the bytes of a value's label that come before `label_bytes`, and after."""
        body = self._cut(io.BytesIO(body)) if self._cut else body
        head = self._start(io.BytesIO(body)) if self._start else body
        return head, body[len(head) :]


def _copier(schema: AvroSchema, kind: Type, kept: Selection) -> _Copier:
    if kept.is_whole or kind == "null":
        parsed = fastavro.parse_schema(schema.for_reading(kind, times=False))

        def whole(stream: io.BytesIO) -> bytes:
            start = stream.tell()
            fastavro.schemaless_reader(stream, parsed)
            return stream.getvalue()[start : stream.tell()]

        return whole
    if type(kind) is list:
        branches = [_copier(schema, branch, kept) for branch in kind]

        def union(stream: io.BytesIO) -> bytes:
            start, index = stream.tell(), fastavro.schemaless_reader(stream, "long")
            assert type(index) is int
            return stream.getvalue()[start : stream.tell()] + branches[index](stream)

        return union
    plan = [(field["type"], schema.kept_of(field, kept)) for field in schema.fields(kind)]
    steps = [(_copier(schema, own, inner or Selection()), inner) for own, inner in plan]

    def record(stream: io.BytesIO) -> bytes:
        read = [(copy(stream), inner) for copy, inner in steps]
        return b"".join([part for part, inner in read if inner])

    return record
