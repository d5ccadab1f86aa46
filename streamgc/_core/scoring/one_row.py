"""Scores a dict in one kernel, with no NumPy call. A score of −1 asks for a careful look."""

import functools
import math
from collections.abc import Callable

import numpy as np

from streamgc._core.kernels import cpython, dicts
from streamgc._core.kernels.compilation import entry_point, holding_gil, inline
from streamgc._core.kernels.cpython import ANY_OBJECT
from streamgc._core.kernels.dicts import read_point, read_products, square_from, square_part
from streamgc._core.kernels.rowwise import CANCELLED
from streamgc._core.scoring.score import remoteness_of, score_of
from streamgc._core.scoring.scorer import Scorer
from streamgc.arrays import Indices, Matrix, Vector

# A kernel's `facts` are these, and then a value for each row of its table in each of three runs.
_N_CENTERS, _USUAL, _BAR, _SPHERICAL, _RUNS = range(5)


def dense_scorer(
    scorer: Scorer, plan: dicts.Plan, units: Matrix, spherical: bool
) -> Callable[[object], float]:
    """Return what scores dicts that have just the names of a `plan`, which must be kept alive."""
    table, facts = _packed(scorer, spherical)
    return functools.partial(_dense_kernel(), plan.cells, np.vstack([table, units]), facts)


def sparse_scorer(scorer: Scorer, columns: object, spherical: bool) -> Callable[[object], float]:
    """Return what scores dicts of any names, given the dict of the known ones' `columns`."""
    table, facts = _packed(scorer, spherical)
    return functools.partial(_sparse_kernel(), columns, dicts.NO_NAMES.cells, table, facts)


def _packed(scorer: Scorer, spherical: bool) -> tuple[Matrix, Vector]:
    """The runs are caps and shares, squared lengths, and scratch, which the GIL guards."""
    normal = scorer.normal.get()
    table = np.concatenate([normal.centers, normal.places])
    squares = np.vecdot(table, table)
    numbers = [len(normal.centers), normal.usual, scorer.bar, spherical]
    return table, np.concatenate([numbers, normal.caps, normal.shares, squares, squares])


@functools.cache
def _dense_kernel() -> Callable[[Indices, Matrix, Vector, object], float]:
    return entry_point(_dense, np.empty(1, np.int64), np.empty((1, 1)), np.empty(1), ANY_OBJECT)


@functools.cache
def _sparse_kernel() -> Callable[[object, Indices, Matrix, Vector, object], float]:
    arrays = np.empty(1, np.int64), np.empty((1, 1)), np.empty(1)
    return entry_point(_sparse, ANY_OBJECT, *arrays, ANY_OBJECT)


@inline
def _score(facts: Vector, distances: Vector) -> float:
    k = int(facts[_N_CENTERS])
    nearest = 0
    for c in range(k):
        nearest = c if distances[c] < distances[nearest] else nearest
    remoteness = remoteness_of(distances[k:], facts[_RUNS + k : _RUNS + len(distances)])
    cap = facts[_RUNS + nearest]
    return score_of(distances[nearest], cap, remoteness, facts[_USUAL], facts[_BAR])


@holding_gil
def _dense(plan: Indices, table: Matrix, facts: Vector, x: object) -> float:
    m = len(table) - 2
    row = read_point(cpython.address(x), plan, table[m:], facts[_SPHERICAL] > 0)
    if not row:
        return -1.0
    cells = cpython.bytes_of(row)
    distances = facts[_RUNS + 2 * m :]
    for c in range(m):
        distances[c] = math.sqrt(square_from(cells, table, c))
    cpython.release(row)
    return _score(facts, distances)


@holding_gil
def _sparse(known: object, plan: Indices, table: Matrix, facts: Vector, x: object) -> float:
    room, length = read_products(cpython.address(x), cpython.address(known), plan, table)
    if not room:
        return -1.0
    m = len(table)
    sums = cpython.bytes_of(room)
    spherical = facts[_SPHERICAL] > 0
    scale = 1 / math.sqrt(length) if spherical else 1.0
    length *= scale * scale
    distances = facts[_RUNS + 2 * m :]
    sound = True
    for c in range(m):
        part, size = square_part(sums, c, facts[_RUNS + m + c], scale, spherical)
        sound &= part + length > CANCELLED * (size + length)
        distances[c] = math.sqrt(part + length)
    cpython.release(room)
    return _score(facts, distances) if sound else -1.0
