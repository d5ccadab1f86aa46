"""Sum up each round for the dashboard, where the messages are: in the daemon, or in a shard."""

import contextlib
import re
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from streamgc._records.labelling import Labels
from streamgc._records.objects import Record
from streamgc._records.schema import Schema
from streamgc._report.page.captions import Captioned, caption
from streamgc._report.page.history import tally
from streamgc._report.text import shortened
from streamgc.arrays import Matrix
from streamgc.kafka._clients.interface import Message
from streamgc.kafka._dashboard.allowance import Allowance

# Reading the field to show means decoding a message again. It may take this share of the time,
# and save up this many seconds for a burst. The newest rows are read first, a few at a time.
_READING_SHARE, _READING_SECONDS, _READ_AT_ONCE = 0.005, 0.05, 32
# Rows wait to be read up to this number: those of a default window.
MOST_CAPTIONED = 4096
# More kinds of reason than this would not be read.
MOST_REASONS = 20
_REASON_BYTES = 200
# What differs between two rejects of one kind: numbers, and the value that is quoted after a name.
_DETAILS = re.compile(r"""^(\w+ (?:'[^']*'|"[^"]*"))|['"].*|-?\d[\d,.e+-]*""")


class Chunk(NamedTuple):
    """Messages that went through the model: their features, labels and values.

    Those that are not `due` were published before, and are only being learned again.
    """

    rows: Matrix
    labels: Labels
    payloads: Sequence[bytes]
    due: Sequence[bool]


class Rejects(NamedTuple):
    """How many messages were rejected for one kind of reason, and the latest's own, and place."""

    n: int
    reason: str
    place: str


class Digest(NamedTuple):
    """A round's labelled rows counted by cluster, its rejects by kind, and some rows with texts."""

    counts: dict[int, int]
    rejects: dict[str, Rejects]
    captioned: Captioned | None


class Tap:
    """Makes the digests of one processor. `field` is the one to show with the rows, if any."""

    def __init__(self, field: str | None) -> None:
        self._field = field
        self._reading = Allowance(_READING_SHARE, _READING_SECONDS)
        self._unread: deque[tuple[Chunk, np.ndarray]] = deque()
        self._schema: Schema | None = None

    def digest(
        self, chunks: Sequence[Chunk], rejected: Sequence[tuple[Message, str]],
        schema: Schema | None, decode: Callable[[bytes], Record],
    ) -> Digest:  # fmt: skip
        """Sum up a round that has been published, even an empty one."""
        counts: dict[int, int] = {}
        if chunks:
            labels = np.concatenate([chunk.labels.cluster for chunk in chunks])
            outliers = np.concatenate([chunk.labels.outlier_score for chunk in chunks]) > 1
            counted = labels >= 0
            if not all(all(chunk.due) for chunk in chunks):
                counted &= np.concatenate([chunk.due for chunk in chunks])
            counts = tally(labels[counted], outliers[counted])
        return Digest(counts, _by_kind(rejected), self._captioned(chunks, schema, decode))

    def _captioned(
        self, chunks: Sequence[Chunk], schema: Schema | None, decode: Callable[[bytes], Record]
    ) -> Captioned | None:
        if self._field is None or schema is None:
            return None
        if schema is not self._schema:
            self._schema = schema
            self._unread.clear()
        self._unread += ((chunk, np.flatnonzero(chunk.labels.cluster >= 0)) for chunk in chunks)
        held = sum(len(chunk.rows) for chunk, _ in self._unread)
        while self._unread and held - len(self._unread[0][0].rows) >= MOST_CAPTIONED:
            held -= len(self._unread.popleft()[0].rows)
        rows, texts = [], []
        while self._unread and self._reading.open:
            began, (chunk, left) = time.thread_time(), self._unread.pop()
            if len(left) > _READ_AT_ONCE:
                self._unread.append((chunk, left[:-_READ_AT_ONCE]))
            for i in left[: -_READ_AT_ONCE - 1 : -1].tolist():
                with contextlib.suppress(ValueError):
                    texts.append(caption(decode(chunk.payloads[i]), self._field))
                    rows.append(chunk.rows[i])
            self._reading.spend(time.thread_time() - began)
        if not rows:
            return None
        return Captioned(self._field, schema.features, np.array(rows[::-1]), texts[::-1])


def _by_kind(rejected: Sequence[tuple[Message, str]]) -> dict[str, Rejects]:
    latest = {reason: message for message, reason in rejected}
    kinds: dict[str, Rejects] = {}
    counts = Counter(reason for _, reason in rejected)
    totals, examples = Counter[str](), dict[str, str]()
    for reason, count in counts.items():
        kind = _DETAILS.sub(r"\1", reason[:_REASON_BYTES])
        totals[kind] += count
        examples[kind] = reason
    for kind, count in totals.most_common(MOST_REASONS):
        message = latest[examples[kind]]
        place = f"{message.partition} at offset {message.offset}"
        kinds[kind] = Rejects(count, shortened(examples[kind], _REASON_BYTES), place)
    return kinds
