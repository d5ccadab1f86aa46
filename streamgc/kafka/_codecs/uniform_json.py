"""The quick way to read JSON objects that all have the same fields."""

import functools
import itertools
import operator
import struct
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import msgspec
import numpy as np

from streamgc._records.objects import Record
from streamgc._records.schema import Rows, Schema

_SCALAR = str | int | float | bool | None
# Making a decoder takes time in proportion to its fields, which wide messages might not repay.
_MOST_FIELDS = 1024

_Layout = tuple[tuple[str, Any], ...]
"""An object's keys, each with its type or with a layout of its own."""


class _Block(NamedTuple):
    """Numbers that one call fetches from a decoded object, and their columns."""

    fetch: Callable[[Any], Sequence[float]]
    pack: Callable[..., bytes]
    columns: list[int]

    @classmethod
    def of(cls, fetch: Callable[[Any], Sequence[float]], columns: list[int]) -> Self:
        return cls(fetch, struct.Struct(f"{len(columns)}d").pack, columns)


class UniformDecoder:
    """Decodes objects that are laid out like `example` straight into numbers, with no dicts.

    It raises ValueError for an example that it cannot stand for: one with a number as text, or
    with a list that is not all features.
    """

    def __init__(self, example: Record, schema: Schema) -> None:
        self.example, self.schema = example, schema
        width = len(schema.features) + (schema.weight is not None)
        self._unplaced = {name: j for j, name in enumerate(schema.columns[:width])}
        self._numbers: dict[int, str] = {}
        self._others: dict[str, str] = {}
        self._blocks: list[_Block] = []
        self._n_fields = 0
        layout = self._lay_out(example, "", "")
        if self._numbers:
            self._blocks.insert(0, self._scalar_block(layout))
        order = [j for block in self._blocks for j in block.columns]
        if len(order) < width or schema.time not in (None, *self._others):
            raise ValueError("a column is not where its name says")
        self._order = None if order == list(range(width)) else np.argsort(order)
        self._time = None if schema.time is None else operator.attrgetter(self._others[schema.time])
        self._parse = _parser(layout)

    def decode(self, payloads: Sequence[bytes]) -> Rows | None:
        """Return the objects' rows, or None if any is laid out otherwise."""
        try:
            # Lazily where it can be, so that each object's floats reuse the memory of the last.
            parsed: Any = map(self._parse, payloads)
            if self._time is not None:
                parsed = list(parsed)
            packed = bytearray().join(self._packed(parsed))
        except (ValueError, msgspec.DecodeError, struct.error):
            return None
        matrix = np.frombuffer(packed).reshape(len(payloads), -1)
        reasons: dict[int, str] = {}
        times = self._time and self.schema.read_times(list(map(self._time, parsed)), reasons)
        return self.schema.screen(
            matrix if self._order is None else matrix[:, self._order], times, reasons
        )

    def _packed(self, parsed: Any) -> Any:
        if len(blocks := self._blocks) == 1:
            return itertools.starmap(blocks[0].pack, map(blocks[0].fetch, parsed))
        return (pack(*fetch(each)) for each in parsed for fetch, pack, _ in blocks)

    def _lay_out(self, record: Record, name: str, attribute: str) -> _Layout:
        """Note where the columns are. Field i of each object becomes its attribute `fi`."""
        self._n_fields += len(record)
        if self._n_fields > _MOST_FIELDS:
            raise ValueError("too many fields")
        return tuple(
            (key, self._type(value, f"{name}{key}", f"{attribute}f{i}"))
            for i, (key, value) in enumerate(record.items())
        )

    def _type(self, value: object, name: str, attribute: str) -> Any:
        if isinstance(value, dict):
            return self._lay_out(value, f"{name}.", f"{attribute}.")
        if isinstance(value, list):
            columns = [self._place(item, f"{name}.{i}") for i, item in enumerate(value)]
            self._blocks.append(_Block.of(operator.attrgetter(attribute), columns))
            return list[float]
        if name in self._unplaced:
            self._numbers[self._place(value, name)] = attribute
            return float
        if name in self._others or name in self.schema.features or name == self.schema.weight:
            raise ValueError("two fields have one dotted name")
        self._others[name] = attribute
        return _SCALAR

    def _place(self, value: object, name: str) -> int:
        if type(value) not in (int, float) or name not in self._unplaced:
            raise ValueError("not a column of numbers")
        return self._unplaced.pop(name)

    def _scalar_block(self, layout: _Layout) -> _Block:
        columns = list(self._numbers)
        fetch: Callable[[Any], Any] = operator.attrgetter(*self._numbers.values())
        if all(kind is float for _, kind in layout):
            return _Block.of(msgspec.structs.astuple, columns)
        return _Block.of(fetch if len(columns) > 1 else lambda each: (fetch(each),), columns)


@functools.lru_cache(maxsize=16)
def _parser(layout: _Layout) -> Callable[[bytes], Any]:
    """Raise ValueError if a key has a quote, a backslash or a control character."""

    def define(layout: _Layout) -> Any:
        fields = [
            (f"f{i}", define(t) if type(t) is tuple else t) for i, (_, t) in enumerate(layout)
        ]
        keys = {f"f{i}": key for i, (key, _) in enumerate(layout)}
        return msgspec.defstruct(
            "Uniform", fields, rename=keys, forbid_unknown_fields=True, gc=False
        )

    return msgspec.json.Decoder(define(layout)).decode
