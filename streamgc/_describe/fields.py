"""The fields that a user gave, behind a model's columns: a category has one for each value."""

from collections.abc import Collection, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from streamgc._model.categories import Level
from streamgc._model.frozen import WindowTable
from streamgc.arrays import Matrix, Vector


class Field(NamedTuple):
    """A number, a flag or a category.

    Attributes
    ----------
    values
        A category's value for each of its `columns`. Other fields have one column, and none.
    is_flag
        Whether it is a number that is 0 in some rows and 1 in the rest, as true and false are.
    """

    name: Hashable
    columns: list[int]
    values: list[str]
    is_flag: bool = False

    @property
    def is_counted(self) -> bool:
        """Whether it is told by the share of rows that have a value, and not by a range."""
        return self.is_flag or bool(self.values)

    def value_in(self, row: Vector) -> str | None:
        """Return a category's value in a row of all columns, or None for a gap."""
        cells = row[self.columns]
        return self.values[int(cells.argmax())] if cells.max() > 0 else None


def named(names: Sequence[Hashable], left_out: Collection[Hashable] = ()) -> list[Field]:
    """Group columns by their field, in order of first appearance."""
    found: dict[Hashable, Field] = {}
    categories = {name.field for name in names if isinstance(name, Level)}
    for j, name in enumerate(names):
        if isinstance(name, Level):
            field = found.setdefault(name.field, Field(name.field, [], []))
            field.columns.append(j)
            field.values.append(name.value)
        elif name not in categories:  # a category that began with gaps has such a column a while
            found[name] = Field(name, [j], [])
    return [field for field in found.values() if field.name not in left_out]


def fields_in(table: WindowTable) -> list[Field]:
    """Return the fields of a window, whose rows tell which numbers are flags."""
    zeros, ones = table.rows == 0, table.rows == 1
    flags = (zeros | ones | np.isnan(table.rows)).all(axis=0) & zeros.any(axis=0) & ones.any(axis=0)
    return [
        field._replace(is_flag=not field.values and bool(flags[field.columns[0]]))
        for field in named(table.names, table.left_out)
    ]


def shares(cells: Matrix, weights: Vector) -> Vector:
    """Return the share of the weight that has 1 in each column, of that with no gap there."""
    present = weights @ (cells == cells)
    return np.asarray(np.minimum(weights @ (cells == 1) / np.where(present > 0, present, 1), 1.0))
