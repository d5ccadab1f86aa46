"""Tell what an input holds by its first bytes, and take it out of any compression or archive."""

import re
import zipfile
from collections.abc import Iterator
from typing import BinaryIO, Literal, NamedTuple

from streamgc._records import packing
from streamgc._records.byte_input import ByteInput, peek

Kind = Literal["zip", "xls", "xlsx", "parquet", "npy"]

_MAGIC_BYTES = 10
_KINDS: dict[bytes, Kind] = {
    b"PK\x03\x04": "zip",
    b"PK\x05\x06": "zip",
    b"\xd0\xcf\x11\xe0": "xls",
    b"PAR1\x15": "parquet",
    b"\x93NUMPY": "npy",
}
_OTHER_WORKBOOKS = {"xl/workbook.bin": "a binary workbook", "content.xml": "an OpenDocument file"}
_SUFFIX = re.compile(r"\.(?:gz|bz2|xz|zstd?)$", re.IGNORECASE)


class Text(NamedTuple):
    """Bytes that are to be decoded in order, and the name of the file that they are."""

    chunks: Iterator[bytes]
    name: str


class Binary(NamedTuple):
    """A format that is read by seeking, and how many bytes it took as it came."""

    kind: Kind
    file: BinaryIO
    packed_size: int


def open_contents(byte_input: ByteInput, name: str) -> Text | Binary:
    """Undo one layer of packing. With more, the limit on expansion would multiply."""
    magic, chunks = peek(byte_input.chunks(), _MAGIC_BYTES)
    if codec := packing.codec_of(magic):
        return _unpacked(byte_input, packing.decompress(chunks, codec), _SUFFIX.sub("", name))
    kind = _kind_of(magic)
    if kind is None:
        return Text(chunks, name)
    file = byte_input.file if byte_input.seekable else byte_input.spool(chunks)
    size = file.seek(0, 2)
    file.seek(0)
    if kind != "zip":
        return Binary(kind, file, size)
    with packing.zip_errors():
        archive = zipfile.ZipFile(file)
    names = set(archive.namelist())
    if "xl/workbook.xml" in names:
        return Binary("xlsx", file, size)
    for part, what in _OTHER_WORKBOOKS.items():
        if part in names:
            raise ValueError(f"the input is {what}; save it as .xlsx or CSV")
    member = packing.table_in(archive)
    way_out = "pipe it in with `unzip -p FILE`"
    packing.check_expansion(size, member.file_size, "the zip archive", way_out)

    def pieces() -> Iterator[bytes]:
        for piece in packing.member_chunks(archive, member):
            byte_input.advance(file.tell() / size)
            yield piece

    return _unpacked(byte_input, pieces(), member.filename, size)


def _kind_of(magic: bytes) -> Kind | None:
    return next((kind for start, kind in _KINDS.items() if magic.startswith(start)), None)


def _unpacked(
    byte_input: ByteInput, chunks: Iterator[bytes], name: str, size: int | None = None
) -> Text | Binary:
    magic, chunks = peek(chunks, _MAGIC_BYTES)
    kind = _kind_of(magic)
    if kind == "zip" or packing.codec_of(magic):
        raise ValueError(
            "the input is packed twice, as a workbook in an archive is; unpack it once"
        )
    if kind is None:
        return Text(chunks, name)
    return Binary(kind, byte_input.spool(chunks), size or byte_input.done)
