"""What the writers of every format offer, and the file of rejected records."""

import json
from collections.abc import Sequence
from typing import Any, BinaryIO, Protocol

from streamgc._records.formats.delimited.joining import CellJoiner
from streamgc._records.formats.delimited.writer import encode_text
from streamgc._records.labelling import Labels


class Writer(Protocol):
    """Takes a source's items, none of them rejected, with their labels."""

    def write(self, items: Sequence[Any], labels: Labels) -> None: ...

    def close(self) -> None: ...


class RejectsWriter:
    """Keeps each rejected record with its place and reason: as CSV if `join` is given."""

    def __init__(self, file: BinaryIO, unit: str, join: CellJoiner | None) -> None:
        self._file, self._join = file, join
        self._names = (unit, "reason", "record")
        if join:
            file.write(encode_text(join(self._names) + "\n"))

    def write(self, place: int, reason: str, text: str) -> None:
        """Add one record."""
        if self._join:
            line = encode_text(self._join([str(place), reason, text]))
        else:
            entry = dict(zip(self._names, (place, reason, text), strict=True))
            line = json.dumps(entry, ensure_ascii=False).encode(errors="backslashreplace")
        self._file.write(line + b"\n")
