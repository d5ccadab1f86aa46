"""Sum up each round for the dashboard, where the messages are: in the daemon, or in a shard."""

import contextlib
import time
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamgc._records.labelling import Labels
from streamgc._records.objects import decode
from streamgc._records.schema import Rows, Schema
from streamgc._report.page.captions import caption
from streamgc._report.page.history import tally
from streamgc.arrays import Mask
from streamgc.kafka._dashboard.allowance import Allowance

# Reading the field to show means decoding a message again. It may take these shares of a busy
# daemon's time and of another's, and save up these seconds. The newest rows are read first.
_READING_SHARES, _READING_SECONDS, _READ_AT_ONCE = (0.0025, 0.02), 0.02, 32
# Rows wait to be read up to this number: those of a default window.
MOST_CAPTIONED = 4096


class Chunk(NamedTuple):
    """Messages that went through the model: their features, labels, and rows as JSON.

    Those that are not `due` were published before, and are only being learned again.
    """

    rows: Rows
    labels: Labels
    payloads: Sequence[bytes]
    due: Mask


class Excerpt(NamedTuple):
    """Rows of the fields `names`, each with the text of its `field`."""

    field: str
    names: tuple[str, ...]
    rows: Rows
    texts: list[str]


class Digest(NamedTuple):
    """A round's labelled rows counted by cluster, and some rows with texts."""

    counts: dict[int, int]
    captioned: Excerpt | None


class Tap:
    """Makes the digests of one processor. `field` is the one to show with the rows, if any."""

    def __init__(self, field: str | None) -> None:
        self._field = field
        self._reading = Allowance(*_READING_SHARES, _READING_SECONDS)
        self._unread: deque[tuple[Chunk, np.ndarray]] = deque()

    def digest(self, chunks: Sequence[Chunk], schema: Schema | None) -> Digest:
        """Sum up a round that has been published, even an empty one."""
        counts: dict[int, int] = {}
        if chunks:
            labels = np.concatenate([chunk.labels.cluster for chunk in chunks])
            outliers = np.concatenate([chunk.labels.outlier_score for chunk in chunks]) > 1
            counted = (labels >= 0) & np.concatenate([chunk.due for chunk in chunks])
            counts = tally(labels[counted], outliers[counted])
        return Digest(counts, self._captioned(chunks, schema))

    def _captioned(self, chunks: Sequence[Chunk], schema: Schema | None) -> Excerpt | None:
        if self._field is None or schema is None:
            return None
        self._unread += ((chunk, np.flatnonzero(chunk.labels.cluster >= 0)) for chunk in chunks)
        held = sum(len(chunk.due) for chunk, _ in self._unread)
        while self._unread and held - len(self._unread[0][0].due) >= MOST_CAPTIONED:
            held -= len(self._unread.popleft()[0].due)
        rows, texts, waited = [], [], sum(len(chunk.due) for chunk in chunks)
        while self._reading.is_open(waited) and self._unread:
            began, (chunk, left) = time.thread_time(), self._unread.pop()
            if len(left) > _READ_AT_ONCE:
                self._unread.append((chunk, left[:-_READ_AT_ONCE]))
            read = []
            for i in left[: -_READ_AT_ONCE - 1 : -1].tolist():
                with contextlib.suppress(ValueError):
                    texts.append(caption(decode(chunk.payloads[i]), self._field))
                    read.append(i)
            rows += [chunk.rows.take(np.array(read[::-1]))] if read else []
            self._reading.spend(time.thread_time() - began)
        if not rows:
            return None
        return Excerpt(self._field, schema.names, Rows.joined(rows[::-1]), texts[::-1])
