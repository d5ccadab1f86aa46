"""Find small clusters far from all others, which a uniform sample would have too few rows of."""

from typing import Any

import numpy as np

from streamgc._core.radii import ENOUGH_ROWS, WIDER, median
from streamgc._core.rows import Points, dense
from streamgc._core.search.graph import dense_pieces, middles
from streamgc._core.search.matching import NONE
from streamgc._internal import Coded, model_of
from streamgc._whole.rows import Heading, Weighted
from streamgc.arrays import Indices, Mask, Matrix, Vector
from streamgc.estimator import GradientClustering

# With fewer rows than this in a sample, a cluster's center is a rough guess.
_THIN_ROWS = 4 * ENOUGH_ROWS
_MOST_DENSE_VALUES = 2**25


def fit_to_centers(model: GradientClustering, table: Any) -> tuple[Indices, Vector]:
    """Return the position of each row's cluster, and its distance from that in outlier radii."""
    view = model_of(model).state.view()
    view, table = view.meet(model_of(model).table(table))
    nearest, distances = view.fit_to_centers(table)
    return view.engine.clusters.owners[nearest], distances


class Fringe:
    """Tells which rows a first model has not done justice to, and which of them form clusters.

    `shares` has each cluster's part of the weight.
    """

    def __init__(self, model: GradientClustering, sample: Weighted, heading: Heading) -> None:
        self._model, self._labels, self._table = model, model.cluster_labels_, heading.table
        nearest = self._labels.searchsorted(model.predict_many(heading.table(sample.rows)))
        counts = np.bincount(nearest, minlength=len(self._labels))
        self._thin = counts < min(_THIN_ROWS, counts.max())
        self.shares = np.bincount(nearest, sample.weights) / sample.weights.sum()

    def holds(self, rows: Any) -> Mask:
        """Tell which rows are far from every center, or whose cluster had few in the sample."""
        nearest, distances = fit_to_centers(self._model, self._table(rows))
        return np.asarray(self._thin[nearest] | (distances > 1))

    def groups(self, far: Weighted) -> Indices:
        """Number the compact, isolated groups among rows of the fringe; other rows get NONE."""
        groups, view = np.full(far.n, NONE), model_of(self._model).state.view()
        engine, table = view.engine, self._table(far.rows)
        geometry = engine.geometry
        if isinstance(table, Coded) and far.n:  # each value has a column of its own in the model
            rows = view.features.align(view.meet(model_of(self._model).table(table))[1])
            far = far._replace(rows=dense(rows))
        if far.dense and np.isnan(far.rows).any():
            geometry = geometry.imputing()
        cells = _dense(far, geometry.verbatim) if far.n >= ENOUGH_ROWS else None
        if cells is None:
            return groups
        apart = self._model.distances_many(table)
        nearest = engine.clusters.owners.searchsorted(apart.argmin(axis=1))
        points = geometry.embed(cells)
        if len(geometry.gaps(points)):
            points = Points(geometry.complete(points, engine.centers, nearest))
        found = dense_pieces(geometry, points, ENOUGH_ROWS - 1)
        # A cluster of a dozen rows may be cut into pieces that are each too small.
        places = middles(geometry, points, far.weights, found)
        near = geometry.distances(places, Points(places)) < engine.radii.radius
        small = np.bincount(found + 1)[1:] < ENOUGH_ROWS
        joined = np.where(small, near.argmax(axis=0), np.arange(len(small)))
        found = np.append(joined, NONE)[found]
        found[found != NONE] = np.unique(found[found != NONE], return_inverse=True)[1]
        r = geometry.own_distances(
            middles(geometry, points, far.weights, found), points, np.maximum(found, 0)
        )
        clear = apart[:, ~self._thin].min(axis=1)
        for group in np.flatnonzero(np.bincount(found + 1)[1:] >= ENOUGH_ROWS):
            own = found == group
            if median(r[own]) < min(WIDER**2 * engine.radii.radius, median(clear[own]) / WIDER):
                groups[own] = groups.max() + 1
        return groups


def _dense(data: Weighted, verbatim: bool) -> Matrix | None:
    """Where rows are their own points, the columns that none of them uses change no distance."""
    if data.dense:
        return np.asarray(data.rows)
    columns = np.unique(data.rows.indices) if verbatim else np.arange(data.rows.shape[1])
    if not 0 < data.n * len(columns) <= _MOST_DENSE_VALUES:
        return None
    return np.asarray(data.rows[:, columns].toarray())
