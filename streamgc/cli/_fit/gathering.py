"""The first pass over a file: keep the numbers of its usable rows, to go through at will."""

import contextlib
import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from streamgc._core.geometry import Geometry
from streamgc._records.byte_input import ByteInput, temporary_space
from streamgc._records.labelling import sift
from streamgc._records.schema import Schema
from streamgc._records.source import RecordSource
from streamgc._report.columns import Columns
from streamgc._whole.rows import Spool, Weighted
from streamgc.arrays import Indices, Matrix
from streamgc.cli._run import report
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
    """

    def __init__(self, source: RecordSource, schema: Schema) -> None:
        self._source, self._schema = source, schema
        self._spool = Spool(len(schema.features))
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
        source, spool = self._source, self._spool
        with report.progress(byte_input, wanted=True) as show, temporary_space():
            for block in filter(None, source.blocks(self._schema)):
                values, weights, times, reasons = block.rows
                if reasons and self.fault is None:
                    first = min(reasons)
                    self.fault = f"{source.unit} {block.places[first]}: {reasons[first]}"
                usable = np.delete(np.arange(len(values)), list(reasons))
                spool.add(
                    values[usable], np.ones(len(usable)) if weights is None else weights[usable]
                )
                if times is not None and len(usable):
                    # The median of the newest few, which a lone wrong time does not move.
                    newest = float(np.median(np.sort(times[usable])[-3:]))
                    self.latest = newest if self.latest is None else max(self.latest, newest)
                show(spool.n)
        if not spool.n:
            raise ValueError(f"no row could be used; {self.fault}")

    def survey(self) -> Columns:
        """Return evenly spaced rows from the whole file, in order."""
        names = self._schema.features
        size = max(_LEAST_SURVEY_ROWS, min(_SURVEY_ROWS, _SURVEY_VALUES // len(names)))
        step = -(-self._spool.n // size)
        while math.gcd(step, 2 * 3 * 5 * 7) > 1:  # so as not to keep time with a cycle in the rows
            step += 1
        rows, start = [], 0
        for part in self._spool.parts():
            rows.append(part.rows[-start % step :: step].copy())
            start += part.n
        return Columns(names, np.concatenate(rows), self._source.named)

    def parts(self, features: Sequence[str], loss: Loss) -> Iterator[Weighted]:
        """Make a pass over some features, of the rows that have any and that `loss` accepts."""
        position = {name: j for j, name in enumerate(self._schema.features)}
        columns, geometry = [position[name] for name in features], Geometry(loss, impute=True)
        reasons, any_left = dict[int, str](), False
        for part in self._spool.parts():
            rows = part.rows.take(columns, axis=1)
            usable = np.flatnonzero(~np.isnan(rows).all(axis=1))
            if geometry.bounded:
                reasons = {}
                usable = sift(functools.partial(_embed, geometry, rows), usable, reasons)
            part, any_left = Weighted(rows, part.weights), any_left or len(usable) > 0
            yield part if len(usable) == part.n else part.take(usable)
        if not any_left:
            cause = next(iter(reasons.values()), "every feature is missing")
            raise ValueError(f"the model refuses every row: {cause}")


def _embed(geometry: Geometry, rows: Matrix, at: Indices) -> None:
    geometry.embed(rows[at])
