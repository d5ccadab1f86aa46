"""Takes rows through a model's score, and brings their shares back to the fields that they gave."""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamgc._core.geometry import Geometry
from streamgc._core.rows import dense
from streamgc._explain.attribution import attribute, normalised
from streamgc._model.features import Features
from streamgc._model.model import Model
from streamgc._model.tables import AnyTable
from streamgc.arrays import Indices, Matrix

_BLOCK_CELLS = 2**18
# A row of a few words lacks thousands that its center has a trace of. Below this share they are
# left out, so that explanations are about as sparse as rows.
_TRACE = 1e-4


class Explained(NamedTuple):
    """Some rows of a table, which are at `positions` in it.

    Attributes
    ----------
    rows, shares, usual
        Each (n, d), in the columns of `features`. A category's whole share is in its first column.
        `usual` is in the units of `geometry`.
    names
        The field of each column.
    """

    positions: Indices
    features: Features
    names: Sequence[Hashable]
    geometry: Geometry
    rows: Matrix
    shares: Matrix
    usual: Matrix


def explained(model: Model, given: AnyTable) -> Iterator[Explained]:
    """Yield checked rows in blocks, or nothing if the model cannot score yet."""
    view, table = model._meet(model.state, given)
    if not (view.engine.can_score and table.n_rows):
        return
    # As in the score, a new feature counts, unless a matrix was given that has no place for it.
    if table.names is not None and (
        view.engine.geometry.learns or not view.engine.geometry.whitened
    ):
        view = view.widened(view.features.including(table))
    features, geometry, scorer = view.features, view.engine.geometry, view.engine.scorer
    assert scorer is not None
    categories = [list(known.values()) for known in features.fields.values()]
    names = _field_names(features)
    size = _BLOCK_CELLS // features.width + 1
    for start in range(0, table.n_rows, size):
        rows = features.align(table.cut(start, min(start + size, table.n_rows)))
        shares, usual = attribute(geometry, scorer.normal.get(), geometry.embed(rows))
        rows = dense(rows)
        for first, *others in categories:
            shares[:, first] += shares[:, others].sum(axis=1)
            shares[:, others] = 0.0
        if features.ragged and not features.usual:
            shares = normalised(np.where((shares < _TRACE) & (rows == 0), 0.0, shares))
        yield Explained(
            start + np.arange(len(rows)), features, names, geometry, rows, shares, usual
        )


def _field_names(features: Features) -> Sequence[Hashable]:
    if not features.fields:
        return features.names
    names = list(features.names)
    for field, known in features.fields.items():
        for column in known.values():
            names[column] = field
    return names
