"""Unpack compressed streams and archives, within one limit on how far any of them may expand."""

import bz2
import contextlib
import functools
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import PurePosixPath
from typing import Any, NamedTuple

import zstandard

from streamgc._records.schema import listed

# Large enough that the cost of a block is in its rows, and small enough to stay in the cache.
CHUNK_BYTES = 2**19
# Tables pack 3 to 30 times; only endless repetition comes near gzip's ceiling of 1,030.
MAX_EXPANSION = 500
# Below this size, no ratio does any harm.
_HARMLESS_BYTES = 16 * 2**20
# xz's highest preset needs 65 MiB to unpack, but a header may ask for gigabytes.
_XZ_MEMORY = 2**28
_DAMAGE = (zlib.error, lzma.LZMAError, zstandard.ZstdError, OSError, EOFError)
# In an archive, these are tables. Only if it has none is any other file taken for one.
_TABLE_NAME = re.compile(r"\.(?:csv|tsv|tab|json|jsonl|ndjson|arff|npy|parquet|data?)$", re.I)
_NOTE_NAME = re.compile(r"(?:read_?me|licen[cs]e|notice)\b", re.I)


class Codec(NamedTuple):
    """A kind of compression.

    Attributes
    ----------
    name, magic
        Its program's name, and a pattern for its first bytes.
    start
        Makes a decompressor for one stream.
    step
        How many bytes that is given at a time: so few that they cannot unpack to more than some
        tens of megabytes before the limit on expansion is checked.
    """

    name: str
    magic: bytes
    start: Callable[[], Any]
    step: int


_CODECS = (
    Codec("gzip", rb"\x1f\x8b", lambda: zlib.decompressobj(zlib.MAX_WBITS | 16), 2**14),
    Codec("bzip2", rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)", bz2.BZ2Decompressor, 2**5),
    Codec("xz", rb"\xfd7zXZ\x00", lambda: lzma.LZMADecompressor(memlimit=_XZ_MEMORY), 2**11),
    Codec(
        "zstd",
        rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
        lambda: zstandard.ZstdDecompressor().decompressobj(),
        2**9,
    ),
)


def codec_of(magic: bytes) -> Codec | None:
    """Recognise compression by a stream's first bytes."""
    return next((codec for codec in _CODECS if re.match(codec.magic, magic)), None)


def check_expansion(packed: int, unpacked: int, what: str, way_out: str) -> None:
    """Refuse data that has grown past the limit."""
    if unpacked > max(_HARMLESS_BYTES, MAX_EXPANSION * packed):
        raise ValueError(
            f"{what} expands more than {MAX_EXPANSION} times; if you trust it, {way_out}"
        )


def decompress(chunks: Iterator[bytes], codec: Codec) -> Iterator[bytes]:
    """Unpack any number of streams, one after another. An empty chunk passes on.

    The libraries' `open` functions would block on a live input, and can lose rows in silence:
    zstandard's of a file that is cut short, and bz2's and lzma's of a damaged second stream.
    """
    what, way_out = f"the {codec.name} data", f"pipe it in with `{codec.name} -dc FILE`"
    stream = None
    packed = unpacked = 0
    for chunk in chunks:
        if not chunk:
            yield chunk
        # Held back for a while, so that a bomb is refused before any work is spent on it.
        held = io.BytesIO()
        for start in range(0, len(chunk), codec.step):
            data = chunk[start : start + codec.step]
            packed += len(data)
            while data := data if stream else data.lstrip(b"\0"):  # padding may follow a stream
                stream = stream or codec.start()
                try:
                    unpacked += held.write(stream.decompress(data))
                except _DAMAGE as error:
                    raise ValueError(f"{what} is damaged: {error}") from None
                data, stream = (stream.unused_data, None) if stream.eof else (b"", stream)
            check_expansion(packed, unpacked, what, way_out)
            if held.tell() > 2 * _HARMLESS_BYTES or start + codec.step >= len(chunk):
                held.seek(0)
                yield from iter(functools.partial(held.read, CHUNK_BYTES), b"")
                held = io.BytesIO()
    if stream:
        raise ValueError(f"{what} is cut short")


@contextlib.contextmanager
def zip_errors() -> Iterator[None]:
    """Say in our words that an archive cannot be read."""
    try:
        yield
    except (zipfile.BadZipFile, NotImplementedError, UnicodeError, *_DAMAGE) as error:
        raise ValueError(f"the zip archive is damaged or unsupported: {error}") from None


def table_in(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    """Return the one file of an archive that can be its table."""
    files = {
        member: PurePosixPath(member.filename).name
        for member in archive.infolist()
        if not member.filename.endswith("/")
        and not re.search(r"(?:^|/)(?:__MACOSX/|\.[^/.])", member.filename)
    }
    found = (
        [member for member, name in files.items() if _TABLE_NAME.search(name)]
        or [member for member, name in files.items() if not _NOTE_NAME.match(name)]
        or list(files)
    )
    if not found:
        raise ValueError("the zip archive has no files")
    if len(found) > 1:
        raise ValueError(
            f"the zip archive has several files: {listed([m.filename for m in found])}; "
            "pipe one in with `unzip -p FILE NAME`"
        )
    return found[0]


def member_chunks(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    """Yield the bytes of a file in an archive, which are never more than it declares."""
    if member.flag_bits & 1:
        raise ValueError("the zip archive has a password; unpack it first")
    with zip_errors(), archive.open(member) as file:
        if member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            yield from iter(lambda: file.read(CHUNK_BYTES), b"")
            return
    # zipfile unpacks the other methods without a bound, whatever size is asked for or declared.
    raise ValueError(
        "the zip archive uses another method than deflate; pipe its table in with `unzip -p FILE`"
    )
