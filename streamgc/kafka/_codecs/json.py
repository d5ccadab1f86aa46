"""Messages that are JSON objects."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from streamgc._records import objects
from streamgc._records.fields import Fields
from streamgc._records.labelling import Labels, splice
from streamgc._records.objects import MAX_RECORD_BYTES, ObjectReader, Record, decode_all, sample_of
from streamgc._records.schema import Rows, Schema, infer_schema
from streamgc.kafka._codecs.flat_json import FlatDecoder


class JsonCodec:
    """Turns JSON messages into rows, and labelled rows back into messages.

    Without a schema, it infers one from the first messages that are usable.

    Parameters
    ----------
    gaps
        Whether a message may lack some features: `model.missing == "impute"`.
    schema
        One that was settled earlier. It is None until then; store it with `schema.state()`.
    """

    def __init__(
        self,
        fields: Fields,
        gaps: bool,
        schema: Schema | None = None,
        max_bytes: int = MAX_RECORD_BYTES,
    ) -> None:
        self.fields = fields
        self.gaps = gaps
        self.schema = schema
        self.max_bytes = max_bytes
        self._reader: ObjectReader | None = None
        self._flat: FlatDecoder | None = None

    def decode(self, payloads: Sequence[bytes]) -> tuple[list[Record], Rows]:
        """Decode and convert messages. While `schema` stays None, every one has a reason.

        Of the records returned, only the names of their fields are sure to be their own.
        """
        schema, flat = self.schema, self._flat
        fits = flat is not None and flat.schema is schema
        if flat is not None and fits and (cells := flat.decode(payloads, self.max_bytes)):
            return [flat.example] * len(cells), flat.schema.convert(cells, {})
        records, reasons = decode_all(payloads, self.max_bytes)
        if schema is None:
            good = [record for record in records if record]
            try:
                schema = infer_schema(self.fields, sample_of(good), len(good), gaps=self.gaps)
            except ValueError as error:
                reasons = dict.fromkeys(range(len(records)), str(error)) | reasons
                return records, Rows(np.empty((len(records), 0)), None, None, reasons)
        if self._reader is None or self._reader.schema is not schema:
            self._reader = ObjectReader(schema)
        rows = self._reader.read(records, reasons)
        if len(rows.reasons) < len(records):
            self.schema = schema
            # After a batch that did not fit, it takes a clean one to open the quick way again.
            self._flat = None if fits or rows.reasons else FlatDecoder.like(records[-1], schema)
        return records, rows

    def record(self, payload: bytes) -> Record:
        """Return all of one message's fields, whatever the schema, or raise ValueError."""
        return objects.decode(payload, self.max_bytes)

    def encode(
        self,
        payloads: Sequence[bytes],
        records: Sequence[Record],
        labels: Labels,
        extra: dict[str, Sequence[Any]],
    ) -> list[bytes | None]:
        """Add the labels and the `extra` fields to decoded messages; None for a rejected one."""
        return splice(payloads, records, labels, extra)
