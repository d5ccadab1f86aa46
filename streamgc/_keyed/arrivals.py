"""Labels and scores rows by the model of their key, and then has it learn them.

Results are those of `predict_one`, `score_one` and `learn_one` on each row in turn. So they do not
depend on how a stream is split into calls, and no row waits for others of its key.
"""

import math
from collections.abc import Hashable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from streamgc._core.prediction import Labelled
from streamgc._explain.reasons import Reason, reasons_many
from streamgc._keyed import keys, passes
from streamgc._keyed.models import Groups, KeyedModels
from streamgc._model.categories import Coded
from streamgc._model.tables import AnyTable, Mixed
from streamgc.arrays import Indices, Vector
from streamgc.estimator import ONE, GradientClustering
from streamgc.losses.contract import LossError


class Verdicts(NamedTuple):
    """What became of rows. One that was refused has the cluster −1, and is in `refusals`."""

    labelled: Labelled
    refusals: dict[int, str]
    explanations: dict[int, list[Reason]]


def label(
    keyed: KeyedModels, fields: tuple[Hashable, ...], X: Coded, weights: Vector | None,
    times: Vector | None, *, learn: bool, explain_above: float = math.inf,
) -> Verdicts:  # fmt: skip
    """Label rows, and have the model that scores one over some level explain it.

    The cells of `X` must be fit for a model, as those of `Rows` are.
    """
    cells, rest = keys.split(X, fields)
    found, refusals = keys.keys_of(fields, cells)
    usable = np.delete(np.arange(len(found)), list(refusals))
    found = [key for key in found if key is not None] if refusals else found
    table = passes.checked(keyed, (), rest._replace(values=rest.values[usable]))
    n = len(cells)
    verdicts = Verdicts(Labelled(np.full(n, -1), np.zeros(n, np.int64), np.zeros(n)), refusals, {})
    for rows in keyed.stretches(found) if learn else [slice(0, len(found))]:
        groups = Groups.of(found[rows])
        order = groups.order + rows.start
        positions = usable[order]
        arrivals = _Arrivals(table.take(order), positions, weights, times, learn, explain_above)
        for key, start, stop in groups.spans():
            if learn:
                keyed.teach(key, partial(arrivals.meet, start, stop))
            else:
                arrivals.meet(start, stop, keyed.models.get(key, keyed.blank))
        for column, values in zip(verdicts.labelled, arrivals.labelled, strict=True):
            column[positions] = values
        refusals |= arrivals.refusals
        verdicts.explanations.update(arrivals.explanations)
    return verdicts


class _Arrivals:
    """Rows that are sorted by key, and came from some `positions`."""

    def __init__(
        self, table: AnyTable, positions: Indices, weights: Vector | None, times: Vector | None,
        learn: bool, explain_above: float,
    ) -> None:  # fmt: skip
        n = len(positions)
        self.labelled: tuple[list[Any], ...] = [-1] * n, [0] * n, [0.0] * n
        self.refusals: dict[int, str] = {}
        self.explanations: dict[int, list[Reason]] = {}
        self._table = table
        self._categories = frozenset(table.words.fields if isinstance(table, Mixed) else ())
        dicts = passes.as_dicts(table)
        assert dicts is not None
        self._dicts = dicts
        self._positions = positions
        self._weights = None if weights is None else weights[positions]
        self._times = None if times is None else times[positions]
        self._learn = learn
        self._explain_above = explain_above

    def meet(self, start: int, stop: int, model: GradientClustering) -> None:
        """Take one key's rows, in runs to which its model gives the same answers throughout."""
        while start < stop:
            state = model._model.state
            # Only a table can tell a model that a field of numerals is a category.
            few = passes.FEW_ROWS if self._categories <= state.features.categories else 1
            end = stop
            if self._learn and stop - start >= few:
                end = min(start + state.rows_to_change, stop)
            if end - start < few or not self._together(start, end, model):
                self._singly(start, end, model)
            start = end

    def _together(self, start: int, stop: int, model: GradientClustering) -> bool:
        """Return False if the model refuses some row, and so has learned none."""
        rows = slice(start, stop)
        part = self._table.cut(start, stop)
        try:
            found = model._model.label_many(part)
            if len(odd := np.flatnonzero(found.outlier_score > self._explain_above)):
                self._explain(start + odd, model)
            if self._learn:
                w, t = (None if c is None else c[rows] for c in (self._weights, self._times))
                model.learn_many(part, w, t)
        except LossError:
            raise
        except ValueError:
            return False
        for column, values in zip(self.labelled, found, strict=True):
            column[rows] = values.tolist()
        return True

    def _singly(self, start: int, stop: int, model: GradientClustering) -> None:
        clusters, generations, scores = self.labelled
        weights, times = self._weights, self._times
        for i, x in enumerate(self._dicts(start, stop), start):
            try:
                score = model.score_one(x)
                cluster = model.predict_one(x)
                generation = model._model.state.sketch().generations[cluster]
                if score > self._explain_above:
                    self._explain(np.array([i]), model)
                if self._learn:
                    w = ONE if weights is None else weights.item(i)
                    model.learn_one(x, w, None if times is None else times.item(i))
            except LossError:
                raise
            except ValueError as error:
                self.refusals[self._positions.item(i)] = str(error)
            else:
                clusters[i] = cluster
                generations[i] = generation
                scores[i] = score

    def _explain(self, rows: Indices, model: GradientClustering) -> None:
        found = reasons_many(model._model, self._table.take(rows))
        self.explanations.update(zip(self._positions[rows].tolist(), found, strict=True))
