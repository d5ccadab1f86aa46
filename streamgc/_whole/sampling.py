"""Choose the rows that stand for a data set, and put them in an order that is their own."""

from collections.abc import Iterable

import numpy as np

from streamgc._whole.rows import Weighted, join
from streamgc.arrays import Indices, Vector


def draw(parts: Iterable[Weighted], size: int, rng: np.random.Generator) -> Weighted:
    """Return at most `size` rows, in one pass, weighted so that any sum over them is unbiased.

    This is priority sampling (Duffield, Lund and Thorup). A row's priority is its weight over a
    uniform number; the highest stay, and each weighs at least the first priority that did not.
    """
    held: list[Weighted] = []
    priorities: list[Vector] = []
    bar = 0.0

    def prune() -> None:
        nonlocal bar
        rows, ranks = join(held), np.concatenate(priorities)
        if len(ranks) > size:
            bar = float(np.partition(ranks, -size - 1)[-size - 1])
        held[:], priorities[:] = [rows.take(ranks > bar)], [ranks[ranks > bar]]

    for part in parts:
        ranks = part.weights / (1 - rng.random(part.n))
        held.append(part.take(ranks > bar))
        priorities.append(ranks[ranks > bar])
        if sum(map(len, priorities)) > 2 * size:
            prune()
    prune()
    return Weighted(held[0].rows, np.maximum(held[0].weights, bar))


def repeated(data: Weighted) -> Weighted:
    """Spell out weights that are whole numbers, so that a weight of 3 is just what 3 copies are."""
    copies = np.repeat(np.arange(data.n), data.weights.astype(np.int64))
    return Weighted(data.rows[copies], np.ones(len(copies)))


def scrambling(data: Weighted) -> Indices:
    """Order rows by a hash of their values: no trace is left of the order that they came in."""
    if data.dense:
        hashes = _hashed(data.rows, np.arange(data.rows.shape[1])).sum(axis=1)
    else:
        sums = np.append(np.uint64(0), _hashed(data.rows.data, data.rows.indices).cumsum())
        hashes = np.diff(sums[data.rows.indptr])
    return np.lexsort((data.weights, hashes))


def _hashed(values: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Mix each value's bits with its column. Zero gives zero, so sparse and dense rows agree."""
    bits: np.ndarray = np.add(values, 0.0, dtype=np.float64).view(np.uint64)  # −0 becomes 0
    odd = (2 * columns.astype(np.uint64) + 1) * np.uint64(0x9E3779B97F4A7C15)
    for _ in range(3):
        bits ^= bits >> 32
        bits *= odd
    return bits
