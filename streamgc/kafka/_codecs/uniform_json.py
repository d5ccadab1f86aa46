"""The quick way to read JSON objects that are all written alike, as one producer's are."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from streamgc._internal import NOTED, SKIPPED, Template
from streamgc._records.objects import Record, decode, leaves
from streamgc._records.schema import Rows, Schema, Words
from streamgc.arrays import Indices

# In sound JSON: a string, with its colon if it is a key, or any other value.
_TOKEN = re.compile(rb'"(?:[^"\\]++|\\.)*+"(\s*:)?|[^\s,\[\]{}"]+')


class UniformDecoder:
    """Decodes objects that differ from one `payload` only in their values, with no dicts.

    `example` is that payload's record. It raises ValueError for one that it cannot stand for, such
    as one with a number as text.
    """

    def __init__(self, payload: bytes, example: Record, schema: Schema) -> None:
        self.example, self.schema = example, schema
        tokens, fields = list(_TOKEN.finditer(payload)), list(leaves(example))
        values = [token for token in tokens if not token[1]]
        if (len(values), len(tokens) - len(values)) != (len(fields), sum(_key_counts(example))):
            raise ValueError("a key is repeated")
        width = schema.width + (schema.weight is not None)
        places = {name: j for j, name in enumerate(schema.columns)}
        columns = [places.get(name, SKIPPED) for name, _, _ in fields]
        if sorted(j for j in columns if j != SKIPPED) != list(range(len(schema.columns))):
            raise ValueError("a column is not where its name says")
        cuts = [0, *(cut for value in values for cut in value.span()), len(payload)]
        literals = [payload[a:b] for a, b in zip(cuts[::2], cuts[1::2], strict=True)]
        # Words and times are not read as numbers, and a template notes one of them in each pass.
        self._width, self._worded = width, [*schema.coded, *range(width, len(schema.columns))]
        uses = [SKIPPED if j in self._worded else j for j in columns]
        self._templates = [
            Template(
                literals,
                [NOTED if j == noted else use for j, use in zip(columns, uses, strict=True)],
            )
            for noted in self._worded or [None]
        ]
        if not self._templates[0].read([payload]).fits[0]:
            raise ValueError("a column is not a plain number")

    def decode(self, payloads: Sequence[bytes]) -> tuple[Rows, Indices]:
        """Return the objects' rows, and the positions of those that are written otherwise.

        The rows of those are void, and they have no reason. A word or a time that no parser takes
        is a ValueError.
        """
        schema, readings = self.schema, [each.read(payloads) for each in self._templates]
        matrix, _, fits = readings[0]
        matrix = (
            np.pad(matrix, [(0, 0), (0, self._width - matrix.shape[1])]) if schema.coded else matrix
        )
        times, reasons, words = None, dict[int, str](), Words()
        at, others = np.flatnonzero(fits), np.flatnonzero(~fits)
        for j, reading in zip(self._worded, readings, strict=False):
            cells = _values(reading.noted)
            if j < self._width:
                matrix[at, j] = schema.read_column(j, cells, reasons, words)
            else:
                times = np.zeros(len(fits))
                times[at] = schema.read_times(cells, reasons)
        matrix[others] = 0.0
        rows = schema.screen(matrix, times, {at.item(i): why for i, why in reasons.items()}, words)
        return rows._replace(reasons={i: why for i, why in rows.reasons.items() if fits[i]}), others


def _values(texts: list[bytes]) -> list[Any]:
    """Decode values as their objects would be, or raise ValueError."""
    text = b'{"all":[%b]}' % b",".join(texts)
    return list(decode(text, len(text))["all"])


def _key_counts(value: Any) -> Iterator[int]:
    if type(value) is dict:
        yield len(value)
    for item in value.values() if type(value) is dict else value:
        if type(item) in (dict, list):
            yield from _key_counts(item)
