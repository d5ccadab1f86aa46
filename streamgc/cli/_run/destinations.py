"""Where labelled rows go: a file or a terminal, and a writer for each kind of file."""

import contextlib
import errno
import gzip
import io
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, cast

from streamgc._atomic import atomic_write
from streamgc._wording import safe

if TYPE_CHECKING:
    from streamgc._records.formats.delimited.joining import CellJoiner
    from streamgc._records.schema import Schema
    from streamgc._records.source import RecordSource
    from streamgc._records.writers import Writer

_KINDS = {
    ".csv": "csv",
    ".tsv": "tsv",
    ".tab": "tsv",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".json": "json",
    ".parquet": "parquet",
}
_UNWRITABLE = {".xlsx", ".xls", ".ods", ".zip", ".zst", ".xz", ".bz2", ".feather", ".arrow"}
# gzip's own default; the highest level is several times slower, for a percent or two.
_GZIP_LEVEL = 6
_PREVIEW_LINES = 6


def kind_of(path: str | None) -> str | None:
    """Return the format that a file's name asks for, if any."""
    suffix = Path((path or "").lower().removesuffix(".gz")).suffix
    if suffix in _UNWRITABLE:
        raise ValueError(f"{path}: streamgc writes .csv, .tsv, .jsonl, .json or .parquet")
    return _KINDS.get(suffix)


class Screen(io.BytesIO):
    """A terminal, which must get no raw control character. A `preview` keeps the first lines."""

    def __init__(self, file: BinaryIO, preview: bool) -> None:
        super().__init__()
        self.file, self.preview = file, preview
        self.lines: list[str] = []
        self.cut = False

    def write(self, data: Any) -> int:
        if not self.cut:
            lines = bytes(data).decode(errors="backslashreplace").removesuffix("\n").split("\n")
            if self.preview:
                self.cut = len(self.lines) + len(lines) > _PREVIEW_LINES
                lines = lines[: _PREVIEW_LINES - len(self.lines)]
            self.lines += ["\t".join(map(safe, line.split("\t"))) for line in lines]
        return len(data)

    def flush(self) -> None:
        if not self.preview:
            self.show()

    def show(self) -> None:
        """Print the lines that are held."""
        lines, self.lines = self.lines, []
        if lines:
            self.file.write("".join(f"{line}\n" for line in lines).encode())
            self.file.flush()


@contextlib.contextmanager
def open_output(path: str | None, preview: bool = False) -> Iterator[BinaryIO]:
    """Open stdout, or a file that takes its place only if the block succeeds."""
    with contextlib.ExitStack() as stack:
        if path is None or path == "-":
            file = sys.stdout.buffer
        else:
            stack.enter_context(_naming(path))
            file = stack.enter_context(atomic_write(path))
        if file.isatty():
            file = Screen(file, preview)
        elif path and path.lower().endswith(".gz"):
            packer = gzip.GzipFile("", "wb", _GZIP_LEVEL, file, mtime=0)
            file = cast(BinaryIO, stack.enter_context(packer))
        try:
            yield file
        finally:
            file.flush()


@contextlib.contextmanager
def _naming(path: str) -> Iterator[None]:
    """A failed write does not say which file it was for."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            error.filename = error.filename or path
        raise


def check_writable(path: str | None, source: "RecordSource") -> None:
    """Refuse a format that a source's records cannot be written in."""
    if kind_of(path) == "parquet":
        from streamgc._records.formats.parquet import ParquetSource

        if not isinstance(source, ParquetSource):
            raise ValueError(f"{path}: only a Parquet input has the types for a Parquet output")


def make_writer(
    file: BinaryIO,
    path: str | None,
    source: "RecordSource",
    schema: "Schema",
    names: Sequence[str],
    escape_formulas: bool,
) -> tuple["Writer", "CellJoiner | None"]:
    """Return a writer of the format that `path` asks for, or else of the input's own."""
    from streamgc._records.formats.delimited.joining import CellJoiner
    from streamgc._records.formats.delimited.writer import TableWriter
    from streamgc._records.formats.json import JsonSource, JsonWriter

    check_writable(path, source)
    kind = kind_of(path) or ("jsonl" if isinstance(source, JsonSource) else None)
    if kind in ("json", "jsonl"):
        return JsonWriter(file, source, schema, names, array=kind == "json"), None
    if kind == "parquet":
        from streamgc._records.formats.parquet import ParquetSource, ParquetWriter

        return ParquetWriter(file, cast(ParquetSource, source), names), None
    delimiter = "\t" if kind == "tsv" else source.delimiter or ","
    if kind == "csv" and delimiter == "\t":
        delimiter = ","
    join = CellJoiner(delimiter, escape_formulas)
    # Without the mark, the program that wrote the input would garble what we write in UTF-8.
    mark = source.marked and path not in (None, "-")
    return TableWriter(file, source, schema, names, join, "\ufeff" * mark), join
