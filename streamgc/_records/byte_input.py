"""Bytes from a file or a pipe, unpacked if they are gzip.

Streams here are iterators of chunks. An empty chunk is a pause: the input is live, and whatever
has arrived should be acted on now.
"""

import contextlib
import itertools
import os
import queue
import stat
import sys
import threading
import time
import zlib
from collections.abc import Callable, Iterator
from typing import BinaryIO

# Large enough that the cost of a block is in its rows, and small enough to stay in the cache.
CHUNK_BYTES = 2**19
# How long rows may wait for a live input to send more.
PAUSE_SECONDS = 0.2
# Tables pack 3 to 30 times; only endless repetition comes near gzip's ceiling of 1,030.
MAX_EXPANSION = 500
# Below this size, no ratio does any harm.
_HARMLESS_BYTES = 16 * 2**20
_MAGIC_BYTES = 10

_GZIP = b"\x1f\x8b"
_FOREIGN = {
    b"PK\x03\x04": "a zip archive or a workbook; unzip it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\x28\xb5\x2f\xfd": "packed with zstd; use `zstd -dc FILE | streamgc run -`",
    b"\xfd7zXZ\x00": "packed with xz; use `xz -dc FILE | streamgc run -`",
    **{
        b"BZh%d1AY&SY" % level: "packed with bzip2; use `bzip2 -dc FILE | streamgc run -`"
        for level in range(1, 10)
    },
    b"PAR1\x15": "Parquet, which cannot be read from a pipe or from gzip; name the file itself",
    _GZIP: "packed with gzip twice; unpack it once with `gzip -d`",
}


class ByteInput:
    """An open input. `checkpoint` is called between chunks, and may raise to stop the reading."""

    def __init__(self, file: BinaryIO, checkpoint: Callable[[], None] = lambda: None) -> None:
        self.file = file
        self.checkpoint = checkpoint
        self.done = 0
        try:
            self.status: os.stat_result | None = os.fstat(file.fileno())
        except OSError:  # a stream in memory
            self.status = None
        self.live = self.status is not None and not stat.S_ISREG(self.status.st_mode)
        self.size = None if self.status is None or self.live else self.status.st_size

    def is_parquet(self) -> bool:
        """Look at the first bytes of a file, leaving them to be read."""
        if self.live or not self.file.seekable():
            return False
        start = self.file.tell()
        magic = self.file.read(5)
        self.file.seek(start)
        return magic == b"PAR1\x15"

    def chunks(self) -> Iterator[bytes]:
        """Yield the input's bytes, unpacked."""
        magic, chunks = peek(self._raw(), _MAGIC_BYTES)
        if magic.startswith(_GZIP):
            magic, chunks = peek(_gunzip(chunks), _MAGIC_BYTES)
        for start, kind in _FOREIGN.items():
            if magic.startswith(start):
                raise ValueError(f"the input is {kind}")
        yield from chunks

    def _raw(self) -> Iterator[bytes]:
        whole = iter(lambda: self.file.read(CHUNK_BYTES), b"")
        for chunk in _follow(self.file.fileno()) if self.live else whole:
            self.checkpoint()
            self.done += len(chunk)
            yield chunk


@contextlib.contextmanager
def open_input(path: str, checkpoint: Callable[[], None] = lambda: None) -> Iterator[ByteInput]:
    """Open a file, or stdin for `-`."""
    if path == "-":
        yield ByteInput(sys.stdin.buffer, checkpoint)
    else:
        with open(path, "rb") as file:
            yield ByteInput(file, checkpoint)


def peek(chunks: Iterator[bytes], size: int) -> tuple[bytes, Iterator[bytes]]:
    """Return the first `size` bytes, or a shorter line before a pause, and the whole stream."""
    head = b""
    for chunk in chunks:
        head += chunk
        if not chunk and head.endswith(b"\n"):
            return head, itertools.chain([head, b""], chunks)
        if len(head) >= size:
            break
    return head[:size], itertools.chain([head] if head else [], chunks)


def _follow(descriptor: int) -> Iterator[bytes]:
    """Read a pipe, with a pause each time that the waits for it add up to PAUSE_SECONDS."""
    arrivals: queue.Queue[bytes | OSError] = queue.Queue(maxsize=16)

    # A thread, since not every system can wait on a pipe with a time limit.
    def pump() -> None:
        try:
            while chunk := os.read(descriptor, CHUNK_BYTES):
                arrivals.put(chunk)
            arrivals.put(b"")
        except OSError as error:
            arrivals.put(error)

    threading.Thread(target=pump, daemon=True).start()
    waited, gathered = 0.0, b""
    while True:
        start = time.monotonic()
        try:
            arrival = arrivals.get(timeout=max(0.0, PAUSE_SECONDS - waited))
        except queue.Empty:
            waited = PAUSE_SECONDS
        else:
            if isinstance(arrival, OSError):
                raise arrival
            if not arrival:
                yield from filter(None, [gathered])
                return
            gathered += arrival
            waited += time.monotonic() - start
        if len(gathered) >= CHUNK_BYTES:  # a flood fills its batches without a pause
            yield gathered
            waited, gathered = 0.0, b""
        elif waited >= PAUSE_SECONDS:
            yield from [gathered, b""] if gathered else [b""]
            waited, gathered = 0.0, b""


def _gunzip(chunks: Iterator[bytes]) -> Iterator[bytes]:
    stream = None
    packed = unpacked = 0
    for chunk in chunks:
        if not chunk:
            yield chunk
        # Pieces are held back for a while, so that a bomb is refused before any work is spent.
        held: list[bytes] = []
        more = bool(chunk)
        while more:
            if stream is None:
                chunk = chunk.lstrip(b"\0")  # padding may follow a member
                if not chunk:
                    break
                stream = zlib.decompressobj(zlib.MAX_WBITS | 16)
            try:
                piece = stream.decompress(chunk, CHUNK_BYTES)
            except zlib.error as error:
                raise ValueError(f"the gzip data is damaged: {error}") from None
            rest = stream.unused_data if stream.eof else stream.unconsumed_tail
            packed += len(chunk) - len(rest)
            unpacked += len(piece)
            if unpacked > max(_HARMLESS_BYTES, MAX_EXPANSION * packed):
                raise ValueError(
                    f"the gzip data expands more than {MAX_EXPANSION} times; if you trust it, "
                    "use `gzip -dc FILE | streamgc run -`"
                )
            held += filter(None, [piece])
            if len(held) * CHUNK_BYTES > 2 * _HARMLESS_BYTES:
                yield from held
                held.clear()
            chunk, more = rest, bool(rest) or len(piece) == CHUNK_BYTES
            if stream.eof:
                stream = None
        yield from held
    if stream is not None:
        raise ValueError("the gzip data is cut short")
