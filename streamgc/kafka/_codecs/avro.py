"""Avro values, read as JSON."""

import decimal
import io
from collections.abc import Iterator, Sequence
from typing import Any

import fastavro
import msgspec

from streamgc._records.fields import fold
from streamgc._records.objects import MAX_DEPTH
from streamgc.kafka._codecs.amendments import VARIABLE_DECIMAL, Amendment, DecimalCell, Renaming
from streamgc.kafka._codecs.avro_schema import DECIMAL, TIME_TYPES, AvroSchema, Type
from streamgc.kafka._codecs.envelopes import is_connect_time

# Some 2,400 digits. Converting takes time in proportion to their square.
_DECIMAL_BYTES = 1000
_LONG_DECIMAL = "a decimal has thousands of digits"

_to_json = msgspec.json.Encoder(decimal_format="number").encode


def _read_decimal(digits: bytes, kind: Any, _: object) -> decimal.Decimal:
    if len(digits) > _DECIMAL_BYTES:
        raise ValueError(_LONG_DECIMAL)
    return decimal.Decimal(f"{int.from_bytes(digits, signed=True)}e{-kind.get('scale', 0)}")


for _stored in ("bytes", "fixed"):
    fastavro.read.LOGICAL_READERS[f"{_stored}-{DECIMAL}"] = _read_decimal


class AvroReader:
    """Reads the values that were written by one schema. One that it cannot use is a ValueError.

    Parameters
    ----------
    title
        What to call the schema in a reason.
    inside
        The field that holds the row, if the value is an envelope.

    Attributes
    ----------
    times
        The dotted names of the row's fields whose type is a date or a time.
    """

    def __init__(self, title: str, texts: Sequence[str], inside: str | None) -> None:
        self._title = title
        try:
            schema = self.schema = AvroSchema(texts)
            self._whole = self._parsed(schema.root)
            self._untimed = self._parsed(schema.root, times=False)
            self._row = schema.row(inside)
            typed = [(path, kind) for path, kind in self._typed_cells(self._row, (), ()) if path]
            self._decimals = [
                DecimalCell(path, None)
                for path, kind in typed
                if kind.get("connect.name") == VARIABLE_DECIMAL
            ]
            self.times = frozenset(".".join(path) for path, kind in typed if _is_time(kind))
        except Exception as error:  # malformed JSON, or any of fastavro's many kinds
            raise ValueError(f"{title} is not usable Avro: {_words(error)}") from None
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
            raise ValueError(f"not Avro of {self._title}: {_misfit(error)}") from None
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

    def _parsed(self, kind: Type, *, times: bool = True) -> Any:
        return fastavro.parse_schema(self.schema.for_reading(kind, times=times))

    def _typed_cells(
        self, kind: Type, path: tuple[str, ...], within: tuple[int, ...]
    ) -> Iterator[tuple[tuple[str, ...], dict[str, Any]]]:
        """Yield the path of each cell whose type may say more than what its bytes are."""
        for each in self.schema.described(kind):
            yield path, each
            if id(each) not in within and len(path) < MAX_DEPTH:
                for field in each.get("fields", ()):
                    inner = (*path, field["name"])
                    yield from self._typed_cells(field["type"], inner, (*within, id(each)))

    def _renamings(self, wanted: str) -> Iterator[Renaming]:
        """Follow a dotted name through the row, and yield each step that is by an alias."""
        kind, path = self._row, tuple[str, ...]()
        for part in wanted.split("."):
            fields, key = list(self.schema.fields(kind)), fold(part)
            field = next((f for f in fields if fold(f["name"]) == key), None)
            if field is None:
                field = next((f for f in fields if key in map(fold, _aliases(f))), None)
                if field is None:
                    return
                yield Renaming((*path, field["name"]), part)
                kind, path = field["type"], (*path, part)
            else:
                kind, path = field["type"], (*path, field["name"])


def _is_time(kind: dict[str, Any]) -> bool:
    logical = str(kind.get("logicalType"))
    return logical.startswith(TIME_TYPES) or is_connect_time(kind.get("connect.name"))


def _aliases(field: dict[str, Any]) -> list[str]:
    aliases = field.get("aliases")
    return list(map(str, aliases)) if type(aliases) is list else []


def _misfit(error: Exception) -> str:
    """Say why a value cannot be read. The library's own words may quote it."""
    if isinstance(error, EOFError):
        return "it ends too soon"
    if isinstance(error, IndexError):
        return "it picks a branch or symbol that does not exist, or is nested too deeply"
    if isinstance(error, UnicodeDecodeError):
        return "a string is not UTF-8"
    return _LONG_DECIMAL if error.args == (_LONG_DECIMAL,) else "a value does not fit its type"


def _words(error: Exception) -> str:
    return " ".join(str(error).split())[:200] or type(error).__name__
