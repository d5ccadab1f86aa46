"""A model's window and centers at one moment, in the input's units, for whatever shows them."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from streamgc._core import prediction
from streamgc._core.geometry import restored
from streamgc._core.prediction import Labelled
from streamgc._core.rows import Rows, SparseRows, dense
from streamgc._model.categories import Coded
from streamgc._model.model import Model
from streamgc._model.tables import Table, to_table
from streamgc._model.view import View
from streamgc.arrays import Indices, Matrix, Vector
from streamgc.losses.contract import Loss

# Of sparse rows' features, a table shows this many: those in which some prototype is largest.
_SHOWN_FEATURES = 1024


class WindowTable(NamedTuple):
    """A model's window, oldest row first, and its centers and prototypes, in the input's units.

    `owners` is as in `Centers`, and `serving` has the position of each row's nearest prototype.
    `distances` to that are in outlier radii, so a cluster is made of the rows within 1. Such
    a row may still score as an outlier, while its cluster is new. Each value of a category has a
    column, named by a `Level`; those of the categories that are `left_out` go at the next step.
    """

    names: list[Hashable]
    rows: Matrix
    p: Vector
    labelled: Labelled
    centers: Matrix
    factors: Vector  # what scaling multiplies each feature by
    prototypes: Matrix
    owners: Indices
    serving: Indices
    distances: Vector
    knees: Vector  # above 0 for an amount that goes by its logarithm
    left_out: tuple[Hashable, ...]

    def points(self, rows: Matrix) -> Matrix:
        """Take rows or centers from the input's units to those that are clustered."""
        return logged(rows, self.knees) * self.factors

    def restored(self, points: Matrix) -> Matrix:
        """Undo `points`."""
        return restored(points, self.factors, self.knees)


def logged(rows: Matrix, knees: Vector) -> Matrix:
    """Return rows with asinh(value / knee) in each column that has a knee."""
    if not (bent := knees > 0).any():
        return rows
    rows = np.array(rows, float)
    rows[..., bent] = np.arcsinh(rows[..., bent] / knees[bent])
    return rows


class Units(NamedTuple):
    """Whether features are scaled, and the knee of each that first goes to asinh(value / knee)."""

    scaled: bool
    logged: dict[Hashable, float]


class Centers(NamedTuple):
    """Each cluster's center (k, d) in the input's units, in the order of their labels.

    `owners` has the position in that order of each prototype's cluster, ascending.
    """

    names: Sequence[Hashable]
    labels: Indices
    generations: Indices
    values: Matrix
    prototypes: Matrix
    owners: Indices


class FrozenWindow(NamedTuple):
    """Rows, their shares `p`, and a model at one moment. Any thread may read it, at any time."""

    view: View
    rows: Rows
    p: Vector
    n_learned: int

    @property
    def loss(self) -> Loss:
        return self.view.engine.settings.loss

    @property
    def left_out(self) -> tuple[Hashable, ...]:
        """The categories that have had too many values."""
        return self.view.features.left_out

    def units(self) -> Units:
        """Return the units that are clustered."""
        return units_in(self.view)

    def centers(self) -> Centers:
        """Return the centers, with all of their features."""
        return centers_in(self.view)

    def summary(self) -> tuple[Vector, Vector]:
        """Return each cluster's share and radius."""
        return prediction.summary(self.view.engine, self.rows, self.p)

    def cells(self) -> tuple[Indices, Indices]:
        """Return the row and the column of every cell that is not 0."""
        rows = SparseRows.of(self.rows)
        return np.repeat(np.arange(len(rows)), rows.counts), rows.columns

    def first_rows(self, n: int) -> Matrix:
        """Return the first rows as an array, with all of their features."""
        return dense(self.rows[:n])

    def of_rows(self, table: Table | Coded) -> "FrozenWindow":
        """Return the same model with other rows, each of the same weight."""
        view, met = self.view.meet(to_table(table, gaps=True))
        rows = view.features.align(met)
        rows = rows if view.engine.geometry.verbatim else dense(rows)
        return self._replace(view=view, rows=rows, p=np.full(len(rows), 1 / max(len(rows), 1)))

    def table(self, scored: bool = True) -> WindowTable:
        """Return the rows as an array, and what the model makes of them.

        Scores cost more than all the rest, and are 0 unless the table is `scored`.
        """
        view, rows = self.view, self.rows
        names, geometry = view.features.names, view.engine.geometry
        centers, columns = view.centers(len(names)), np.arange(len(names))
        prototypes, clusters = view.prototypes(len(names)), view.engine.clusters
        serving, distances = prediction.fit_to_centers(view.engine, rows)
        if scored:
            labelled = prediction.label(view.engine, rows)
        else:
            owners = clusters.owners[serving]
            unscored = np.zeros(len(rows))
            labelled = Labelled(clusters.labels[owners], clusters.generations[owners], unscored)
        if isinstance(rows, SparseRows) and len(names) > _SHOWN_FEATURES:
            largest = np.argsort(-np.abs(prototypes).max(axis=0), kind="stable")
            columns = np.sort(largest[:_SHOWN_FEATURES])
            cells = dense(rows.narrowed(columns))
        else:
            cells = np.asarray(dense(rows), float)[:, : len(names)]
        factors = geometry.factors[columns] if geometry.scaled else np.ones(len(columns))
        knees = geometry.knees[columns] if geometry.scaled else np.zeros(len(columns))
        return WindowTable(
            [names[j] for j in columns],
            cells,
            self.p,
            labelled,
            centers[:, columns],
            factors,
            prototypes[:, columns],
            clusters.owners,
            serving,
            distances,
            knees,
            self.left_out,
        )


def units_in(view: View) -> Units:
    """Return the units that a view clusters."""
    knees = zip(view.features.names, view.engine.geometry.knees.tolist(), strict=False)
    return Units(view.engine.scaling, {name: knee for name, knee in knees if knee})


def centers_in(view: View) -> Centers:
    """Return a view's centers and prototypes."""
    names = view.features.names
    clusters = view.engine.clusters
    return Centers(
        names,
        clusters.labels,
        clusters.generations,
        view.centers(len(names)),
        view.prototypes(len(names)),
        clusters.owners,
    )


def frozen(model: Model, most: int | None = None) -> FrozenWindow:
    """Copy the window as it is now; or a sample of about `most` rows, if it has more."""

    def copy() -> FrozenWindow:
        state = model.state
        if most is None or min(state.engine.n_rows, state.engine.settings.window_size) <= most:
            view, (rows, p) = state.shares()
        else:
            view, (rows, weights) = state.view(), state.window.sample(most, 0)
            p = weights / (weights.sum() or 1.0)
        return FrozenWindow(view, rows, p, state.n_learned)

    return model.locked(copy)
