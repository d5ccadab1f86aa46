"""Which column each feature has."""

import itertools
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from streamgc._core.distributions import list_usual
from streamgc._core.kernels.cells import compact
from streamgc._core.kernels.dicts import AVAILABLE, Plan
from streamgc._core.rows import Rows, SparseRows, dense
from streamgc._model.cached import cached
from streamgc._model.categories import Level
from streamgc._model.tables import NARROW, Listed, Table
from streamgc.arrays import Indices, Mask, Matrix


@dataclass(frozen=True, eq=False)
class Features:
    """The features that a model has columns for, in order of first appearance. Never changed.

    Attributes
    ----------
    span
        The width of a sparse matrix whose positions get columns only as they are used, or 0.
    pinned
        This many first columns, which hold all of arrays, frames and `init`, are never forgotten.
    kept
        How many columns were left when features were last forgotten.
    unnamed
        True while the columns come only from an array `init`, so that the first rows may name them.
    ragged
        Whether rows have differed in their features, as sparse dicts do.
    usual
        The columns in which a row's lack of a value is a gap and not 0; None before the first step.
    left_out
        The categories that have had too many values.
    """

    columns: dict[Hashable, int] = field(default_factory=dict)
    span: int = 0
    pinned: int = 0
    kept: int = 0
    unnamed: bool = False
    ragged: bool = False
    usual: tuple[int, ...] | None = None
    left_out: tuple[Hashable, ...] = ()

    @classmethod
    def of(cls, names: Iterable[Hashable], **more: Any) -> "Features":
        """Return features with these names."""
        return cls(dict(zip(names, itertools.count())), **more)

    def but(self, *, usual: tuple[int, ...]) -> "Features":
        """Return these features with other `usual` ones, and all that has been worked out."""
        twin = object.__new__(Features)
        vars(twin).update(vars(self), usual=usual)
        return twin

    @cached
    def names(self) -> tuple[Hashable, ...]:
        """The name of each column."""
        return tuple(self.columns)

    @cached
    def levels(self) -> Mask:
        """The columns that stand for a value of a category."""
        found = np.zeros(self.width, bool)
        found[[column for known in self.fields.values() for column in known.values()]] = True
        return found

    @cached
    def fields(self) -> dict[Hashable, dict[str, int]]:
        """The column of each value of each category."""
        found: dict[Hashable, dict[str, int]] = {}
        if Level in set(map(type, self.columns)):
            for name, column in self.columns.items():
                if isinstance(name, Level):
                    found.setdefault(name.field, {})[name.value] = column
        return found

    @cached
    def categories(self) -> frozenset[Hashable]:
        """The fields that are known to hold text."""
        return frozenset([*self.fields, *self.left_out])

    @cached
    def numeric(self) -> tuple[Hashable, ...]:
        """The fields that hold numbers."""
        if not self.categories:
            return self.names
        return tuple(n for n in self.names if not (isinstance(n, Level) or n in self.categories))

    @cached
    def plan(self) -> Plan | None:
        """How kernels read a dict that has just these features, if dicts are likely to."""
        d = len(self.columns)
        if not (AVAILABLE and d) or self.unnamed or (self.ragged and len(self.numeric) > NARROW):
            return None
        targets: dict[Hashable, Any] = {name: self.columns[name] for name in self.numeric}
        return Plan(targets | self.fields | dict.fromkeys(self.left_out), d, [])

    @property
    def width(self) -> int:
        """The number of columns in rows and centers, which is at least 1."""
        return len(self.columns) or 1

    def public_names(self) -> list[Hashable]:
        """Return the features as users see them: with a `span`, every position and then others."""
        return [*range(self.span), *self._others()]

    def as_row(self, center: list[float]) -> dict[Hashable, Any]:
        """Return a center as a row would be given, with each category's commonest value."""
        row: dict[Hashable, Any] = {name: center[self.columns[name]] for name in self.numeric}
        for name, known in self.fields.items():
            if name not in self.left_out:
                row[name] = max(known, key=lambda value: center[known[value]])
        return row

    def spread_out(self, rows: Matrix) -> Matrix:
        """Return rows with a column for each of the `public_names`."""
        if not self.span:
            return rows
        places = dict(zip(self._others(), itertools.count(self.span)))
        wide = np.zeros((len(rows), self.span + len(places)))
        wide[:, np.array([places.get(name, name) for name in self.names], np.int64)] = rows
        return wide

    def meet(self, table: Table | Listed, sparse: bool) -> tuple["Features", Table | Listed]:
        """Check that a table can be read, and give it in the form that `align` takes.

        An array must be as wide as the model. The features change only if they are the first, or
        if the table names those of `init`. With `sparse`, a wide matrix gets columns as it uses
        them.
        """
        known = len(self.columns)
        if isinstance(table, Table) and table.names is not None:
            return self._meet_names(table.names, frame=True), table
        if isinstance(table, Listed) and table.span is None:
            return self._meet_names(table.names, frame=table.framed), table
        width = table.values.shape[1] if isinstance(table, Table) else table.span or 0
        if not (known or self.span):
            if sparse and isinstance(table, Listed) and width > NARROW:
                return Features(span=width, ragged=True), table
            return Features.of(range(width), pinned=width), table
        if width != (self.span or known):
            raise ValueError(
                f"X has {width} columns, but the model has {self.span or known} features"
            )
        if self.span:
            return self, table if isinstance(table, Listed) else table.listed()
        if isinstance(table, Listed):
            positions: list[Any] = table.names
            table = table._replace(names=[self.names[j] for j in positions])
        settled = self.pinned == known and not self.unnamed
        return self if settled else replace(self, pinned=known, unnamed=False), table

    def including(self, table: Table | Listed) -> "Features":
        """Return the features once the rows of a table have been learned."""
        if table.names is None or (isinstance(table, Table) and table.names == self.names):
            whole = self.pinned == len(self.columns)
            return self if whole else replace(self, pinned=len(self.columns))
        columns = self.columns
        if new := self.unknown(table.names):
            columns = columns | dict(zip(new, itertools.count(len(columns))))
        regular = len(table.names) == len(columns) * (
            table.n_rows if isinstance(table, Listed) else 1
        )
        ragged = self.ragged or not regular or bool(new and self.columns)
        pinned = self.pinned
        if isinstance(table, Table) and pinned < len(columns):
            pinned = max(pinned, max(map(columns.__getitem__, table.names), default=-1) + 1)
        if not new and (ragged, pinned) == (self.ragged, self.pinned):
            return self
        return replace(self, columns=columns, pinned=pinned, unnamed=False, ragged=ragged)

    def unknown(self, names: Iterable[Hashable]) -> list[Hashable]:
        """Return the names that have no column, each once."""
        return list(dict.fromkeys(itertools.filterfalse(self.columns.__contains__, names)))

    def align(self, table: Table | Listed) -> Rows:
        """Lay out a table in these columns, leaving out unknown features.

        An absent feature is a gap if it is `usual`, and otherwise 0.
        """
        rows = self._align(table)
        if not (self.usual and self.lacks_usual(table)):
            return rows
        rows = np.array(dense(rows))
        absent = np.zeros(rows.shape, bool)
        absent[:, list(self.usual)] = True
        columns = self._find(table.names)
        if isinstance(table, Table):
            absent[:, columns[columns >= 0]] = False
        else:
            owners = np.repeat(np.arange(table.n_rows), np.diff(table.starts))
            absent[owners[columns >= 0], columns[columns >= 0]] = False
        rows[absent] = np.nan
        return rows

    def lacks_usual(self, table: Table | Listed) -> bool:
        """Whether some row lacks a usual feature. A matrix, sparse or not, has all its columns."""
        if not self.usual or table.names is None or table.names == self.names:
            return False
        if isinstance(table, Listed) and (table.span or table.framed):
            return False
        found = np.count_nonzero(np.isin(self._find(table.names), self.usual))
        return bool(found < len(self.usual) * (table.n_rows if isinstance(table, Listed) else 1))

    def _align(self, table: Table | Listed) -> Rows:
        if isinstance(table, Table):
            if self.columns and (table.names is None or table.names == self.names):
                return table.values
            if self.span or len(self.columns) > max(NARROW, 2 * table.values.shape[1]):
                return self._align(table.listed())
            columns, rows = (
                self._find(table.names or ()),
                np.zeros((table.n_rows, self.width), table.values.dtype),
            )
            rows[:, columns[columns >= 0]] = table.values[:, columns >= 0]
            return rows
        d = len(self.columns)
        if 0 < d <= NARROW and table.names == [*self.columns] * table.n_rows and not self.ragged:
            return table.values.reshape(-1, d)
        return SparseRows.unordered(
            np.diff(table.starts), self._find(table.names), table.values, self.width
        )

    def narrowed(self, columns: Indices) -> "Features":
        """Forget all but some ascending columns."""
        names = map(self.names.__getitem__, columns.tolist())
        usual = self.usual and tuple(np.flatnonzero(np.isin(columns, self.usual)).tolist())
        return replace(
            self, columns=dict(zip(names, itertools.count())), kept=len(columns), usual=usual
        )

    def _others(self) -> list[Hashable]:
        return [
            n for n in self.names if not (isinstance(n, int | np.integer) and 0 <= n < self.span)
        ]

    def _find(self, names: Any) -> Indices:
        return np.fromiter(map(self.columns.get, names, itertools.repeat(-1)), np.int64, len(names))

    def _meet_names(self, names: Any, frame: bool) -> "Features":
        if self.unnamed:
            new = self.unknown(names)
            if not new or any(name in self.columns for name in names):
                return replace(self, unnamed=False)
            if len(new) != len(self.columns):
                raise ValueError(
                    f"init has {len(self.columns)} columns without names, but the row has "
                    f"{len(new)} features; give init as dicts or as a frame"
                )
            return Features.of(new, pinned=len(new))
        named = frame and names and names != self.names and all(isinstance(n, str) for n in names)
        if named and (self.span or (self.names and self.names == tuple(range(len(self.names))))):
            raise ValueError(
                f"X has named columns, such as {names[0]!r}, but the model has learned from "
                "arrays, whose columns have no names; pass X.to_numpy()"
            )
        return self


def usual_columns(rows: Matrix) -> tuple[int, ...]:
    """Return the measurements that most rows have. Flags and words are 0 where they are absent."""
    listed = np.empty(rows.shape[1], np.int64)
    n_usual, n_measured = list_usual(compact(rows), listed)
    words = 2 * n_usual < n_measured or n_measured > NARROW
    return () if words else tuple(listed[:n_usual].tolist())
