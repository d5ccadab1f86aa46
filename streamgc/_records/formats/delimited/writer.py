"""Write labelled records as CSV."""

from collections.abc import Sequence
from typing import Any, BinaryIO

from streamgc._records.formats.delimited.joining import CellJoiner
from streamgc._records.labelling import Labels
from streamgc._records.schema import Schema
from streamgc._records.source import RecordSource


def encode_text(text: str) -> bytes:
    """Encode as UTF-8, giving back as they came the bytes that the input's encoding lacked."""
    try:
        return text.encode(errors="surrogateescape")
    except UnicodeEncodeError:  # half of a surrogate pair, which JSON can spell
        return text.encode(errors="backslashreplace")


class TableWriter:
    """Writes CSV."""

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
        forms = ("%s", "%d", "%d", "%s\n" if self._comma else "%.6g\n")
        self._row = join.delimiter.replace("%", "%%").join(forms)
        self._header = lead + join([*source.header, *names]) + "\n"

    def write(self, items: Sequence[Any], labels: Labels) -> None:
        scores = labels.outlier_score.tolist()
        if self._comma:
            scores = [f"{score:.6g}".replace(".", ",") for score in scores]
        values: list[Any] = [None] * (4 * len(items))
        values[0::4] = self._source.lines(items, self._join)
        values[1::4], values[2::4] = labels.cluster.tolist(), labels.generation.tolist()
        values[3::4] = scores
        text = self._row * len(items) % tuple(values)  # faster than a call for each row
        self._file.write(encode_text(self._header + text))
        self._header = ""

    def close(self) -> None:
        pass
