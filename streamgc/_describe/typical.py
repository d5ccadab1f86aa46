"""The rows that stand for a cluster."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from streamgc._core.rows import SparseRows
from streamgc._describe.fields import Field
from streamgc._model.categories import Level
from streamgc._model.frozen import FrozenWindow, WindowTable

if TYPE_CHECKING:
    from streamgc._describe.clusters import Texts

Row = dict[Hashable, float | str | None]
# Of the nearest rows, many may be the same.
_LOOKED_AT = 20


class Typical:
    """Finds the rows nearest to each cluster's prototypes, which take turns.

    Rows with gaps come last: they are near only because less of them is measured.
    """

    def __init__(
        self, window: FrozenWindow, table: WindowTable, texts: "Texts | None", wordy: bool
    ) -> None:
        self._window = window
        self._table = table = texts.table if texts else table
        self._texts = texts
        self._wordy = wordy
        ordinary = np.flatnonzero((table.distances <= 1) & (table.p > 0))
        serving = table.serving[ordinary]
        gaps = _gaps(table)[ordinary]
        if texts:
            gaps += [not texts.texts[i] for i in ordinary.tolist()]
        order = np.lexsort((table.distances[ordinary], gaps, serving))
        sizes = np.bincount(serving)
        turns = np.arange(len(order)) - np.repeat(sizes.cumsum() - sizes, sizes)
        owners = table.owners[serving]
        order = order[np.lexsort((-sizes[serving[order]], turns, gaps[order], owners[order]))]
        starts = owners[order].searchsorted(range(1, len(table.centers)))
        self._parts = np.split(ordinary[order], starts)

    def of(self, c: int, fields: Sequence[Field], count: int) -> list[Row]:
        """Return different rows of the cluster at a position: their text, and some `fields`."""
        found: list[Row] = []
        for i in self._parts[c][: _LOOKED_AT * count].tolist():
            if (row := self._row(i, fields)) not in found:
                found.append(row)
            if len(found) == count:
                break
        return found

    def _row(self, i: int, fields: Sequence[Field]) -> Row:
        row: Row = {self._texts.field: self._texts.texts[i]} if self._texts else {}
        if self._wordy and not self._texts:
            return self._words(i)
        cells = self._table.rows[i]
        for field in fields:
            value = field.value_in(cells) if field.values else cells.item(field.columns[0])
            row.setdefault(field.name, value if value == value else None)
        return row

    def _words(self, i: int) -> Row:
        """The table may lack the rarer ones."""
        row, names = SparseRows.of(self._window.rows[i : i + 1]), self._window.view.features.names
        cells = zip(map(names.__getitem__, row.columns.tolist()), row.values.tolist(), strict=True)
        return dict(name if isinstance(name, Level) else (name, v) for name, v in cells if v == v)


def _gaps(table: WindowTable) -> np.ndarray:
    """Count each row's gaps, less a constant. In a category, a gap is 0 in all columns."""
    levels = [j for j, name in enumerate(table.names) if isinstance(name, Level)]
    return np.asarray(np.isnan(table.rows).sum(axis=1) - (table.rows[:, levels] == 1).sum(axis=1))
