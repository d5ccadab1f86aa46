"""The JSON envelopes of Kafka Connect and Debezium: find the row, and put it back labelled."""

import functools
import json
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec

from streamgc._records import objects
from streamgc._records.labelling import free_names
from streamgc.kafka._codecs.amendments import VARIABLE_DECIMAL, DecimalCell
from streamgc.kafka._codecs.label_fields import EXPLAINED_FIELDS, LABEL_NAMES
from streamgc.kafka._codecs.selection import Selection, cut_json

DEBEZIUM_ROW = "after"
_DECIMAL = "org.apache.kafka.connect.data.Decimal"
_TIMES = (
    "io.debezium.time.",
    *(f"org.apache.kafka.connect.data.{name}" for name in ("Date", "Time", "Timestamp")),
)
# Debezium names these among its times, but they are amounts.
_DURATIONS = ("Duration", "Interval")
# No JSON text has this byte, so it marks the row's place in an envelope.
_HOLE = b"\0"
# What our fields' names may grow by, if the row has them already.
_RENAMED_BYTES = 200

_Cell = tuple[tuple[str, ...], dict[str, Any]]
"""The path of a field, and its schema."""

_parts = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode
_encode = msgspec.json.Encoder().encode


class ConnectSchema:
    """The `schema` of a Connect envelope, whose row is the payload or its field `inside`."""

    def __init__(self, text: bytes, inside: str | None) -> None:
        self._text, self._inside = text, inside
        self._extended: dict[tuple[str, ...], bytes] = {}
        try:
            row = self._rows(objects.decode(text, len(text)))[0]
            self.names = frozenset(field["field"] for field in row["fields"])
            cells = list(_cells(row, ()))
            self.decimals = list(_decimals(cells))
            self.times = frozenset(
                ".".join(at) for at, f in cells if is_connect_time(f.get("name"))
            )
            self.size = len(self.extended(free_names(LABEL_NAMES, self.names))) + _RENAMED_BYTES
        except (LookupError, TypeError, AttributeError, ValueError):
            what = f"a struct in its field {inside!r}" if inside else "a struct"
            raise ValueError(f"the envelope's schema does not describe {what}") from None

    def extended(self, names: tuple[str, ...]) -> bytes:
        """Return the schema with as many of our fields added as there are names."""
        if names not in self._extended:
            schema = json.loads(self._text)
            for row in self._rows(schema):
                row["fields"] += [
                    {"type": field.connect, "optional": True, "field": name}
                    for name, field in zip(names, EXPLAINED_FIELDS, strict=False)
                ]
            self._extended = {names: json.dumps(schema, separators=(",", ":")).encode()}
        return self._extended[names]

    def _rows(self, schema: dict[str, Any]) -> list[dict[str, Any]]:
        """Find the row's struct, and then any that has its name and so must stay like it."""
        if self._inside is None:
            return [schema]
        row = {field["field"]: field for field in schema["fields"]}[self._inside]
        name = row.get("name")
        return [
            row,
            *(f for f in schema["fields"] if f is not row and name and f.get("name") == name),
        ]


_connect_schema = functools.lru_cache(maxsize=64)(ConnectSchema)


class Frame(msgspec.Struct, gc=False):
    """What a label is made of: `head`, then `body` with our fields, then `tail`.

    With a Connect `schema`, that text is the envelope's payload.
    """

    head: bytes
    body: bytes
    tail: bytes
    schema: ConnectSchema | None = None

    @property
    def size(self) -> int:
        """The label's size, but for the values and names of our fields."""
        own = len(self.head) + len(self.body) + len(self.tail)
        return own + (self.schema.size if self.schema else 0)

    def around(self, labelled: bytes, names: tuple[str, ...]) -> bytes:
        """Return the whole label, given the body with our fields under these names."""
        if self.schema is None:
            return self.head + labelled + self.tail
        parts = (self.schema.extended(names), self.head, labelled, self.tail)
        return b'{"schema":%b,"payload":%b%b%b}' % parts


