"""Takes each key's rows of a table to its model.

A call on a table has a fixed cost. A key with only a few rows goes a way that has next to none.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from streamgc._keyed.keys import Key
from streamgc._keyed.models import Groups, KeyedModels
from streamgc._model import values, waiting
from streamgc._model.tables import AnyTable, Mixed, Table, to_table
from streamgc.arrays import Vector
from streamgc.estimator import GradientClustering

FEW_ROWS = 16


def checked(keyed: KeyedModels, keys: Sequence[Key], X: Any) -> AnyTable:
    """Check every cell. A field is a category if it is one to any of the rows' models."""
    models = filter(None, map(keyed.models.get, set(keys)))
    known = {model._model.state.features.categories for model in (keyed.blank, *models)}
    impute = keyed.blank._model.state.engine.settings.impute
    return to_table(X, impute, categories=frozenset().union(*known))


def learn(keyed: KeyedModels, keys: list[Key], table: AnyTable, w: Any, t: Any) -> None:
    """Learn rows, as one by one; or refuse them, before any model has learned."""
    n = table.n_rows
    weights = None if w is None else values.weights(w, n)
    times = None if t is None else values.times(t, n)
    whole = _Lessons(keys, table, weights, times)
    whole.check(keyed)
    for rows in keyed.stretches(keys):
        if rows == slice(0, n):
            whole.give(keyed)
        else:
            part = table.cut(rows.start, rows.stop)
            _Lessons(keys[rows], part, _part(weights, rows), _part(times, rows)).give(keyed)


class _Lessons:
    """Rows to be learned, sorted by key."""

    def __init__(
        self, keys: list[Key], table: AnyTable, weights: Vector | None, times: Vector | None
    ) -> None:
        self._groups = groups = Groups.of(keys)
        self._table = table = table.take(groups.order)
        self._weights = _part(weights, groups.order)
        self._times = _part(times, groups.order)
        self._names: tuple[Hashable, ...] | None = None
        if isinstance(table, Table) and table.complete and table.names:
            self._names = table.names

    def check(self, keyed: KeyedModels) -> None:
        """Raise what any of the models would."""
        timed = self._times is not None
        for key, start, stop in self._groups.spans():
            model = keyed.models.get(key, keyed.blank)._model
            if not model.state.takes(self._names, timed):
                model.check(self._table.cut(start, stop), _part(self._times, slice(start, stop)))

    def give(self, keyed: KeyedModels) -> None:
        """Have each model learn its rows."""
        models, table, names = keyed.models, self._table, self._names
        entries: list[waiting.Entry] = []
        if isinstance(table, Table) and names:
            entries = waiting.entries(table.values, self._weights, self._times)
        timed = self._times is not None
        for key, start, stop in self._groups.spans():
            model = models.get(key)
            if model and entries and model._model.add(names, timed, entries[start:stop]):
                models.move_to_end(key)
            else:
                keyed.teach(key, self._lesson(slice(start, stop)))

    def _lesson(self, rows: slice) -> Callable[[GradientClustering], None]:
        part = self._table.cut(rows.start, rows.stop)
        weights, times = _part(self._weights, rows), _part(self._times, rows)
        return lambda model: model.learn_many(part, weights, times)


def answers(
    keyed: KeyedModels, keys: list[Key], table: AnyTable, kind: type,
    one: Callable[[GradientClustering, Any], Any], many: Callable[[GradientClustering, Any], Any],
) -> np.ndarray:  # fmt: skip
    """Return what each row's model says of it, when asked about `one` dict or `many` rows."""
    groups = Groups.of(keys)
    table = table.take(groups.order)
    found: list[Any] = []
    rows = as_dicts(table)
    for key, start, stop in groups.spans():
        model = keyed.models.get(key, keyed.blank)
        if rows and stop - start < FEW_ROWS:
            found += [one(model, x) for x in rows(start, stop)]
        else:
            found += many(model, table.cut(start, stop)).tolist()
    ordered: np.ndarray = np.empty(len(keys), kind)
    ordered[groups.order] = found
    return ordered


def as_dicts(table: AnyTable) -> Callable[[int, int], Iterator[dict[Hashable, Any]]] | None:
    """Return what gives a run of a table's rows as dicts, unless they are sparse."""
    numbers = table.numbers if isinstance(table, Mixed) else table
    if not (isinstance(numbers, Table) and numbers.names is not None):
        return None
    words = table.words if isinstance(table, Mixed) else None
    names = numbers.names + (words.fields if words else ())

    def rows(start: int, stop: int) -> Iterator[dict[Hashable, Any]]:
        cells = numbers.values[start:stop].tolist()
        if words:
            for row, codes in zip(cells, words.codes[start:stop].tolist(), strict=True):
                row += map(words.words.get, codes)
        return (dict(zip(names, row, strict=True)) for row in cells)

    return rows


def _part(column: Vector | None, rows: Any) -> Vector | None:
    return None if column is None else column[rows]
