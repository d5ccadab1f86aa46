"""Which column each feature name has."""

import struct
from collections.abc import Callable, Hashable, Iterable, Mapping
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from streamgc._model import values
from streamgc._model.tables import Table
from streamgc.arrays import Matrix


class Aligned(NamedTuple):
    """Rows in the model's column order, with any features that it has yet to learn last."""

    rows: Matrix
    added: list[Hashable]
    renames: bool = False  # `added` are the names of an unnamed `init`'s columns


class Features:
    """The features that a model has seen, in order of first appearance.

    Attributes
    ----------
    unnamed
        True while the columns come only from an array `init`, so that the first rows may name them.
    count, get, pack
        `pack(*get(x))` gives the row of a dict with exactly these `count` features, in about a
        microsecond. `count` is −1 until `prepare` has made the other two.
    """

    def __init__(self, names: Iterable[Hashable] = (), unnamed: bool = False) -> None:
        self.columns = {name: column for column, name in enumerate(names)}
        self.unnamed = unnamed
        self.count = -1
        self.get: Callable[[Any], tuple[Any, ...]] = tuple
        self.pack: Callable[..., bytes] = bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return Features, (list(self.columns), self.unnamed)

    def prepare(self, x: Mapping[Any, Any]) -> None:
        """Open the quick path for rows like `x`, if it has every feature."""
        names = list(self.columns) if len(x) == len(self.columns) != self.count else []
        if names:
            self.get = itemgetter(*names) if len(names) > 1 else lambda row: (row[names[0]],)
            self.pack = struct.Struct(f"{len(names)}d").pack
            self.count = len(names)

    def align_one(self, x: Any, gaps: bool) -> Aligned:
        """Check a dict and lay it out as one row. An absent feature is 0."""
        if not isinstance(x, dict) and not (hasattr(x, "items") and hasattr(x, "keys")):
            raise ValueError(
                f"x must be a dict of features, not a {type(x).__name__}; "
                "for arrays and frames use the methods that end in _many"
            )
        cells = [values.feature(name, value, gaps) for name, value in x.items()]
        return self._align(list(x.keys()), np.array([cells]))

    def align(self, table: Table) -> Aligned:
        """Lay out a table. An array must be as wide as the model; a frame goes by its names."""
        width, known = table.values.shape[1], len(self.columns)
        if table.names is None:
            if not known:
                return (
                    Aligned(table.values, list(range(width)))
                    if width
                    else self._align([], table.values)
                )
            if width != known:
                raise ValueError(f"X has {width} columns, but the model has {known} features")
            return Aligned(table.values, [])
        names = list(table.names)
        if known and names == list(self.columns):
            return Aligned(table.values, [])
        by_position = known and not self.unnamed and list(self.columns) == list(range(known))
        if by_position and names and all(isinstance(name, str) for name in names):
            raise ValueError(
                f"X has named columns, such as {names[0]!r}, but the model has learned from "
                "arrays, whose columns have no names; pass X.to_numpy()"
            )
        return self._align(names, table.values)

    def adopt(self, aligned: Aligned) -> None:
        """Take on the new features of rows that have been learned."""
        self.unnamed = False
        if aligned.renames:
            self.columns = {}
        for name in aligned.added:
            self.columns[name] = len(self.columns)
            self.count = -1

    def _align(self, names: list[Hashable], cells: Matrix) -> Aligned:
        added = [name for name in names if name not in self.columns]
        if self.unnamed and names and len(added) == len(names):
            if len(names) != len(self.columns):
                raise ValueError(
                    f"init has {len(self.columns)} columns without names, but the row has "
                    f"{len(names)} features; give init as dicts or as a frame"
                )
            return Aligned(cells, added, renames=True)
        new = {name: column for column, name in enumerate(added, len(self.columns))}
        rows = np.zeros((len(cells), max(1, len(self.columns) + len(added))))
        rows[:, [new[name] if name in new else self.columns[name] for name in names]] = cells
        return Aligned(rows, added)
