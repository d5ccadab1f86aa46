"""Kernels that read a dict themselves, which is ten times as fast as doing so in Python.

They hold the GIL throughout, so nothing can come between the test of a `Plan`'s room and the row's
joining its list.
"""

import functools
import math
import sys
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from streamgc._core.kernels import cpython
from streamgc._core.kernels.compilation import entry_point, holding_gil, inline
from streamgc._core.kernels.cpython import ANY_OBJECT
from streamgc._core.kernels.lanes import peek, poke, words
from streamgc._core.kernels.product import TIE
from streamgc._core.kernels.rowwise import in_unit
from streamgc.arrays import MAX_MAGNITUDE, Indices, Matrix, Vector

# Cells of a plan: how long its list may grow; how many names a row may bring, if any will do; the
# ids of that list, of some types, and of the usual weight and time; the width of a row.
# Then for each name: its id, and its column or minus the id of the dict of its values' columns.
ROOM, MOST_NAMES, _ROWS, _DICT, _FLOAT, _REAL, _WEIGHT, _TIME, _WIDTH, _NAMES = range(10)
_ONE = 1.0
# The kinds of value that are read here. Any other is left to a careful look.
_REAL_TYPES = frozenset(
    {float, int, bool, np.bool_}
    | {np.dtype(code).type for code in np.typecodes["AllInteger"] + "efd"}
)
# Without a GIL, another thread could change the list or the dict.
AVAILABLE: bool = getattr(sys, "_is_gil_enabled", lambda: True)()

# Squared distances that differ by less than this share of their terms are left to a careful look.
_DOUBT = 2.0**-40
_MAX_SQUARE = MAX_MAGNITUDE**2


class Plan:
    """How to read dicts that have just some names, into `rows`. It keeps both alive.

    Each name has its column, or a dict of its values' columns, or None if it is passed over.

    Attributes
    ----------
    cells
        What kernels take. Rows join the list only while it is shorter than `cells[ROOM]`.
    """

    __slots__ = ("_kept", "cells")

    def __init__(self, targets: dict[Hashable, Any], width: int, rows: list[Any]) -> None:
        self._kept = targets, rows
        cells = [0, 0, *map(id, (rows, dict, float, _REAL_TYPES, _ONE, None)), width]
        for name, target in targets.items():
            cells += id(name), target if isinstance(target, int) else -id(target)
        self.cells = np.array(cells, np.int64)

    def into(self, rows: list[Any]) -> "Plan":
        """Return a plan for the same names and another list, with no room yet."""
        plan = object.__new__(Plan)
        plan._kept = (self._kept[0], rows)
        plan.cells = self.cells.copy()
        plan.cells[ROOM] = 0
        plan.cells[_ROWS] = id(rows)
        return plan


NO_NAMES = Plan({}, 0, [])


@functools.cache
def joiner(named: bool) -> Callable[[object, Indices, int], bool]:
    """Return `_join` or `_join_named`, for arguments that are known to be of their types."""
    return entry_point(_join_named if named else _join, ANY_OBJECT, np.empty(1, np.int64), 0)


@functools.cache
def labeller() -> Callable[[Indices, Matrix, bool, object], int]:
    """Return `_label`, for arguments that are known to be of its types."""
    return entry_point(_label, np.empty(1, np.int64), np.empty((1, 1)), True, ANY_OBJECT)


@functools.cache
def sparse_labeller() -> Callable[[object, Indices, Matrix, Vector, bool, object], int]:
    """Return `_label_sparse`, for arguments that are known to be of its types."""
    return entry_point(
        _label_sparse,
        ANY_OBJECT,
        np.empty(1, np.int64),
        np.empty((1, 1)),
        np.empty(1),
        True,
        ANY_OBJECT,
    )


@inline
def _number(item: int, plan: Indices) -> float:
    """Return an object's value, or NaN if it needs a careful look."""
    kind = peek(item + cpython.TYPE_OFFSET, np.intp)
    value: float = math.nan
    if kind == plan[_FLOAT]:
        value = peek(item + cpython.VALUE_OFFSET, np.float64)
    elif cpython.contains(plan[_REAL], kind) == 1:
        value = cpython.as_double(item)
        if value == -1 and cpython.failed():
            cpython.clear_error()
            value = math.nan
    return value if abs(value) <= MAX_MAGNITUDE else math.nan


