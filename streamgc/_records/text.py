"""From chunks of bytes to text, and to whole lines. An empty chunk is a pause, and passes on."""

import codecs
import itertools
import logging
import re
from collections.abc import Iterator
from typing import NamedTuple

from streamgc._records.byte_input import peek
from streamgc._records.objects import MAX_RECORD_BYTES
from streamgc._records.packing import CHUNK_BYTES
from streamgc._records.source import SAMPLE_CHARACTERS

log = logging.getLogger("streamgc")

# What programs save tables in. With fewer to choose from, a few words tell them apart.
_ENCODINGS = [
    *("ascii", "utf-8", "utf-8-sig"),
    *(f"utf-{bits}{order}" for bits in (16, 32) for order in ("", "-le", "-be")),
    *(f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950)),
]
_NUMBERS = re.compile(rb"[-0-9.,;\r\n]{2,}")
_NOT_ASCII = re.compile(r".{0,12}[^\0-\x7f].{0,24}")
_UNDECODED = re.compile("[\udc80-\udcff]")


class Decoded(NamedTuple):
    """Text, and whether it had a byte-order mark or another encoding than UTF-8."""

    chunks: Iterator[str]
    marked: bool


def decode(chunks: Iterator[bytes], encoding: str | None = None) -> Decoded:
    """Read bytes in `encoding`, or else in the one that their start seems to have."""
    start, chunks = peek(chunks, SAMPLE_CHARACTERS)
    encoding = encoding or _detect(start)
    try:
        "".encode(encoding)
    except LookupError:
        raise ValueError(
            f"--encoding {encoding!r} is unknown; try utf-8, utf-16 or cp1252"
        ) from None
    encoding = codecs.lookup(encoding).name.removesuffix("-sig")
    marked = encoding != "utf-8" or start.startswith(codecs.BOM_UTF8)
    return Decoded(_text(chunks, encoding), marked)


def _detect(start: bytes) -> str:
    if start.isascii() and b"\0" not in start:
        return "utf-8"  # as most tables are, which need not wait for chardet's 27 MB of models
    import chardet

    # Numbers and repeats would drown a table's few words.
    words = b" ".join(dict.fromkeys(_NUMBERS.split(start)))
    found = chardet.detect(
        words, max_bytes=SAMPLE_CHARACTERS, include_encodings=_ENCODINGS, compat_names=False
    )["encoding"]
    if found is None or found == "ascii":
        return "utf-8"
    if not found.startswith("utf") and (seen := _NOT_ASCII.search(words.decode(found, "replace"))):
        log.warning(
            "the input is not UTF-8, and is read as %s (%r); if that looks wrong, pass --encoding",
            found,
            seen[0],
        )
    return found


def _text(chunks: Iterator[bytes], encoding: str) -> Iterator[str]:
    """Drop a byte-order mark. Bytes that the encoding lacks become surrogates, so none is lost."""
    decoder = codecs.getincrementaldecoder(encoding)("surrogateescape")
    warned = False
    for i, chunk in enumerate(itertools.chain(chunks, [None])):
        try:
            text = decoder.decode(chunk or b"", final=chunk is None)
        except UnicodeError as error:
            cause = getattr(error, "reason", error)
            raise ValueError(f"the input is not valid {encoding}: {cause}") from None
        if not (warned or text.isascii()) and _UNDECODED.search(text):
            warned = True
            log.warning(
                "some bytes are not %s, and are left as they are; --encoding names another",
                encoding,
            )
        text = text if i else text.lstrip("\ufeff")
        if text or chunk == b"":
            yield text


def count_lines(text: str) -> int:
    """Count line ends of every kind."""
    if "\r" not in text:
        return text.count("\n")
    return text.count("\n") + text.count("\r") - text.count("\r\n")


def split_lines(text: str) -> list[str]:
    """Split at line ends, and not at the other characters where `str.splitlines` would."""
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    lines = text.split("\n")
    return lines if lines[-1] else lines[:-1]


def whole_lines(chunks: Iterator[str]) -> Iterator[str]:
    """Regroup text so that each chunk ends at a line's end, refusing an endless line."""
    rest, line, after_return = "", 1, False
    for chunk in chunks:
        if not chunk:
            if rest.endswith("\r"):  # on a live input, do not wait to see if a \n follows
                yield rest
                rest, line, after_return = "", line + 1, True
            yield ""
            continue
        text = rest + (chunk.removeprefix("\n") if after_return else chunk)
        after_return = False
        if len(text) > MAX_RECORD_BYTES:
            _check_lengths(text, line)
        cut = max(text.rfind("\n"), text.rfind("\r", 0, -1)) + 1
        text, rest = text[:cut], text[cut:]
        line += count_lines(text)
        start = 0
        while start < len(text):  # the sample comes as one large chunk
            end = text.find("\n", start + CHUNK_BYTES) + 1 or len(text)
            yield text[start:end]
            start = end
    if rest:
        yield rest


def _check_lengths(text: str, line: int) -> None:
    start = 0
    while len(text) - start > MAX_RECORD_BYTES:
        stop = start + MAX_RECORD_BYTES + 1
        end = max(text.rfind("\n", start, stop), text.rfind("\r", start, stop))
        if end < 0:
            raise ValueError(
                f"line {line + count_lines(text[:start]):,} is longer than the limit of "
                f"{MAX_RECORD_BYTES:,} characters"
            )
        start = end + 1
