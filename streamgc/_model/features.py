"""Which column each feature has."""

import itertools
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from streamgc._core.kernels.dicts import AVAILABLE, Plan
from streamgc._core.rows import Rows, SparseRows
from streamgc._model.cached import cached
from streamgc._model.tables import NARROW, Listed, Table
from streamgc.arrays import Indices, Matrix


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
    """

    columns: dict[Hashable, int] = field(default_factory=dict)
    span: int = 0
    pinned: int = 0
    kept: int = 0
    unnamed: bool = False
    ragged: bool = False

    @classmethod
    def of(cls, names: Iterable[Hashable], **more: Any) -> "Features":
        """Return features with these names."""
        return cls(dict(zip(names, itertools.count())), **more)

    @cached
    def names(self) -> tuple[Hashable, ...]:
        """The name of each column."""
        return tuple(self.columns)

    @cached
    def plan(self) -> Plan | None:
        """How kernels read a dict that has just these features, if dicts are likely to."""
        d = len(self.columns)
        likely = d and not self.unnamed and not (self.ragged and d > NARROW)
        return Plan(self.names, []) if likely and AVAILABLE else None

    @property
    def width(self) -> int:
        """The number of columns in rows and centers, which is at least 1."""
        return len(self.columns) or 1

    def public_names(self) -> list[Hashable]:
        """Return the features as users see them: with a `span`, every position and then others."""
        return [*range(self.span), *self._others()]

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
        return Features(columns, self.span, pinned, self.kept, False, ragged)

    def unknown(self, names: Iterable[Hashable]) -> list[Hashable]:
        """Return the names that have no column, each once."""
        return list(dict.fromkeys(itertools.filterfalse(self.columns.__contains__, names)))

    def align(self, table: Table | Listed) -> Rows:
        """Lay out a table in these columns. Absent features are 0, and unknown ones left out."""
        if isinstance(table, Table):
            if self.columns and (table.names is None or table.names == self.names):
                return table.values
            if self.span or len(self.columns) > max(NARROW, 2 * table.values.shape[1]):
                return self.align(table.listed())
            columns, rows = (
                self._find(table.names or ()),
                np.zeros((table.n_rows, self.width), table.values.dtype),
            )
            rows[:, columns[columns >= 0]] = table.values[:, columns >= 0]
            return rows
        return SparseRows.unordered(
            np.diff(table.starts), self._find(table.names), table.values, self.width
        )

    def narrowed(self, columns: Indices) -> "Features":
        """Forget all but some ascending columns."""
        names = map(self.names.__getitem__, columns.tolist())
        return Features.of(
            names, span=self.span, pinned=self.pinned, kept=len(columns), ragged=self.ragged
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
