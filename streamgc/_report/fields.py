"""The fields that a user gave, behind a model's columns: a category has one for each value."""

from collections.abc import Collection, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from streamgc._internal import FrozenWindow, Level, WindowTable
from streamgc._report.text import feature_name
from streamgc.arrays import Matrix, Vector

_MOST_LISTED = 8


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


def shares(cells: Matrix, weights: Vector | None = None) -> Vector:
    """Return the share of rows that have 1 in each column, of those that have no gap there."""
    weights = np.ones(len(cells)) if weights is None else weights
    ones, present = (np.vecdot(marks.T, weights) for marks in (cells == 1, cells == cells))
    return np.asarray(ones / np.where(present > 0, present, 1))


def cluster_shares(window: FrozenWindow) -> dict[int, dict[Hashable, float | dict[str, float]]]:
    """Return each flag's share of each cluster's rows, and that of each value of a category."""
    table = window.table()
    counted = [field for field in fields_in(table) if field.is_counted]
    ordinary = (table.distances <= 1) & (table.p > 0)
    found: dict[int, dict[Hashable, float | dict[str, float]]] = {}
    for label in np.unique(table.labelled.cluster[ordinary]).tolist() if counted else ():
        own = ordinary & (table.labelled.cluster == label)
        share = shares(table.rows[own], table.p[own]).clip(max=1).tolist()
        found[label] = {
            field.name: share[field.columns[0]]
            if field.is_flag
            else {v: share[j] for v, j in zip(field.values, field.columns, strict=True) if share[j]}
            for field in counted
        }
    return found


def percent(share: float) -> str:
    """Spell a share, with 0% and 100% kept for none and all.

    >>> [percent(share) for share in (0, 0.001, 0.314, 0.999, 1)]
    ['0%', '<1%', '31%', '>99%', '100%']
    """
    return "<1%" if 0 < share <= 0.005 else ">99%" if 0.995 <= share < 1 - 1e-9 else f"{share:.0%}"


def treatment(window: FrozenWindow) -> list[str]:
    """Say what the model does to the fields before it takes distances, if anything."""
    scaled, logged = window.units()
    said = ["scaled features"] * scaled
    if logged:
        said.append(f"logarithms of {_listed(logged)}")
    if window.left_out:
        said.append(f"{_listed(window.left_out)} left out, for having too many values")
    return said


def _listed(names: Collection[Hashable]) -> str:
    more = f" and {len(names) - _MOST_LISTED:,} more" * (len(names) > _MOST_LISTED)
    return ", ".join(feature_name(name, 40) for name in list(names)[:_MOST_LISTED]) + more
