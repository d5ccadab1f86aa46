"""Bytes from a file or a pipe.

Streams here are iterators of chunks. An empty chunk is a pause: the input is live, and whatever
has arrived should be acted on now.
"""

import contextlib
import errno
import itertools
import os
import queue
import stat
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import BinaryIO

from streamgc._records.packing import CHUNK_BYTES

# How long rows may wait for a live input to send more.
PAUSE_SECONDS = 0.2
# Less than this, and than a line, says too little about a format or an encoding.
_LEAST_PEEK_BYTES = 64


class ByteInput:
    """An open input. `checkpoint` is called between chunks, and may raise to stop the reading.

    Attributes
    ----------
    live
        Whether it is a pipe or a terminal.
    size, done
        Its bytes, if it is a file, and how many of them have been dealt with.
    """

    def __init__(self, file: BinaryIO, checkpoint: Callable[[], None] = lambda: None) -> None:
        self.file = file
        self.checkpoint = checkpoint
        self.done = 0
        try:
            status: os.stat_result | None = os.fstat(file.fileno())
        except OSError:  # a stream in memory
            status = None
        self.live = status is not None and not stat.S_ISREG(status.st_mode)
        self.size = None if status is None or self.live else status.st_size
        # Whoever opened stdin may have read a part of it, which is then no part of ours.
        self.seekable = not self.live and file.seekable() and file.tell() == 0
        self._spools = contextlib.ExitStack()

    def chunks(self) -> Iterator[bytes]:
        """Yield the input's bytes: from the first one each time, if it is `seekable`."""
        if self.seekable:
            self.done = self.file.seek(0)
        whole = iter(lambda: self.file.read(CHUNK_BYTES), b"")
        for chunk in _follow(self.file.fileno()) if self.live else whole:
            self.checkpoint()
            self.done += len(chunk)
            yield chunk

    def spool(self, chunks: Iterable[bytes]) -> BinaryIO:
        """Copy bytes to a temporary file, which lasts as long as this input is open."""
        with temporary_space():
            file = self._spools.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            file.writelines(chunks)
            file.seek(0)
        return file

    def rereadable(self) -> "ByteInput":
        """Return this input, or for a pipe a copy of all that it sends."""
        if self.seekable:
            return self
        copy = ByteInput(self.spool(self.chunks()), self.checkpoint)
        self._spools.callback(copy.close)
        return copy

    def advance(self, share: float) -> None:
        """Note the progress of a reader that does not go by `chunks`."""
        self.checkpoint()
        self.done = int((self.size or 0) * share)

    def close(self) -> None:
        """Remove any temporary files."""
        self._spools.close()


@contextlib.contextmanager
def temporary_space() -> Iterator[None]:
    """Name the folder that is full, since a temporary file has no name to give."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            error.filename = f"a temporary file in {tempfile.gettempdir()} (set by TMPDIR)"
        raise


@contextlib.contextmanager
def open_input(path: str, checkpoint: Callable[[], None] = lambda: None) -> Iterator[ByteInput]:
    """Open a file, or stdin for `-`."""
    with contextlib.ExitStack() as stack:
        file = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
        yield stack.enter_context(contextlib.closing(ByteInput(file, checkpoint)))


def peek(chunks: Iterator[bytes], size: int) -> tuple[bytes, Iterator[bytes]]:
    """Return the first `size` bytes, or as many as come before a pause, and the whole stream."""
    head = bytearray()
    pause = []
    for chunk in chunks:
        head += chunk
        if not chunk and (head.endswith(b"\n") or len(head) >= _LEAST_PEEK_BYTES):
            pause.append(chunk)
        if pause or len(head) >= size:
            break
    return bytes(head[:size]), itertools.chain([bytes(head)] if head else [], pause, chunks)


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
