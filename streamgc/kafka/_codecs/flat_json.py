"""The quick way to read JSON messages that all have the same fields, and no nesting."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import msgspec

from streamgc._records.objects import Record
from streamgc._records.schema import Schema

_SCALAR = str | int | float | bool | None
# Making a decoder takes time in proportion to its fields, which wide messages might not repay.
_MOST_FIELDS = 1024


class FlatDecoder(NamedTuple):
    """Decodes straight into a schema's cells, with no dict for each message."""

    schema: Schema
    example: Record
    parse: Callable[[bytes], Any]
    cells: Callable[[Any], Sequence[object]]

    @classmethod
    def like(cls, example: Record, schema: Schema) -> Self | None:
        """Return a decoder of messages with just the fields of `example`, if they are flat."""
        columns, n_numbers = schema.columns, len(schema.features) + (schema.weight is not None)
        if not (2 <= len(set(columns)) == len(columns) and len(example) <= _MOST_FIELDS):
            return None
        if any(type(example.get(name)) not in (int, float) for name in columns[:n_numbers]):
            return None
        others = sorted(example.keys() - set(columns))
        if any(isinstance(value, dict | list) for value in example.values()):
            return None
        try:
            parse = _decoder((*columns, *others), n_numbers)
        except ValueError:  # msgspec takes no quote, backslash or control character in a name
            return None
        cells = operator.attrgetter(*(f"f{j}" for j in range(len(columns))))
        return cls(schema, example, parse, cells if others else msgspec.structs.astuple)

    def decode(self, payloads: Sequence[bytes]) -> list[Sequence[object]] | None:
        """Return each message's cells, or None if any message is of another shape."""
        try:
            return list(map(self.cells, map(self.parse, payloads)))
        except (ValueError, msgspec.DecodeError):
            return None


@functools.lru_cache(maxsize=16)
def _decoder(names: tuple[str, ...], n_numbers: int) -> Callable[[bytes], Any]:
    fields: Any = [(f"f{j}", float if j < n_numbers else _SCALAR) for j in range(len(names))]
    spellings = {f"f{j}": name for j, name in enumerate(names)}
    kind = msgspec.defstruct("Flat", fields, rename=spellings, forbid_unknown_fields=True, gc=False)
    return msgspec.json.Decoder(kind).decode
