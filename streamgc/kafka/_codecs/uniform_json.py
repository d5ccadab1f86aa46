"""The quick way to read JSON objects that are all written alike, as one producer's are."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
import numpy as np

from streamgc._internal import NOTED, SKIPPED, Template
from streamgc._records.objects import Record, leaves
from streamgc._records.schema import Rows, Schema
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
        width = len(schema.features) + (schema.weight is not None)
        wanted = dict(zip(schema.columns, [*range(width), NOTED], strict=False))
        uses = [wanted.get(name, SKIPPED) for name, _, _ in fields]
        if sorted(use for use in uses if use != SKIPPED) != sorted(wanted.values()):
            raise ValueError("a column is not where its name says")
        cuts = [0, *(cut for value in values for cut in value.span()), len(payload)]
        literals = [payload[a:b] for a, b in zip(cuts[::2], cuts[1::2], strict=True)]
        self._template = Template(literals, uses)
        if len(wanted) < len(schema.columns) or not self._template.read([payload]).fits[0]:
            raise ValueError("a column is not a plain number")

    def decode(self, payloads: Sequence[bytes]) -> tuple[Rows, Indices]:
        """Return the objects' rows, and the positions of those that are written otherwise.

        The rows of those are void, and they have no reason.
        """
        matrix, noted, fits = self._template.read(payloads)
        times, reasons, others = None, dict[int, str](), np.flatnonzero(~fits)
        if self.schema.time is not None:
            times, at = np.zeros(len(fits)), np.flatnonzero(fits).tolist()
            cells = msgspec.json.decode(b"[%b]" % b",".join(noted))
            times[at] = self.schema.read_times(cells, reasons)
            reasons = {at[i]: reason for i, reason in reasons.items()}
        matrix[others] = 0.0
        rows = self.schema.screen(matrix, times, reasons)
        return rows._replace(reasons={i: why for i, why in rows.reasons.items() if fits[i]}), others


def _key_counts(value: Any) -> Iterator[int]:
    if type(value) is dict:
        yield len(value)
    for item in value.values() if type(value) is dict else value:
        if type(item) in (dict, list):
            yield from _key_counts(item)
