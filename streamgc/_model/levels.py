"""Gives the values of categories their columns, and takes those away again."""

import itertools
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from streamgc._core.engine import Engine
from streamgc._core.rows import Rows, SparseRows, dense
from streamgc._core.window.window import Source
from streamgc._model.categories import MOST_VALUES, Level, Words
from streamgc._model.features import Features
from streamgc._model.tables import AnyTable, Listed, Mixed, Table
from streamgc.arrays import Indices


def learned(features: Features, table: AnyTable) -> tuple[Features, Table | Listed]:
    """Return the features with a column for each new value, and the rows in numbers alone."""
    if not isinstance(table, Mixed):
        return features, table
    words = table.words
    firsts: list[tuple[int, int, Level]] = []
    left_out = list(features.left_out)
    for j, field in enumerate(words.fields):
        if field in features.left_out:
            continue
        known = features.fields.get(field, {})
        codes, rows = np.unique(words.codes[:, j], return_index=True)
        texts = (
            (words.words[c], i)
            for c, i in zip(codes.tolist(), rows.tolist(), strict=True)
            if c == c
        )
        new = [(i, j, Level(field, text)) for text, i in texts if text not in known]
        # The next step would leave it out too, and its columns would take much room until then.
        if len(new) > MOST_VALUES or len(new) + len(known) > 2 * MOST_VALUES:
            left_out.append(field)
        else:
            firsts += new
    if firsts or len(left_out) > len(features.left_out):
        if not features.columns and (first := table.numbers.cut(0, 1)).names:
            features = features.including(first)
        names = [*features.names, *(level for *_, level in sorted(firsts, key=lambda f: f[:2]))]
        columns = dict(zip(names, itertools.count()))
        features = replace(features, columns=columns, left_out=tuple(left_out))
    return features, in_numbers(features, table)


def in_numbers(features: Features, table: AnyTable) -> Table | Listed:
    """Return rows with the columns that values have. An unknown value, like a gap, is in none."""
    if not isinstance(table, Mixed):
        return table
    numbers, n = table.numbers, table.n_rows
    rows, columns = _cells(features, table.words)
    plain = features.numeric
    if isinstance(numbers, Listed) and numbers.names == [*plain] * n:
        numbers = Table(plain, numbers.values.reshape(n, len(plain)))
    if isinstance(numbers, Listed):
        owners = np.append(np.repeat(np.arange(n), np.diff(numbers.starts)), rows)
        order = np.argsort(owners, kind="stable")
        names = [*numbers.names, *map(features.names.__getitem__, columns.tolist())]
        return Listed(
            owners[order].searchsorted(np.arange(n + 1)),
            [names[at] for at in order.tolist()],
            np.append(numbers.values, np.ones(len(rows)))[order],
        )
    given = numbers.names or ()
    cells = np.zeros((n, len(features.columns)))
    cells[rows, columns] = 1.0
    if set(given) == set(plain):
        cells[:, [features.columns[name] for name in given]] = numbers.values
        return Table(features.names, cells)
    own = features.levels.nonzero()[0]
    names = [*given, *map(features.names.__getitem__, own.tolist())]
    return Table(tuple(names), np.hstack([numbers.values, cells[:, own]]))


def _cells(features: Features, words: Words) -> tuple[Indices, Indices]:
    """Return the row and the column of each 1."""
    columns = np.full(words.codes.shape, -1)
    for j, field in enumerate(words.fields):
        if (known := features.fields.get(field)) and field not in features.left_out:
            codes, kinds = np.unique(words.codes[:, j], return_inverse=True)
            texts = (words.words.get(code, "") for code in codes.tolist())
            columns[:, j] = np.array([known.get(text, -1) for text in texts], np.int64)[kinds]
    return np.nonzero(columns >= 0)[0], columns[columns >= 0]


def pruned(features: Features, rows: Rows, engine: Engine, window: Source) -> tuple[Features, Rows]:
    """Take from drafts the values that have gone from a crowded field, and if need be the field."""
    crowded = [field for field, known in features.fields.items() if len(known) > MOST_VALUES]
    named = [f for f in (*features.fields, *features.left_out) if f in features.columns]
    gone: list[Hashable] = [field for field in features.left_out if field in features.fields]
    if not (crowded or named or gone):
        return features, rows
    used = np.zeros(features.width, bool)
    used[SparseRows.of(rows).columns] = True
    if engine.n_rows:
        used[window.used_columns()] = True
    kept = np.ones(features.width, bool)
    kept[[features.columns[field] for field in named]] = False  # they had only gaps
    for field in {*crowded, *gone}:
        own = np.array(list(features.fields[field].values()))
        if field not in gone and np.count_nonzero(used[own]) > MOST_VALUES:
            gone.append(field)
        kept[own] = used[own] & (field not in gone)
    left_out = (
        *features.left_out,
        *(f for f in crowded if f in gone and f not in features.left_out),
    )
    columns = np.flatnonzero(kept)
    if not len(columns):  # there must be one, so the model waits for a field that it can use
        return replace(features, left_out=left_out), rows
    if engine.n_rows or engine.given:
        engine.grow(features.width)
        engine.leave_out(columns)
        window.narrow(columns)
    pinned = int(columns.searchsorted(features.pinned))
    features = replace(features.narrowed(columns), pinned=pinned, left_out=left_out)
    if isinstance(rows, SparseRows):
        return features, rows.narrowed(columns)
    return features, dense(rows).take(columns, axis=1)
