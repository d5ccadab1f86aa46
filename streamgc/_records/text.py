"""From chunks of bytes to text, and to whole lines. An empty chunk is a pause, and passes on."""

import codecs
import itertools
import locale
import logging
import re
from collections.abc import Iterator

from streamgc._records.byte_input import peek
from streamgc._records.objects import MAX_RECORD_BYTES
from streamgc._records.packing import CHUNK_BYTES

log = logging.getLogger("streamgc")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950)]
# Enough to hold a few accented words, in a table that is mostly digits.
_EVIDENCE_BYTES = 2**16
# Enough to reach back to the start of the word that holds the first byte beyond ASCII.
_CONTEXT_BYTES = 32
_UNIT_BYTES = 64
_HIGH = re.compile(rb"[\x80-\xff]")
_UNDECODED = re.compile("[\udc80-\udcff]")


class Decoder:
    """Decodes a stream. Bytes that its encoding lacks become surrogates, so none is lost.

    Attributes
    ----------
    marked
        Whether the input began with a byte-order mark.
    """

    def __init__(self, encoding: str | None = None) -> None:
        if encoding is not None:
            try:
                "".encode(encoding)
                encoding = codecs.lookup(encoding).name.removesuffix("-sig")
            except LookupError:
                raise ValueError(
                    f"--encoding {encoding!r} is unknown; try utf-8, utf-16 or cp1252"
                ) from None
        self.encoding = encoding
        self.marked = False

    def decode(self, chunks: Iterator[bytes]) -> Iterator[str]:
        """Yield the text of `chunks`, without its byte-order mark."""
        start, chunks = peek(chunks, _UNIT_BYTES)
        marked = next((name for mark, name in _MARKS if start.startswith(mark)), None)
        self.marked = marked is not None
        self.encoding = marked or self.encoding or _wide_encoding(start)
        if self.encoding is None:
            # ASCII reads alike in them all, so the choice waits for a byte that is not.
            context = b""
            for chunk in chunks:
                if not chunk.isascii():
                    chunks = self._choose(context, chunk, chunks)
                    break
                context = (context + chunk[-_CONTEXT_BYTES:])[-_CONTEXT_BYTES:]
                yield chunk.decode("ascii")
        encoding = self.encoding or "ascii"
        wide = encoding.startswith(("utf-16", "utf-32"))
        decoder = codecs.getincrementaldecoder(encoding)("strict" if wide else "surrogateescape")
        fresh, clean = self.marked, True
        try:
            for piece in itertools.chain(chunks, [None]):
                text = decoder.decode(piece or b"", final=piece is None)
                if fresh and text:
                    text = text.lstrip("\ufeff")
                    fresh = not text
                if clean and not text.isascii() and _UNDECODED.search(text):
                    clean = False
                    log.warning(
                        "some bytes are not %s, and are left as they are; "
                        "--encoding names another encoding",
                        encoding,
                    )
                if text or piece == b"":
                    yield text
        except UnicodeError as error:
            cause = getattr(error, "reason", error)
            raise ValueError(f"the input is not valid {encoding}: {cause}") from None

    def _choose(self, context: bytes, head: bytes, chunks: Iterator[bytes]) -> Iterator[bytes]:
        first = next(_HIGH.finditer(head)).start()
        pause = []
        while len(head) < first + _EVIDENCE_BYTES and (chunk := next(chunks, None)) is not None:
            head += chunk
            if not chunk and head.endswith((b"\n", b"\r")):
                pause.append(chunk)
                break
        context = (context + head[:first])[-_CONTEXT_BYTES:]
        self.encoding = _narrow_encoding(context + head[first : first + _EVIDENCE_BYTES])
        return itertools.chain([head], pause, chunks)


def _wide_encoding(start: bytes) -> str | None:
    """Recognise UTF-16 or UTF-32 without a mark, by where the zero bytes of ASCII fall."""
    zeros = tuple(2 * start[i::4].count(0) > len(start[i::4]) for i in range(4))
    return {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }.get(zeros)  # type: ignore[arg-type]


def _narrow_encoding(evidence: bytes) -> str:
    text = codecs.getincrementaldecoder("utf-8")("surrogateescape").decode(evidence)
    invalid = len(_UNDECODED.findall(text))
    valid = len(text) - len(text.encode("ascii", "ignore")) - invalid
    if valid >= invalid or b"\0" in evidence:
        return "utf-8"
    from charset_normalizer import from_bytes

    # Digits and delimiters would drown the few words that tell code pages apart.
    pieces = re.split(rb"[\x00-\x1f,;\"]+", evidence)
    words = b" ".join(dict.fromkeys(piece for piece in pieces if not piece.isascii()))
    matches = list(from_bytes(words, cp_isolation=_CODE_PAGES, preemptive_behaviour=False))
    western = [match for match in matches if "cp1252" in match.could_be_from_charset]
    # The commonest page stands unless another reads clearly better. Other scripts come in runs
    # of high bytes, where Western text has accents here and there.
    runs = 2 * sum(map(len, re.findall(rb"[\x80-\xff]{3,}", words))) > len(_HIGH.findall(words))
    local = codecs.lookup(locale.getencoding()).name
    if any(local in match.could_be_from_charset for match in matches) and local != "cp1252":
        encoding = local  # on Windows, the page in which this machine's own programs save
    elif not matches or (not runs and western and western[0].chaos <= matches[0].chaos):
        encoding = "cp1252"
    else:
        encoding = matches[0].encoding
    example = words[:40].decode(encoding, "ignore")
    log.warning(
        "the input is not UTF-8, and is read as %s (%r); if that looks wrong, pass --encoding",
        encoding,
        example,
    )
    return encoding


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