def unwrap(text: bytes, envelope: str) -> Frame | None:
    """Find the row in an envelope, or raise ValueError. A delete has none."""
    inside = DEBEZIUM_ROW if envelope == "debezium" else None
    parts, schema = _split(text), None
    if parts.keys() == {"schema", "payload"}:
        schema, text = bytes(parts["schema"]), bytes(parts["payload"])
        if text == b"null":
            return None
        parts = _split(text) if inside else {}
    elif inside is None:
        raise ValueError("not a Connect envelope, which has just the fields 'schema' and 'payload'")
    head = tail = b""
    if inside is not None:
        if "op" not in parts:
            raise ValueError("not a Debezium change event, which has the field 'op'")
        text = bytes(parts.get(inside, b"null"))
        if text == b"null":
            return None
        head, tail = _encode(parts | {inside: msgspec.Raw(_HOLE)}).split(_HOLE)
    if not text.startswith(b"{"):
        raise ValueError(f"the envelope's {inside or 'payload'!r} is not a JSON object")
    if schema == b"null":
        return Frame(b'{"schema":null,"payload":' + head, text, tail + b"}")
    return Frame(head, text, tail, None if schema is None else _connect_schema(schema, inside))


def cut_envelope(text: bytes, kept: Selection) -> bytes:
    """Cut down the rows in an envelope that `unwrap` takes, and their schema with them."""
    parts = _split(text)
    if parts.keys() != {"schema", "payload"}:
        return cut_json(text, kept)
    cut = _cut_schema(bytes(parts["schema"]), kept), cut_json(bytes(parts["payload"]), kept)
    return b'{"schema":%b,"payload":%b}' % cut


@functools.lru_cache(maxsize=64)
def _cut_schema(text: bytes, kept: Selection) -> bytes:
    def cut(struct: dict[str, Any], kept: Selection) -> dict[str, Any]:
        fields = []
        for field in struct["fields"]:
            if (inner := kept.inside(field["field"])) and inner.is_whole:
                fields.append(field)
            elif inner and field["type"] == "struct":
                fields.append(cut(field, inner))
        return {key: v for key, v in struct.items() if key != "default"} | {"fields": fields}

    try:
        schema = json.loads(text)
        return json.dumps(schema and cut(schema, kept), separators=(",", ":")).encode()
    except (LookupError, TypeError):
        raise ValueError("the envelope's schema does not describe its rows") from None


def is_connect_time(name: object) -> bool:
    """Tell whether the name of a Connect schema is that of a date or a time."""
    return type(name) is str and name.startswith(_TIMES) and not name.endswith(_DURATIONS)


def envelope_of(record: objects.Record) -> str | None:
    """Name the envelope that a record seems to be."""
    wrapped = record.keys() == {"schema", "payload"} and type(record["payload"]) is dict
    inner = record["payload"] if wrapped else record
    if inner.keys() >= {"op", "source", DEBEZIUM_ROW}:
        return "debezium"
    return "connect" if wrapped and isinstance(record["schema"], dict | None) else None


def _split(text: bytes) -> dict[str, msgspec.Raw]:
    try:
        return _parts(text)
    except (ValueError, RecursionError, msgspec.DecodeError):
        objects.decode(text, len(text))  # for its plain words
        raise ValueError("not strict JSON, as an envelope must be") from None


def _cells(struct: dict[str, Any], path: tuple[str, ...]) -> Iterator[_Cell]:
    for field in struct["fields"]:
        inner = (*path, field["field"])
        yield inner, field
        if field["type"] == "struct":
            yield from _cells(field, inner)


def _decimals(cells: Iterable[_Cell]) -> Iterator[DecimalCell]:
    for path, field in cells:
        if field.get("name") == _DECIMAL:
            yield DecimalCell(path, int(field["parameters"]["scale"]))
        elif field.get("name") == VARIABLE_DECIMAL:
            yield DecimalCell(path, None)
