"""Carry a source's records through a model to a writer, and account for each."""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from streamgc._internal import AnyModel, key_fields, keyed_of
from streamgc._records.hindsight import LabelSample
from streamgc._records.labelling import Labels, label
from streamgc._records.schema import EMBEDDED_ROWS, Rows, Schema
from streamgc._records.source import Block, RecordSource
from streamgc._records.writers import Writer
from streamgc.arrays import Vector
from streamgc.keyed import KeyedClustering

# Records wait for their batch to fill, and rejected ones wait in line among them, but not once
# they take this much memory.
_MOST_WAITING_BYTES = 2**27
_MOST_WAITING_REJECTS = 50_000
_MOST_WAITING_VALUES = 2**22
# A model that has taken no row, and refused this many for one reason, does not fit the input.
_MOST_REFUSALS = 1000
# Fewer rows than this add up to the next by chance.
_LEAST_ROWS_ABOVE_TOTAL = 5
# Whoever follows the model hears of it after about this share of the rows so far, or of its window.
_WATCHED_SHARE, _WATCHED_WINDOW_SHARE = 1 / 64, 1 / 4


class Watcher(Protocol):
    """Follows a pass."""

    @property
    def explain_above(self) -> float:
        """The score past which it now wants a row explained."""

    def labelled(
        self, items: Sequence[Any], places: Sequence[int], rows: Rows, labels: Labels
    ) -> None:
        """Take note of consecutive records that have been written, and their features."""


@dataclass
class RowCounts:
    """What has become of the rows so far. `unknown` ones had a key that the model lacks."""

    labelled: int = 0
    rejected: int = 0
    outliers: int = 0
    unknown: int = 0
    gaps: int = 0
    rows_with_gaps: int = 0
    by_cluster: Counter[int] = field(default_factory=Counter)
    sums: Vector | float = 0.0
    last: Vector | float = 0.0
    sample: LabelSample = field(default_factory=LabelSample)

    @property
    def ends_in_total(self) -> bool:
        """Whether the last row is the sum of the others, as at the foot of a spreadsheet."""
        if self.labelled < _LEAST_ROWS_ABOVE_TOTAL or not np.any(self.last):
            return False
        return bool(np.allclose(self.sums - self.last, self.last, rtol=1e-4, atol=0))


@dataclass
class Pipeline:
    """One pass over a source.

    Attributes
    ----------
    features
        The model's names for the columns of the rows that `embed` returns.
    embed
        The schema's, or something that gives the same.
    reject
        Called with the place, the reason and the text of each unusable record, after the
        records before it have been written. It may raise to stop the run.
    progress
        Called after each block, with whether a live input has paused.
    learned
        Called each time that a single model has learned a few more batches.
    explain
        Whether the writer wants every outlier explained.
    """

    source: RecordSource
    schema: Schema
    model: AnyModel
    features: Sequence[Hashable]
    embed: Callable[[Rows], Rows]
    writer: Writer
    reject: Callable[[int, str, str], None]
    progress: Callable[[bool], None]
    counts: RowCounts
    watcher: Watcher
    learned: Callable[[], None] | None
    learn: bool
    explain: bool
    _waiting: Block | None = None
    _refusals: Counter[str] = field(default_factory=Counter)

    def run(self, blocks: Iterable[Block | None]) -> None:
        """Take the source's blocks to their end."""
        for block in blocks:
            if block is None:
                self.finish()
            else:
                for piece in self._pieces(block):
                    piece.rows = self.embed(piece.rows)
                    self._waiting = piece if self._waiting is None else self._waiting.then(piece)
                    self._advance(whole_batches=True)
                    if self.schema.embedder:
                        self.progress(False)
            self.progress(block is None)
        self.finish()

    def finish(self) -> None:
        """Deal with the rows that were waiting for their batch to fill."""
        self._advance(whole_batches=False)

    def _pieces(self, block: Block) -> Iterator[Block]:
        """Cut a block so that `learned` sees the centers move, or so that slow texts show progress.

        No label depends on the cuts.
        """
        size = EMBEDDED_ROWS if self.schema.embedder else len(block.items)
        if self.learned and not isinstance(self.model, KeyedClustering):
            most = _WATCHED_WINDOW_SHARE * self.model.window_size
            watched = int(min(_WATCHED_SHARE * self.counts.labelled, most))
            size = min(size, max(self.model.batch_size, watched))
        if size >= len(block.items):
            yield block
        else:
            yield from (block.part(i, i + size) for i in range(0, len(block.items), size))

    def _advance(self, whole_batches: bool) -> None:
        block, self._waiting = self._waiting, None
        if block is None:
            return
        labels = label(
            self.model, self.features, block.rows, learn=self.learn, whole_batches=whole_batches,
            explain_above=min(1 if self.explain else math.inf, self.watcher.explain_above),
        )  # fmt: skip
        done = len(labels.cluster)
        if self.learned and done:
            self.learned()
        if not self.counts.labelled and len(labels.reasons) == done:
            self._refusals.update(
                r for i, r in labels.reasons.items() if i not in block.rows.reasons
            )
            for reason, count in self._refusals.most_common(1):
                if count >= _MOST_REFUSALS:
                    raise ValueError(f"the model refuses every row: {reason}")
        start = 0
        for i in [*sorted(labels.reasons), done]:
            if start < i:
                self._write(block, labels, slice(start, i))
            if i < done:
                self.counts.rejected += 1
                self.reject(block.places[i], labels.reasons[i], self.source.text(block.items[i]))
            start = i + 1
        if done < len(block.items):
            self._waiting = block.part(done)
            most = min(_MOST_WAITING_REJECTS, _MOST_WAITING_VALUES // len(self.features))
            bulky = not done and self.source.bulk(block.items) > _MOST_WAITING_BYTES
            if bulky or len(self._waiting.rows.reasons) > most:
                self.finish()

    def _write(self, block: Block, labels: Labels, run: slice) -> None:
        items, own = block.items[run], labels.part(run.start, run.stop)
        cluster, score = own.cluster, own.outlier_score
        self.writer.write(items, own)
        counts, rows = self.counts, block.rows.take(run)
        values = rows.values
        self.watcher.labelled(items, block.places[run], rows, own)
        gaps = np.isnan(values)
        counts.labelled += len(cluster)
        counts.outliers += int(np.count_nonzero(score > 1))
        if not isinstance(self.model, KeyedClustering):
            found, sizes = np.unique(cluster, return_counts=True)
            counts.by_cluster.update(dict(zip(found.tolist(), sizes.tolist(), strict=True)))
            if self.learn:
                counts.sample.add(rows, cluster)
        elif not self.learn:
            keys = rows.keys(len(key_fields(self.model)), np.flatnonzero(score == 0))
            counts.unknown += len(keys) - sum(map(keyed_of(self.model).models.__contains__, keys))
        if gaps.any():
            counts.gaps += int(gaps.sum())
            counts.rows_with_gaps += int(gaps.any(axis=1).sum())
            values = np.where(gaps, 0.0, values)
        if rows.coded:
            values = np.delete(values, rows.coded, axis=1)
        counts.sums, counts.last = counts.sums + np.einsum("ij->j", values), values[-1]
