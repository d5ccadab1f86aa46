"""Avro values: read as JSON, and labelled by adding bytes to their own."""

import decimal
import io
from collections.abc import Iterator, Sequence
from typing import Any

import fastavro
import msgspec

from streamgc._records.fields import fold
from streamgc._records.labelling import free_names
from streamgc._records.objects import MAX_DEPTH
from streamgc.kafka._codecs.amendments import VARIABLE_DECIMAL, Amendment, DecimalCell, Renaming
from streamgc.kafka._codecs.avro_schema import DECIMAL, AvroSchema, Type
from streamgc.kafka._codecs.label_fields import LABEL_FIELDS, LABEL_NAMES

# Some 2,400 digits. Converting takes time in proportion to their square.
_DECIMAL_BYTES = 1000

_to_json = msgspec.json.Encoder(decimal_format="number").encode
_OURS = fastavro.parse_schema(
    {
        "type": "record",
        "name": "Label",
        "fields": [{"name": field.name, "type": field.avro} for field in LABEL_FIELDS],
    }
)


def _read_decimal(digits: bytes, kind: Any, _: object) -> decimal.Decimal:
    if len(digits) > _DECIMAL_BYTES:
        raise ValueError("a decimal has thousands of digits")
    return decimal.Decimal(f"{int.from_bytes(digits, signed=True)}e{-kind.get('scale', 0)}")


for _stored in ("bytes", "fixed"):
    fastavro.read.LOGICAL_READERS[f"{_stored}-{DECIMAL}"] = _read_decimal


def label_bytes(values: Sequence[Any]) -> bytes:
    """Encode the values of `LABEL_FIELDS`. After a record's bytes, they are its last fields."""
    out = io.BytesIO()
    fastavro.schemaless_writer(out, _OURS, dict(zip(LABEL_NAMES, values, strict=True)))
    return out.getvalue()


class AvroReader:
    """Reads the values that were written by one schema. One that it cannot use is a ValueError.

    Parameters
    ----------
    title
        What to call the schema in a reason.
    inside
        The field that holds the row, if the value is an envelope.
    """

    def __init__(self, title: str, texts: Sequence[str], inside: str | None) -> None:
        self._title, self._inside = title, inside
        try:
            schema = self._schema = AvroSchema(texts)
            self._whole = self._parsed(schema.root)
            self._untimed = self._parsed(schema.root, times=False)
            rows = [
                field["type"] for field in schema.fields(schema.root) if field["name"] == inside
            ]
            self._row = schema.root if inside is None else next(iter(rows), "null")
            self._decimals = list(self._variable_decimals(self._row, (), ()))
        except Exception as error:  # malformed JSON, or any of fastavro's many kinds
            raise ValueError(f"{title} is not usable Avro: {_words(error)}") from None
        self._start: Type = None
        self._wanted: Sequence[str] = ()
        self._amendments: list[Amendment] = [*self._decimals]

    def to_json(self, body: bytes) -> bytes:
        """Return a value as JSON: times in ISO 8601, decimals as numbers, bytes in base 64."""
        try:
            stream = io.BytesIO(body)
            try:
                value = fastavro.schemaless_reader(stream, self._whole)
            except (OverflowError, ValueError):  # such as a time that stands for "never"
                stream.seek(0)
                value = fastavro.schemaless_reader(stream, self._untimed)
        except Exception as error:
            raise ValueError(f"not Avro of {self._title}: {_words(error)}") from None
        if stream.tell() != len(body):
            raise ValueError(f"not Avro of {self._title}: it goes on after the value")
        if type(value) is not dict:
            raise ValueError(f"not an Avro record: it has {self._title}")
        return _to_json(value)

    def amendments(self, wanted: Sequence[str]) -> Sequence[Amendment]:
        """Return what a row needs before the `wanted` fields can be read from it."""
        if wanted is not self._wanted and wanted != self._wanted:
            renamings = (each for name in wanted for each in self._renamings(name))
            self._amendments = [*self._decimals, *dict.fromkeys(renamings)]
        self._wanted = wanted
        return self._amendments

    def labelled_schema(self) -> Type:
        """Return the schema of a value whose row ends with `label_bytes`, or raise ValueError."""
        schema = self._schema
        if not schema.is_record(self._row) or (self._inside and type(schema.root) is not str):
            row = f"a record in its field {self._inside!r}" if self._inside else "a record"
            raise ValueError(f"{self._title} cannot be extended, as it does not always hold {row}")
        if self._inside:
            self._start = self._parsed(schema.up_to(self._inside), times=False)
        names = free_names(LABEL_NAMES, {field["name"] for field in schema.fields(self._row)})
        # With defaults, the new schema can read whatever the old one wrote.
        more = [
            {"name": name, "type": field.avro, "default": field.default}
            for name, field in zip(names, LABEL_FIELDS, strict=True)
        ]
        return schema.extended(self._inside, more)

    def end_of_row(self, body: bytes) -> int:
        """Find where the row ends in a sound value. This comes after `labelled_schema`."""
        if self._start is None:
            return len(body)
        stream = io.BytesIO(body)
        fastavro.schemaless_reader(stream, self._start)
        return stream.tell()

    def _parsed(self, kind: Type, *, times: bool = True) -> Any:
        return fastavro.parse_schema(self._schema.for_reading(kind, times=times))

    def _variable_decimals(
        self, kind: Type, path: tuple[str, ...], within: tuple[int, ...]
    ) -> Iterator[DecimalCell]:
        for record in self._schema.records(kind):
            if record.get("connect.name") == VARIABLE_DECIMAL and path:
                yield DecimalCell(path, None)
            elif id(record) not in within and len(path) < MAX_DEPTH:
                for field in record["fields"]:
                    inner = (*path, field["name"])
                    yield from self._variable_decimals(field["type"], inner, (*within, id(record)))

    def _renamings(self, wanted: str) -> Iterator[Renaming]:
        """Follow a dotted name through the row, and yield each step that is by an alias."""
        kind, path = self._row, tuple[str, ...]()
        for part in wanted.split("."):
            fields, key = list(self._schema.fields(kind)), fold(part)
            field = next((f for f in fields if fold(f["name"]) == key), None)
            if field is None:
                field = next((f for f in fields if key in map(fold, _aliases(f))), None)
                if field is None:
                    return
                yield Renaming((*path, field["name"]), part)
                kind, path = field["type"], (*path, part)
            else:
                kind, path = field["type"], (*path, field["name"])


def _aliases(field: dict[str, Any]) -> list[str]:
    aliases = field.get("aliases")
    return list(map(str, aliases)) if type(aliases) is list else []


def _words(error: Exception) -> str:
    if isinstance(error, EOFError):
        return "it ends too soon"
    if isinstance(error, IndexError):
        return "it picks a branch or symbol that does not exist, or is nested too deeply"
    return " ".join(str(error).split())[:200] or type(error).__name__
