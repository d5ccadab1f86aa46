"""Write labelled records as CSV."""

from collections.abc import Sequence
from typing import Any, BinaryIO

import msgspec

from streamgc._records.formats.delimited.joining import CellJoiner
from streamgc._records.labelling import OUTPUT_FIELDS, Labels, explanation_column, label_columns
from streamgc._records.schema import Schema
from streamgc._records.source import RecordSource

_encode_lines = msgspec.json.Encoder().encode_lines


def encode_text(text: str) -> bytes:
    """Encode as UTF-8, giving back as they came the bytes that the input's encoding lacked."""
    try:
        return text.encode(errors="surrogateescape")
    except UnicodeEncodeError:  # half of a surrogate pair, which JSON can spell
        return text.encode(errors="backslashreplace")


class TableWriter:
    """Writes CSV. Any of `names` beyond those of `OUTPUT_FIELDS` is that of the explanation."""

    def __init__(
        self,
        file: BinaryIO,
        source: RecordSource,
        schema: Schema,
        names: Sequence[str],
        join: CellJoiner,
        lead: str = "",
    ) -> None:
        self._file, self._source, self._join = file, source, join
        # A spreadsheet that expects decimal commas would take 1.5 for text, or for a date.
        self._comma = "," in schema.marks and "." not in schema.marks and join.delimiter != ","
        self._explained = len(names) > len(OUTPUT_FIELDS)
        self._header = lead + join([*source.header, *names]) + "\n"

    def write(self, items: Sequence[Any], labels: Labels) -> None:
        mark, n = self._join.delimiter, len(items)
        # Spelled a column at a time, which is several times as fast as by row.
        clusters, generations, scores = (
            _encode_lines(column).decode() for column in label_columns(labels)
        )
        cells = [clusters, generations, scores.replace(".", ",") if self._comma else scores]
        pieces = [mark] * (8 * n)
        pieces[0::8] = self._source.lines(items, self._join)
        pieces[2::8], pieces[4::8], pieces[6::8] = (text.split("\n")[:-1] for text in cells)
        if self._explained:
            texts = explanation_column(labels, as_text=True)
            pieces[7::8] = [f"{mark}{self._join([text]) if text else ''}\n" for text in texts]
        else:
            pieces[7::8] = ["\n"] * n
        self._file.write(encode_text(self._header + "".join(pieces)))
        self._header = ""

    def close(self) -> None:
        pass
