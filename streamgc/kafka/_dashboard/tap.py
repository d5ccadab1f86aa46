"""Sum up each round for the dashboard, where the messages are: in the daemon, or in a shard."""

import contextlib
import time
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from streamgc._explain.reasons import worded
from streamgc._keyed.keys import Key
from streamgc._records.labelling import Labels
from streamgc._records.objects import decode
from streamgc._records.schema import Rows, Schema
from streamgc._report.page.captions import caption
from streamgc._report.page.history import tally
from streamgc._report.page.unusual import MOST_LISTED, UnusualRow, values_at
from streamgc.arrays import Mask
from streamgc.kafka._clients.messages import Messages
from streamgc.kafka._dashboard.allowance import Allowance

# Reading the field to show means decoding a message again. It may take these shares of a busy
# daemon's time and of another's, and save up these seconds. The newest rows are read first.
_READING_SHARES, _READING_SECONDS, _READ_AT_ONCE = (0.0025, 0.02), 0.02, 32
# Rows wait to be read up to this number: those of a default window.
MOST_CAPTIONED = 4096
# To explain and keep an outlier takes about the first seconds. That may take these shares of the
# time, and save up the last seconds, so that only a flood of outliers goes unexplained.
_OUTLIER_SECONDS, _EXPLAINING_SHARES, _EXPLAINING_SECONDS = 3e-4, (0.01, 0.1), 0.5


class Chunk(NamedTuple):
    """Messages that went through the model: their features, labels, and rows as JSON.

    Those that are not `due` were published before, and are only being learned again.
    """

    rows: Rows
    labels: Labels
    payloads: Sequence[bytes]
    due: Mask
    messages: Messages


class Excerpt(NamedTuple):
    """Rows of the fields `names`, each with the text of its `field`."""

    field: str
    names: tuple[str, ...]
    rows: Rows
    texts: list[str]


class Digest(NamedTuple):
    """A round's labelled rows counted by cluster, and some rows with texts.

    `outliers` counts those of each key, and the `unusual` ones are those with a reason.
    """

    counts: dict[int, int]
    captioned: Excerpt | None
    outliers: Mapping[Key, int]
    unusual: Sequence[UnusualRow]


class Tap:
    """Makes the digests of one processor. `field` is the one to show with the rows, if any.

    Attributes
    ----------
    explain_above
        The score over which the next rows are to be explained: 1, while there is time for that.
    """

    def __init__(self, field: str | None) -> None:
        self._field = field
        self._reading = Allowance(*_READING_SHARES, _READING_SECONDS)
        self._unread: deque[tuple[Chunk, np.ndarray]] = deque()
        self._explaining = Allowance(*_EXPLAINING_SHARES, _EXPLAINING_SECONDS)
        self.explain_above = 1.0

    def digest(self, chunks: Sequence[Chunk], schema: Schema | None) -> Digest:
        """Sum up a round that has been published, even an empty one."""
        counts: dict[int, int] = {}
        outliers, unusual, most = Counter[Key](), list[UnusualRow](), 1.0
        if chunks and schema is not None:
            labels = np.concatenate([chunk.labels.cluster for chunk in chunks])
            scores = np.concatenate([chunk.labels.outlier_score for chunk in chunks])
            counted = (labels >= 0) & np.concatenate([chunk.due for chunk in chunks])
            counts = tally(labels[counted], scores[counted] > 1)
            most = float(scores.max(initial=1.0))
            outliers, unusual = self._outliers(chunks, schema)
        explained = sum(len(chunk.labels.explanations) for chunk in chunks)
        self._explaining.spend(_OUTLIER_SECONDS * explained)
        has_time = self._explaining.is_open(sum(len(chunk.due) for chunk in chunks))
        self.explain_above = 1.0 if has_time else most
        return Digest(counts, self._captioned(chunks, schema), outliers, unusual)

    def _outliers(
        self, chunks: Sequence[Chunk], schema: Schema
    ) -> tuple[Counter[Key], list[UnusualRow]]:
        """Count each key's, and return the highest of those that were explained."""
        features = schema.names[: len(schema.names) - len(schema.by)]
        counts, explained = Counter[Key](), list[tuple[float, Chunk, int]]()
        for chunk in chunks:
            labels = chunk.labels
            n_key_fields = chunk.rows.values.shape[1] - len(features)
            if n_key_fields > 0 or labels.explanations:
                flagged = (labels.outlier_score > 1) & (labels.cluster >= 0) & chunk.due
                scores = labels.outlier_score
                explained += [(scores.item(i), chunk, i) for i in labels.explanations if flagged[i]]
                if n_key_fields > 0:
                    counts.update(chunk.rows.keys(n_key_fields, np.flatnonzero(flagged)))
        explained.sort(key=lambda outlier: -outlier[0])
        return counts, [self._unusual(features, *outlier) for outlier in explained[:MOST_LISTED]]

    def _unusual(self, features: Sequence[str], score: float, chunk: Chunk, i: int) -> UnusualRow:
        n_key_fields = chunk.rows.values.shape[1] - len(features)
        key = chunk.rows.keys(n_key_fields, slice(i, i + 1))[0] if n_key_fields else None
        message, text = chunk.messages.one(i), ""
        if self._field is not None:
            with contextlib.suppress(ValueError):
                text = caption(decode(chunk.payloads[i]), self._field)
        place = f"{message.partition} at offset {message.offset}"
        reason = worded(chunk.labels.explanations[i])
        return UnusualRow(place, key, values_at(chunk.rows, features, i), score, reason, text)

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
