"""What readers see of a model: centers and features that never change, and so need no lock."""

from collections.abc import Callable, Hashable, Iterator
from functools import lru_cache, partial
from typing import Any

import numpy as np

from streamgc._core import prediction
from streamgc._core.engine import Engine
from streamgc._core.kernels import dicts
from streamgc._core.prediction import Labelled
from streamgc._core.rows import SparseRows, dense, widen
from streamgc._core.scoring import one_row
from streamgc._model import levels
from streamgc._model.cached import cached
from streamgc._model.features import Features
from streamgc._model.tables import AnyTable, Listed, Table, has_gaps
from streamgc.arrays import Indices, Matrix, Vector

# Cells of sparse rows that are made dense at once, for a loss that needs them so.
_BLOCK_CELLS = 2**22


def not_at_once(x: object) -> int:
    """Stand in for a kernel that reads dicts, and ask for a careful look at each."""
    return -1


@lru_cache(maxsize=1)
def _own_units(d: int) -> Matrix:
    return np.array([[1.0], [0.0]]).repeat(d, axis=1)


class Center(dict[Hashable, float]):
    """A center over an open vocabulary: any feature that it does not list is 0."""

    def __missing__(self, name: Hashable) -> float:
        return 0.0

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


class View:
    """An engine, with the features of its centers' columns."""

    def __init__(self, features: Features, engine: Engine) -> None:
        self.features, self.engine = features, engine

    @classmethod
    def of(cls, features: Features, engine: Engine) -> "View":
        """Return the view of an engine with any further features, in which its centers are 0."""
        if engine.centers.shape[1] < features.width:
            engine = engine.draft()
            engine.grow(features.width)
        return cls(features, engine)

    def widened(self, features: Features) -> "View":
        """Return this view with further features."""
        return View.of(features, self.engine)

    def imputing(self) -> "View":
        """Return this view for rows that may have gaps."""
        if self.engine.geometry.impute:
            return self
        engine = self.engine.draft()
        engine.accept_gaps()
        return View(self.features, engine)

    @cached
    def label_dict(self) -> Callable[[object], int]:
        """From a dict, its nearest prototype; −1 asks for a careful look."""
        features, centers = self.features, self.engine.centers
        spherical = self.engine.geometry.spherical
        if self._reads_any_names:
            squares, cells = np.vecdot(centers, centers), dicts.NO_NAMES.cells
            return partial(
                dicts.sparse_labeller(), features.columns, cells, centers, squares, spherical
            )
        if (plan := self._plan) is None:
            return not_at_once
        table = np.concatenate([centers, self._units])
        return partial(dicts.labeller(), plan.cells, table, spherical)

    @cached
    def score_dict(self) -> Callable[[object], float]:
        """From a dict, its outlier score; −1 asks for a careful look."""
        scorer, spherical = self.engine.scorer, self.engine.geometry.spherical
        if not (scorer and self.engine.can_score):
            label = self.label_dict
            return lambda x: 0.0 if label(x) >= 0 else -1.0
        if self._reads_any_names:
            return one_row.sparse_scorer(scorer, self.features.columns, spherical)
        if (plan := self._plan) is None:
            return not_at_once
        return one_row.dense_scorer(scorer, plan, self._units, spherical)

    @property
    def _is_compiled(self) -> bool:
        geometry = self.engine.geometry
        return (
            self.engine.started and dicts.AVAILABLE and (geometry.euclidean or geometry.spherical)
        )

    @property
    def _reads_any_names(self) -> bool:
        features = self.features
        sparse = features.ragged and not (features.usual or features.categories)
        return sparse and self._is_compiled and self.engine.geometry.verbatim

    @property
    def _plan(self) -> dicts.Plan | None:
        """The features keep it alive."""
        return self.features.plan if self._is_compiled else None

    @property
    def _units(self) -> Matrix:
        geometry = self.engine.geometry
        if geometry.scaled:
            return np.array([geometry.factors, geometry.knees])
        return _own_units(self.engine.centers.shape[1])

    @cached
    def labels(self) -> list[int]:
        """The label of each prototype."""
        clusters = self.engine.clusters
        return list((clusters.labels if clusters.are_round else clusters.prototype_labels).tolist())

    @cached
    def generations(self) -> dict[int, int]:
        """The generation of each label."""
        clusters = self.engine.clusters
        return dict(zip(clusters.labels.tolist(), clusters.generations.tolist(), strict=True))

    def distances(self, table: Table | Listed) -> Matrix:
        """Return each row's distance to each center, for a table that has been through `meet`."""
        found = []
        for part in self._parts(table):
            view = self._including(part)
            found.append(prediction.distances(view.engine, view._rows(view.features, part)))
        return found[0] if len(found) == 1 else np.concatenate(found)

    def meet(self, given: AnyTable) -> tuple["View", Table | Listed]:
        """Check that a table can be read, and return it with the view that can read it."""
        if not (self.features.columns or self.features.span):
            return self, Table(None, np.zeros((given.n_rows, 0)))
        features, table = self.features.meet(levels.in_numbers(self.features, given), sparse=True)
        view = self if features is self.features else View(features, self.engine)
        return view.imputing() if has_gaps(table) or features.lacks_usual(table) else view, table

    def predict(self, table: Table | Listed) -> Indices:
        """Return the labels of a table that has been through `meet`."""
        found = [
            prediction.predict(self.engine, self._rows(self.features, part))
            for part in self._parts(table)
        ]
        return found[0] if len(found) == 1 else np.concatenate(found)

    def label(self, table: Table | Listed) -> Labelled:
        """Label and score a table that has been through `meet`."""
        found = []
        for part in self._parts(table):
            rows, unknown = self._rows(self.features, part), None
            if (
                part.names is not None
                and part.names != self.features.names
                and self.features.unknown(part.names)
            ):
                unknown = self._rows(self.features.including(part), part)
            found.append(prediction.label(self.engine, rows, unknown))
        return (
            found[0]
            if len(found) == 1
            else Labelled(*map(np.concatenate, zip(*found, strict=True)))
        )

    def fit_to_centers(self, table: Table | Listed) -> tuple[Indices, Vector]:
        """Return `prediction.fit_to_centers` of a table that has been through `meet`."""
        found = []
        for part in self._parts(table):
            view = self._including(part)
            found.append(prediction.fit_to_centers(view.engine, view._rows(view.features, part)))
        nearest, distances = map(np.concatenate, zip(*found, strict=True))
        return nearest, distances

    def _including(self, table: Table | Listed) -> "View":
        """Return the view in which a table's new features count."""
        if table.names is None or self.engine.geometry.whitened:
            return self
        return self.widened(self.features.including(table))

    def centers(self, d: int) -> Matrix:
        """Return a copy of each cluster's center in the input's units, with d columns."""
        return self._in_input_units(self.engine.cluster_centers(), d)

    def prototypes(self, d: int) -> Matrix:
        """Return the same of each prototype."""
        return self._in_input_units(self.engine.centers, d)

    def _in_input_units(self, centers: Matrix, d: int) -> Matrix:
        geometry = self.engine.geometry
        centers = geometry.restored(centers)
        if geometry.bounded and not geometry.spherical and 0 < centers.shape[1] < d:
            return geometry.project(widen(centers, d))  # 0 may lie off the loss's domain
        return widen(centers, max(d, centers.shape[1]))[:, :d]

    def _rows(self, features: Features, table: Table | Listed) -> Any:
        rows = features.align(table)
        return (
            dense(rows)
            if isinstance(rows, SparseRows) and not self.engine.geometry.verbatim
            else rows
        )

    def _parts(self, table: Table | Listed) -> Iterator[Table | Listed]:
        if isinstance(table, Table) or self.engine.geometry.verbatim or not table.n_rows:
            yield table
            return
        size = _BLOCK_CELLS // self.features.width + 1
        for start in range(0, table.n_rows, size):
            yield table.cut(start, start + size)
