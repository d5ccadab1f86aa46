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
from streamgc._core.kernels.rowwise import CANCELLED
from streamgc.arrays import MAX_MAGNITUDE, Indices, Matrix, Vector

# Cells of a plan: how long its list may grow; how many names a row may bring, if any will do; the
# ids of that list, of some types, and of the usual weight and time; then the id of each name.
ROOM, MOST_NAMES, _ROWS, _DICT, _FLOAT, _REAL, _WEIGHT, _TIME, _NAMES = range(9)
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
    """How to read dicts that have just these `names`, into `rows`. It keeps both alive.

    Attributes
    ----------
    cells
        What kernels take. Rows join the list only while it is shorter than `cells[ROOM]`.
    """

    __slots__ = ("_kept", "cells")

    def __init__(self, names: tuple[Hashable, ...], rows: list[Any]) -> None:
        self._kept = names, rows
        objects = rows, dict, float, _REAL_TYPES, _ONE, None, *names
        self.cells = np.array([0, 0, *map(id, objects)], np.int64)

    def into(self, rows: list[Any]) -> "Plan":
        """Return a plan for the same names and another list, with no room yet."""
        plan = object.__new__(Plan)
        plan._kept = (self._kept[0], rows)
        plan.cells = self.cells.copy()
        plan.cells[ROOM] = 0
        plan.cells[_ROWS] = id(rows)
        return plan


NO_NAMES = Plan((), [])


@functools.cache
def joiner(named: bool) -> Callable[[object, Indices, int], bool]:
    """Return `_join` or `_join_named`, for arguments that are known to be of their types."""
    return entry_point(_join_named if named else _join, ANY_OBJECT, np.empty(1, np.int64), 0)


@functools.cache
def labeller() -> Callable[[Indices, Matrix, bool, object], tuple[int, float]]:
    """Return `_label`, for arguments that are known to be of its types."""
    return entry_point(_label, np.empty(1, np.int64), np.empty((1, 1)), True, ANY_OBJECT)


@functools.cache
def sparse_labeller() -> Callable[
    [object, Indices, Matrix, Vector, bool, object], tuple[int, float]
]:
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
    d = len(plan) - _NAMES
    if peek(x + cpython.TYPE_OFFSET, np.intp) != plan[_DICT] or cpython.size(x) != d:
        return 0
    row: int = cpython.new_bytes(0, 8 * d)
    cells = cpython.bytes_of(row) if row else 0
    j = 0
    at, in_order = words(3), True  # PyDict_Next's position, key and value
    poke(at, 0)
    while row and j < d:
        # Dicts that one line of code has made have the very same keys, in the same order.
        in_order = in_order and cpython.next_item(x, at, at + 8, at + 16) != 0
        in_order = in_order and peek(at + 8, np.intp) == plan[_NAMES + j]
        item = peek(at + 16, np.intp) if in_order else cpython.lookup(x, plan[_NAMES + j])
        value = _number(item, plan) if item else math.nan
        if value != value:
            break
        poke(cells + 8 * j, value)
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


@holding_gil
def _label(plan: Indices, table: Matrix, spherical: bool, x: object) -> tuple[int, float]:
    """Return a dict's nearest center and the distance to it, or −1 if it needs a careful look.

    `table` has the centers, and then what each feature is multiplied by.
    """
    row = _read(cpython.address(x), plan)
    k = len(table) - 1
    d = table.shape[1]
    if not row:
        return -1, 0.0
    cells = cpython.bytes_of(row)
    length = 0.0
    for j in range(d):
        value = peek(cells + 8 * j, np.float64) * table[k, j]
        poke(cells + 8 * j, value)
        length += value * value
    label = 0
    first = math.inf
    scale = 1 / math.sqrt(length) if spherical else 1.0
    for c in range(k):
        square = 0.0
        for j in range(d):
            offset = peek(cells + 8 * j, np.float64) * scale - table[c, j]
            square += offset * offset
        label = c if square < first * TIE * TIE else label
        first = min(first, square)
    cpython.release(row)
    usable = length <= _MAX_SQUARE and scale < MAX_MAGNITUDE
    return label if usable else -1, math.sqrt(first)


@holding_gil
def _label_sparse(
    known: object, plan: Indices, centers: Matrix, squared_lengths: Vector, spherical: bool,
    row: object,
) -> tuple[int, float]:  # fmt: skip
    """Like `_label`, for any names, looked up in the dict `known`; the distance may be −1."""
    x = cpython.address(row)
    columns = cpython.address(known)
    if peek(x + cpython.TYPE_OFFSET, np.intp) != plan[_DICT]:
        return -1, -1.0
    k = len(centers)
    # Room for PyDict_Next's position, key and value, and two sums for each center.
    room = cpython.new_bytes(0, 24 + 16 * k)
    if not room:
        cpython.clear_error()
        return -1, -1.0
    at = cpython.bytes_of(room)
    length = 0.0
    for cell in range(3 + 2 * k):
        poke(at + 8 * cell, 0.0)
    while cpython.next_item(x, at, at + 8, at + 16):
        value = _number(peek(at + 16, np.intp), plan)
        length += value * value
        found = cpython.lookup(columns, peek(at + 8, np.intp))
        column = cpython.as_index(found) if found else -1
        for c in range(k if 0 <= column < centers.shape[1] else 0):
            term = value * centers[c, np.uint64(column)]
            sums = at + 24 + 16 * c
            poke(sums, peek(sums, np.float64) + term)
            poke(sums + 8, peek(sums + 8, np.float64) + abs(term))
    scale = 1 / math.sqrt(length) if spherical else 1.0
    label = 0
    first = math.inf
    second = math.inf
    size = 0.0
    for c in range(k):
        own = 0.0 if spherical else squared_lengths[c]
        score = own + spherical - 2 * scale * peek(at + 24 + 16 * c, np.float64)
        size = max(size, own + scale * peek(at + 32 + 16 * c, np.float64))
        second = min(second, max(first, score))
        label = c if score < first else label
        first = min(first, score)
    cpython.release(room)
    if not 1 / _MAX_SQUARE < length <= _MAX_SQUARE:
        return -1, -1.0
    length *= scale * scale
    if size > 0 and second - first <= _DOUBT * (size + length):
        label = -1
    if first + length <= CANCELLED * (size + length):
        return label, -1.0
    return label, math.sqrt(first + length)
