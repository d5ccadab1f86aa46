"""Labels and scores rows by the model of their key, and then has it learn them.

Results are those of `predict_one`, `score_one` and `learn_one` on each row in turn. So they do not
depend on how a stream is split into calls, and no row waits for others of its key.
"""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np

from streamgc._core.prediction import Labelled
from streamgc._keyed import keys, passes
from streamgc._keyed.models import Groups, KeyedModels
from streamgc._model.categories import Coded
from streamgc._model.tables import AnyTable, Mixed
from streamgc.arrays import Indices, Vector
from streamgc.estimator import ONE, GradientClustering
from streamgc.losses.contract import LossError

OnOutlier = Callable[[int, GradientClustering, dict[Hashable, Any]], object]
"""Is given a row's position, the model that has just scored it above 1, and the row."""


def label(
    keyed: KeyedModels, fields: tuple[Hashable, ...], X: Coded, weights: Vector | None,
    times: Vector | None, *, learn: bool, on_outlier: OnOutlier | None = None,
) -> tuple[Labelled, dict[int, str]]:  # fmt: skip
    """Return the verdicts, and why each row that has the cluster −1 was refused.

    The cells of `X` must be fit for a model, as those of `Rows` are.
    """
    cells, rest = keys.split(X, fields)
    found, reasons = keys.keys_of(fields, cells)
    usable = np.delete(np.arange(len(found)), list(reasons))
    found = [key for key in found if key is not None] if reasons else found
    table = passes.checked(keyed, (), rest._replace(values=rest.values[usable]))
    n = len(cells)
    verdicts = Labelled(np.full(n, -1), np.zeros(n, np.int64), np.zeros(n))
    for rows in keyed.stretches(found) if learn else [slice(0, len(found))]:
        groups = Groups.of(found[rows])
        order = groups.order + rows.start
        arrivals = _Arrivals(table.take(order), usable[order], weights, times, learn, on_outlier)
        for key, start, stop in groups.spans():
            if learn:
                keyed.teach(key, partial(arrivals.meet, start, stop))
            else:
                arrivals.meet(start, stop, keyed.models.get(key, keyed.blank))
        for column, values in zip(verdicts, arrivals.verdicts, strict=True):
            column[usable[order]] = values
        reasons |= arrivals.reasons
    return verdicts, reasons


class _Arrivals:
    """Rows that are sorted by key, and came from some `positions`."""

    def __init__(
        self, table: AnyTable, positions: Indices, weights: Vector | None, times: Vector | None,
        learn: bool, on_outlier: OnOutlier | None,
    ) -> None:  # fmt: skip
        n = len(positions)
        self.verdicts: tuple[list[Any], ...] = [-1] * n, [0] * n, [0.0] * n
        self.reasons: dict[int, str] = {}
        self._table = table
        self._categories = frozenset(table.words.fields if isinstance(table, Mixed) else ())
        dicts = passes.as_dicts(table)
        assert dicts is not None
        self._dicts = dicts
        self._positions = positions
        self._weights = None if weights is None else weights[positions]
        self._times = None if times is None else times[positions]
        self._learn = learn
        self._on_outlier = on_outlier

    def meet(self, start: int, stop: int, model: GradientClustering) -> None:
        """Take one key's rows, in runs to which its model gives the same answers throughout."""
        # Only a table can tell a model that a field of numerals is a category.
        while start < stop and not self._categories <= model._model.state.features.categories:
            if not self._together(start, start + 1, model):
                self._singly(start, start + 1, model)
            start += 1
        while start < stop:
            end = stop
            if self._learn and stop - start >= passes.FEW_ROWS:
                end = min(start + model._model.state.rows_to_change, stop)
            if end - start < passes.FEW_ROWS or not self._together(start, end, model):
                self._singly(start, end, model)
            start = end

    def _together(self, start: int, stop: int, model: GradientClustering) -> bool:
        """Return False if the model refuses some row, and so has learned none."""
        rows = slice(start, stop)
        part = self._table.cut(start, stop)
        try:
            found = model._model.label_many(part)
            if self._on_outlier and found.outlier_score.max() > 1:
                return False
            if self._learn:
                w, t = (None if c is None else c[rows] for c in (self._weights, self._times))
                model.learn_many(part, w, t)
        except LossError:
            raise
        except ValueError:
            return False
        for column, values in zip(self.verdicts, found, strict=True):
            column[rows] = values.tolist()
        return True

    def _singly(self, start: int, stop: int, model: GradientClustering) -> None:
        clusters, generations, scores = self.verdicts
        weights, times = self._weights, self._times
        for i, x in enumerate(self._dicts(start, stop), start):
            try:
                score = model.score_one(x)
                cluster = model.predict_one(x)
                generation = model._model.state.sketch().generations[cluster]
                if score > 1 and self._on_outlier:
                    self._on_outlier(self._positions.item(i), model, x)
                if self._learn:
                    w = ONE if weights is None else weights.item(i)
                    model.learn_one(x, w, None if times is None else times.item(i))
            except LossError:
                raise
            except ValueError as error:
                self.reasons[self._positions.item(i)] = str(error)
            else:
                clusters[i] = cluster
                generations[i] = generation
                scores[i] = score