@inline
def _read(x: int, plan: Indices) -> int:
    """Return new bytes with the values of a dict as float64, or 0 if it needs a careful look."""
    d = (len(plan) - _NAMES) // 2
    if peek(x + cpython.TYPE_OFFSET, np.intp) != plan[_DICT] or cpython.size(x) != d:
        return 0
    row: int = cpython.new_bytes(0, 8 * plan[_WIDTH])
    cells = cpython.bytes_of(row) if row else 0
    for column in range(plan[_WIDTH] if row else 0):
        poke(cells + 8 * column, 0.0)
    j = 0
    at, in_order = words(3), True  # PyDict_Next's position, key and value
    poke(at, 0)
    while row and j < d:
        # Dicts that one line of code has made have the very same keys, in the same order.
        in_order = in_order and cpython.next_item(x, at, at + 8, at + 16) != 0
        name = plan[_NAMES + 2 * j]
        in_order = in_order and peek(at + 8, np.intp) == name
        item = peek(at + 16, np.intp) if in_order else cpython.lookup(x, name)
        column = plan[_NAMES + 2 * j + 1]
        if not item:
            break
        if column >= 0:
            value = _number(item, plan)
            if value != value:
                break
            poke(cells + 8 * column, value)
        elif column != -plan[_TIME]:
            found = cpython.lookup(-column, item)
            if not found:
                break
            poke(cells + 8 * cpython.as_index(found), 1.0)
        j += 1
    if j == d:
        return row
    cpython.clear_error()
    cpython.release(row)
    return 0


@holding_gil
def _join(x: object, plan: Indices, rows: int) -> bool:
    """Append a dict's values to the list `rows`, or with 0 to the plan's own if it has room."""
    row = _read(cpython.address(x), plan)
    joined = False
    if row and (rows or cpython.size(plan[_ROWS]) < plan[ROOM]):
        joined = cpython.append(rows if rows else plan[_ROWS], row) == 0
        if not joined:
            cpython.clear_error()
    cpython.release(row)
    return joined


@holding_gil
def _join_named(given: object, plan: Indices, rows: int) -> bool:
    """Like `_join`, for any names and the plan's own list: append (names, values, 1.0, None)."""
    x = cpython.address(given)
    if rows or peek(x + cpython.TYPE_OFFSET, np.intp) != plan[_DICT]:
        return False
    # To make a tuple may start a collection, which may run any code. So these come before a look.
    entry = cpython.new_tuple(4)
    n = cpython.size(x)
    names = cpython.new_tuple(n)
    row = cpython.new_bytes(0, 8 * n)
    at = words(3)
    sound = entry != 0 and names != 0 and row != 0 and cpython.size(x) == n <= plan[MOST_NAMES]
    poke(at, 0)
    for j in range(n):
        sound = sound and cpython.next_item(x, at, at + 8, at + 16) != 0
        value = _number(peek(at + 16, np.intp), plan) if sound else math.nan
        sound = value == value
        if sound:
            poke(cpython.bytes_of(row) + 8 * j, value)
            _put(names, j, peek(at + 8, np.intp))
    if sound and cpython.size(plan[_ROWS]) < plan[ROOM]:
        for j, item in enumerate((names, row, plan[_WEIGHT], plan[_TIME])):
            _put(entry, j, item)
        sound = cpython.append(plan[_ROWS], entry) == 0
    else:
        sound = False
    cpython.clear_error()
    for made in (entry, names, row):
        cpython.release(made)
    return bool(sound)


@inline
def _put(items: int, j: int, item: int) -> None:
    cpython.keep(item)
    cpython.set_tuple_item(items, j, item)


