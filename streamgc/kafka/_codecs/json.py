"""Rows that are JSON objects."""

import contextlib
import dataclasses
import json
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from streamgc._records.choosing import FirstRecords, settle
from streamgc._records.columns.names import Names
from streamgc._records.fields import Fields
from streamgc._records.objects import ObjectReader, Record, decode_all, sample_of
from streamgc._records.schema import Rows, Schema
from streamgc.kafka._codecs.named_fields import NamedFields
from streamgc.kafka._codecs.uniform_json import UniformDecoder

# It is messages that have a limit, and they have been held to it.
_ANY_SIZE = sys.maxsize
# A feed that no schema fits is sampled again and again, and sampling costs ten times decoding.
_SAMPLE = 32


class JsonCodec:
    """Turns JSON objects into numbers.

    Parameters
    ----------
    gaps
        Whether an object may lack some features: `model.missing == "impute"`.
    schema
        One that was settled earlier. It is None until then; store it with `schema.state()`.
    decide
        Until then, gives a schema for some objects, or raises ValueError with their reason. The
        first that makes sense of one is kept. By default the named features are read as numbers.
    """

    def __init__(
        self, fields: Fields, gaps: bool, schema: Schema | None = None,
        decide: Callable[[FirstRecords], Schema] | None = None,
    ) -> None:  # fmt: skip
        self._fields, self._gaps = fields, gaps
        self._decide = decide or self._named_numbers
        self.schema = schema
        self.named = NamedFields(fields, gaps)
        self._reader: ObjectReader | None = None
        self._quick: UniformDecoder | None = None

    @property
    def wanted(self) -> tuple[str, ...]:
        """The names of the fields that it reads, as far as they are known."""
        return self.named.wanted if self.schema is None else self.schema.columns

    def decode(self, payloads: Sequence[bytes]) -> tuple[list[Record], Rows]:
        """Decode and convert objects. While `schema` stays None, every one has a reason.

        Of the records returned, only the names of their fields are sure to be their own.
        """
        quick = self._quick
        if quick is None or quick.schema is not self.schema:
            records, rows = self._decode_each(payloads)
            self._learn_layout(payloads, records, rows)
            return records, rows
        try:
            records, (rows, others) = [quick.example] * len(payloads), quick.decode(payloads)
        except ValueError:
            return self._decode_each(payloads)
        if len(others):
            at = others.tolist()
            own, more = self._decode_each([payloads[i] for i in at])
            for i, record in zip(at, own, strict=True):
                records[i] = record
            rows.put(at, more)
        if 2 * len(others) > len(payloads):
            self._quick = None
        return records, rows

    def _decode_each(self, payloads: Sequence[bytes]) -> tuple[list[Record], Rows]:
        schema, (records, reasons) = self.schema, decode_all(payloads, _ANY_SIZE)
        if schema is None and (schema := self._infer(records, reasons)) is None:
            return records, Rows(np.empty((len(records), 0)), None, None, reasons)
        if self._reader is None or self._reader.schema is not schema:
            self._reader = ObjectReader(schema)
        rows = self._reader.read(records, reasons)
        if len(rows.reasons) < len(records):
            self.schema = schema
        return records, rows

    def _learn_layout(self, payloads: Sequence[bytes], records: list[Record], rows: Rows) -> None:
        """Expect objects that are written like the last sound one."""
        last = next((i for i in reversed(range(len(records))) if i not in rows.reasons), None)
        if last is not None and self.schema is not None:
            with contextlib.suppress(ValueError):
                self._quick = UniformDecoder(payloads[last], records[last], self.schema)

    def _infer(self, records: list[Record], reasons: dict[int, str]) -> Schema | None:
        """Return a schema, or give every record a reason."""
        for i, record in enumerate(records):
            if record and (fault := self.named.fault(record)):
                reasons[i] = fault
        if len(reasons) == len(records):
            return None
        good = [record for i, record in enumerate(records) if record and i not in reasons]
        good = good[:: max(len(good) // _SAMPLE, 1)]
        try:
            return self._decide(FirstRecords(sample_of(good), len(good)))
        except ValueError as error:
            reasons.update(dict.fromkeys(range(len(records)), str(error)) | reasons)
            return None

    def _named_numbers(self, first: FirstRecords) -> Schema:
        names = Names(first.sample, complete=False).features(self._fields.features, "features")
        fields = dataclasses.replace(self._fields, features=tuple(names))
        return settle(fields, first, gaps=self._gaps)


def as_unicode(value: Any) -> Any:
    """Return plain values with ? for each half of a character, which JSON has but UTF-8 lacks.

    >>> as_unicode({"mode": ["\\ud800x", 1.5]})
    {'mode': ['?x', 1.5]}
    """
    return json.loads(json.dumps(value, ensure_ascii=False, default=float).encode(errors="replace"))
