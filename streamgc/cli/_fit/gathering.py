"""The first pass over a file: keep the numbers of its usable rows, to go through at will."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from streamgc._core.geometry import Geometry
from streamgc._model.categories import MOST_VALUES
from streamgc._records.byte_input import ByteInput, temporary_space
from streamgc._records.columns.numeric import Columns
from streamgc._records.labelling import sift
from streamgc._records.schema import EMBEDDED_ROWS, Rows, Schema, Words
from streamgc._records.source import RecordSource
from streamgc._whole.rows import Heading, Spool, Weighted
from streamgc._whole.stream import last_time
from streamgc.arrays import Indices, Matrix
from streamgc.cli._fit.keys import FileKeys
from streamgc.cli._run import report, steps
from streamgc.losses.contract import Loss

# This many rows show what a column holds. Wide rows make do with fewer.
_SURVEY_ROWS, _LEAST_SURVEY_ROWS, _SURVEY_VALUES = 8192, 64, 2**21


class Gathered(contextlib.AbstractContextManager["Gathered"]):
    """The numbers of a file.

    Attributes
    ----------
    fault
        Where and why the first row was rejected, if any was.
    latest
        The last time in the file, if rows have one.
    keys
        Those of the rows, if they have any. A row is kept with the number of its key.
    crowded
        The categories that have more values than a model takes.
    """

    def __init__(self, source: RecordSource, schema: Schema, max_keys: int | None) -> None:
        self._source, self._schema = source, schema
        self._names = _features(schema)
        self._spool = Spool(len(self._names) + bool(schema.by))
        self.keys = FileKeys(len(schema.by), max_keys) if schema.by else None
        self._words: dict[str, Words] = {name: {} for name in schema.categories}
        self.crowded: list[str] = []
        self.fault: str | None = None
        self.latest: float | None = None

    def __exit__(self, *details: object) -> None:
        self._spool.close()

    @property
    def n(self) -> int:
        """The number of usable rows."""
        return self._spool.n

    def read(self, byte_input: ByteInput) -> None:
        """Read the source to its end."""
        source, schema = self._source, self._schema
        with (
            report.progress(byte_input, wanted=True) as show,
            temporary_space(),
            steps.blocks(byte_input, source, schema) as blocks,
        ):
            for block in filter(None, blocks):
                rows, reasons = block.rows, block.rows.reasons
                if reasons and self.fault is None:
                    first = min(reasons)
                    self.fault = f"{source.unit} {block.places[first]}: {reasons[first]}"
                rows = rows.take(rows.usable) if reasons else rows
                n = len(rows.values)
                step = EMBEDDED_ROWS if schema.embedder else max(1, n)
                for start in range(0, n, step):
                    self._add(schema.embed(rows.take(slice(start, start + step))))
                    show(self.n)
        if not self.n:
            raise ValueError(f"no row could be used; {self.fault}")

    def _add(self, rows: Rows) -> None:
        values, weights, times = rows.values, rows.weights, rows.times
        d = len(self._names)
        if self.keys:
            values = np.column_stack([values[:, :d], self.keys.numbered(rows)])
        self._spool.add(values, np.ones(len(values)) if weights is None else weights)
        if times is not None:
            newest = last_time(times)
            self.latest = newest if self.latest is None else max(self.latest, newest)
        words = rows.words or {}
        for j in rows.coded:
            name = self._schema.names[j]
            if (known := self._words.get(name)) is not None:
                known.update((c, words[c]) for c in np.unique(values[:, j]).tolist() if c in words)
                if len(known) > MOST_VALUES:
                    del self._words[name]
                    self.crowded.append(name)

    def survey(self) -> Columns:
        """Return the numeric features of evenly spaced rows from the whole file, in order."""
        schema = self._schema
        size = max(_LEAST_SURVEY_ROWS, min(_SURVEY_ROWS, _SURVEY_VALUES // len(schema.features)))
        step = -(-self._spool.n // size)
        while math.gcd(step, 2 * 3 * 5 * 7) > 1:  # so as not to keep time with a cycle in the rows
            step += 1
        rows, start = [], 0
        for part in self._spool.parts():
            rows.append(part.rows[-start % step :: step, list(schema.numeric)])
            start += part.n
        names = [schema.features[j] for j in schema.numeric]
        return Columns(names, np.concatenate(rows), self._source.named)

    def heading(self, schema: Schema) -> Heading:
        """Return what the columns of `parts` are."""
        words = {c: text for name in schema.categories for c, text in self._words[name].items()}
        return Heading(_features(schema), schema.categories, words)

    def embedding(self) -> Callable[[Rows], Rows]:
        """Return a stand-in for `Schema.embed` in one more pass, which has this one's vectors."""
        if self._schema.embedder is None:
            return self._schema.embed
        start = 0

        def embed(rows: Rows) -> Rows:
            nonlocal start
            n = len(rows.usable)
            if start + n > self.n:
                raise ValueError("the file has changed while it was being read")
            vectors = self._spool.read(start, n).rows[:, : len(self._names)]
            start += n
            return self._schema.with_vectors(rows, vectors)

        return embed

    def parts(self, schema: Schema, loss: Loss) -> Iterator[Weighted]:
        """Make a pass over a schema's features, of the rows that have any and `loss` accepts.

        The number of a row's key, if it has one, comes last.
        """
        position = {name: j for j, name in enumerate(self._names)}
        columns = [position[name] for name in _features(schema)]
        d, geometry = len(columns), Geometry(loss, impute=True)
        columns += [len(self._names)] * bool(self.keys)
        reasons, any_left = dict[int, str](), False
        for part in self._spool.parts():
            rows, usable = part.rows, np.arange(part.n)
            if schema.names != self._schema.names:
                rows = rows.take(columns, axis=1)
                usable = np.flatnonzero(~np.isnan(rows[:, :d]).all(axis=1))
            if geometry.bounded and (schema.numeric or schema.embedder):
                reasons = {}
                numbers = rows[:, schema.numeric] if schema.categories else rows[:, :d]
                usable = sift(functools.partial(_embed, geometry, numbers), usable, reasons)
            part, any_left = Weighted(rows, part.weights), any_left or len(usable) > 0
            yield part if len(usable) == part.n else part.take(usable)
        if not any_left:
            cause = next(iter(reasons.values()), "every feature is missing")
            raise ValueError(f"the model refuses every row: {cause}")


def _features(schema: Schema) -> tuple[str, ...]:
    """Return a model's names for them."""
    return schema.names[: len(schema.names) - len(schema.by)]


def _embed(geometry: Geometry, rows: Matrix, at: Indices) -> None:
    geometry.embed(rows[at])