@inline
def read_point(x: int, plan: Indices, units: Matrix, spherical: bool) -> int:
    """Return new bytes with a dict's point as float64, or 0 if it needs a careful look.

    `units` has a geometry's factors and knees.
    """
    row = _read(x, plan)
    if not row:
        return 0
    cells = cpython.bytes_of(row)
    length = 0.0
    for j in range(units.shape[1]):
        value = in_unit(peek(cells + 8 * j, np.float64), units[0, j], units[1, j])
        poke(cells + 8 * j, value)
        length += value * value
    scale = 1 / math.sqrt(length) if spherical else 1.0
    for j in range(units.shape[1] * spherical):
        poke(cells + 8 * j, peek(cells + 8 * j, np.float64) * scale)
    if length <= _MAX_SQUARE and scale < MAX_MAGNITUDE:
        return row
    cpython.release(row)
    return 0


@inline
def square_from(cells: int, centers: Matrix, c: int) -> float:
    """Return the squared distance from the point at an address to a center."""
    square = 0.0
    for j in range(centers.shape[1]):
        offset = peek(cells + 8 * j, np.float64) - centers[c, j]
        square += offset * offset
    return square


@holding_gil
def _label(plan: Indices, table: Matrix, spherical: bool, x: object) -> int:
    """Return a dict's nearest center, or −1 if it needs a careful look.

    `table` has the centers, and then the units.
    """
    k = len(table) - 2
    row = read_point(cpython.address(x), plan, table[k:], spherical)
    if not row:
        return -1
    cells = cpython.bytes_of(row)
    label = 0
    first = math.inf
    for c in range(k):
        square = square_from(cells, table, c)
        label = c if square < first * TIE * TIE else label
        first = min(first, square)
    cpython.release(row)
    return label


@inline
def read_products(x: int, known: int, plan: Indices, centers: Matrix) -> tuple[int, float]:
    """Return new bytes with two sums for each center, and the dict's squared length; or 0.

    The sums are of its products with the center, and of their sizes. Its names may be any, and are
    looked up in the dict `known`.
    """
    if peek(x + cpython.TYPE_OFFSET, np.intp) != plan[_DICT]:
        return 0, 0.0
    k = len(centers)
    room: int = cpython.new_bytes(0, 16 * k)
    if not room:
        cpython.clear_error()
        return 0, 0.0
    sums = cpython.bytes_of(room)
    for cell in range(2 * k):
        poke(sums + 8 * cell, 0.0)
    at = words(3)  # PyDict_Next's position, key and value
    poke(at, 0)
    length = 0.0
    while cpython.next_item(x, at, at + 8, at + 16):
        value = _number(peek(at + 16, np.intp), plan)
        length += value * value
        found = cpython.lookup(known, peek(at + 8, np.intp))
        column = cpython.as_index(found) if found else -1
        for c in range(k if 0 <= column < centers.shape[1] else 0):
            term = value * centers[c, np.uint64(column)]
            own = sums + 16 * c
            poke(own, peek(own, np.float64) + term)
            poke(own + 8, peek(own + 8, np.float64) + abs(term))
    if 1 / _MAX_SQUARE < length <= _MAX_SQUARE:
        return room, length
    cpython.release(room)
    return 0, 0.0


@inline
def square_part(
    sums: int, c: int, squared_length: float, scale: float, spherical: bool
) -> tuple[float, float]:
    """From `read_products`: a squared distance less the point's own square, and its terms' size."""
    own = 0.0 if spherical else squared_length
    part = own + spherical - 2 * scale * peek(sums + 16 * c, np.float64)
    return part, own + scale * peek(sums + 16 * c + 8, np.float64)


@holding_gil
def _label_sparse(
    known: object, plan: Indices, centers: Matrix, squared_lengths: Vector, spherical: bool,
    x: object,
) -> int:  # fmt: skip
    """Like `_label`, for any names."""
    room, length = read_products(cpython.address(x), cpython.address(known), plan, centers)
    if not room:
        return -1
    sums = cpython.bytes_of(room)
    scale = 1 / math.sqrt(length) if spherical else 1.0
    label = 0
    first = math.inf
    second = math.inf
    size = 0.0
    for c in range(len(centers)):
        part, terms = square_part(sums, c, squared_lengths[c], scale, spherical)
        size = max(size, terms)
        second = min(second, max(first, part))
        label = c if part < first else label
        first = min(first, part)
    cpython.release(room)
    doubtful = size > 0 and second - first <= _DOUBT * (size + length * scale * scale)
    return -1 if doubtful else label
