"""Choose the rows that stand for a data set, and put them in an order that is their own."""

from collections.abc import Iterable

import numpy as np

from streamgc._core.rows import SparseRows, row_hashes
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
    rows = data.rows
    if not data.dense:
        rows = SparseRows.packed(
            np.diff(rows.indptr),
            rows.indices.astype(np.int64),
            rows.data.astype(float),
            rows.shape[1],
        )
    return np.lexsort((data.weights, row_hashes(rows)))
