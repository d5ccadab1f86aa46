"""Open an input of any format, and settle how its records are read."""

import itertools
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

from streamgc._records.byte_input import ByteInput
from streamgc._records.contents import Binary, open_contents
from streamgc._records.formats.arff import arff_layout, looks_like_arff
from streamgc._records.formats.delimited.layout import find_layout
from streamgc._records.formats.delimited.source import DelimitedSource
from streamgc._records.formats.json import JsonSource, looks_like_json
from streamgc._records.objects import MAX_RECORD_BYTES
from streamgc._records.source import SAMPLE_CHARACTERS, NoRowsYet, RecordSource
from streamgc._records.text import count_lines, decode, whole_lines

_Settled = TypeVar("_Settled")

# However wide the rows are, the sample should have a header and a few of them.
_LEAST_LINES = 8
_FIRST_LINES = re.compile(rf"(?:[^\r\n]*+(?:\r\n?+|\n)){{{_LEAST_LINES}}}")
_MOST_CHARACTERS = 2 * MAX_RECORD_BYTES + SAMPLE_CHARACTERS
_JSON_NAME = re.compile(r"\.(?:json|jsonl|ndjson)$", re.IGNORECASE)


class Dialect(NamedTuple):
    """What the user said about the file's form; None is to be detected.

    A `header_line` of 0 says that there is no header.
    """

    encoding: str | None = None
    delimiter: str | None = None
    header_line: int | None = None
    sheet: str | None = None


def open_source(
    byte_input: ByteInput, name: str, dialect: Dialect, settle: Callable[[RecordSource], _Settled]
) -> tuple[RecordSource, _Settled]:
    """Look at the start of an input, and return its reader with what `settle` makes of it.

    The start is the same however the bytes arrive, unless a live input pauses before it is
    complete: then the rows so far serve, if there is a usable one.
    """
    contents = open_contents(byte_input, name)
    if dialect.sheet and not (isinstance(contents, Binary) and contents.kind in ("xls", "xlsx")):
        raise ValueError("--sheet is given, but the input is not a workbook")
    if isinstance(contents, Binary):
        table = _open_binary(byte_input, contents, dialect)
        return table, settle(table)
    chunks, marked = decode(contents.chunks, dialect.encoding)

    def attempt(text: str, paused: bool, ended: bool) -> tuple[RecordSource, _Settled]:
        stream = itertools.chain([text] if text else [], [""] * paused, chunks)
        source = _recognise(_head(text, ended), ended, stream, contents.name, dialect)
        source.marked = marked
        return source, settle(source)

    text, tried, look_at = "", 0, SAMPLE_CHARACTERS
    for chunk in chunks:
        text += chunk
        if len(text) > look_at:
            if look_at == _MOST_CHARACTERS or _sample_end(text):
                return attempt(text, paused=False, ended=False)
            look_at = min(2 * look_at, _MOST_CHARACTERS)
        if not chunk and len(text) > tried:
            tried = len(text)
            try:
                return attempt(text, paused=True, ended=False)
            except NoRowsYet:
                continue
    return attempt(text, paused=False, ended=not _sample_end(text))


def _open_binary(byte_input: ByteInput, contents: Binary, dialect: Dialect) -> RecordSource:
    """Each is imported only when it is met, since it may need an extra."""
    if contents.kind == "parquet":
        from streamgc._records.formats.parquet import ParquetSource

        return ParquetSource(contents, byte_input.advance)
    if contents.kind == "npy":
        from streamgc._records.formats.npy import NpySource

        return NpySource(contents.file, byte_input.advance)
    from streamgc._records.formats.workbook import WorkbookSource

    return WorkbookSource(contents, byte_input.advance, dialect.sheet, dialect.header_line)


def _sample_end(text: str) -> int | None:
    """Return where the sample ends, if `text` reaches that far."""
    if len(text) <= SAMPLE_CHARACTERS:
        return None
    if text.lstrip().startswith("[") and text.count("},", 0, SAMPLE_CHARACTERS) > _LEAST_LINES:
        return SAMPLE_CHARACTERS  # an array need not have lines
    lines = _FIRST_LINES.match(text)
    if lines is None:
        return None
    return max(lines.end(), *(text.rfind(mark, 0, SAMPLE_CHARACTERS) + 1 for mark in "\r\n"))


def _head(text: str, ended: bool) -> str:
    return text if ended else text[: _sample_end(text) or _MOST_CHARACTERS]


def _recognise(
    head: str, whole: bool, stream: Iterator[str], name: str, dialect: Dialect
) -> RecordSource:
    if head[257:262] == "ustar" and "\0" in head[:257]:
        raise ValueError("the input is a tar archive; pipe its table in with `tar -xOf FILE NAME`")
    if head.count("\0", 0, 4096) > max(4, count_lines(head[:4096])):
        raise ValueError("the input is not text; if it is UTF-16, pass --encoding utf-16-le")
    is_json = not dialect.delimiter and bool(_JSON_NAME.search(name) or looks_like_json(head))
    if not (is_json and head.lstrip().startswith("[")):
        lines = "".join(whole_lines(iter([head, ""])))  # refuses an endless one
        head = lines if whole else lines[: max(lines.rfind("\n"), lines.rfind("\r")) + 1]
    if is_json:
        return JsonSource(head, stream, whole)
    if looks_like_arff(head):
        return DelimitedSource(head, stream, arff_layout(head))
    return DelimitedSource(head, stream, find_layout(head, dialect.delimiter, dialect.header_line))
