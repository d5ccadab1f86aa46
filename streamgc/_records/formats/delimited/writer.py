"""Write labelled records as CSV."""

from collections.abc import Sequence
from typing import Any, BinaryIO

import msgspec

from streamgc._records.formats.delimited.joining import CellJoiner
from streamgc._records.labelling import OUTPUT_FIELDS, Labels, explanation_column, label_columns
from streamgc._records.schema import Schema
from streamgc._records.source import RecordSource

_encode = msgspec.json.Encoder().encode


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
        mark = self._join.delimiter
        # Spelled as JSON, all at once, which is several times as fast as by row.
        ours = _encode(list(zip(*label_columns(labels), strict=True))).decode()
        ours = f",{ours[2:-2]}\n".replace("],[", "\n\0,").replace(",", mark)
        ends = (ours.replace(".", ",") if self._comma else ours).split("\0")
        if self._explained:
            texts = explanation_column(labels, as_text=True)
            cells = (self._join([text]) if text else "" for text in texts)
            ends = [f"{end[:-1]}{mark}{cell}\n" for end, cell in zip(ends, cells, strict=True)]
        pieces = [""] * (2 * len(items))
        pieces[0::2] = self._source.lines(items, self._join)
        pieces[1::2] = ends
        self._file.write(encode_text(self._header + "".join(pieces)))
        self._header = ""

    def close(self) -> None:
        pass
