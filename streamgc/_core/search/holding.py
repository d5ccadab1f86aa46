"""Counts a reading that is held for several rows once, or each would look like a tight cluster.

Rows that stay for long, or come back time and again, are states, and may well be clusters.
"""

import numpy as np

from streamgc._core.kernels.compilation import kernel
from streamgc._core.radii import ENOUGH_ROWS, mostly_distinct
from streamgc._core.rows import Points, SparseRows
from streamgc.arrays import Indices, Matrix, Vector

# A run of more identical points than this is a state.
_LONGEST = 16


def readings(points: Points, p: Vector) -> tuple[Points, Vector]:
    """Return one of each run of identical points, with its weight, if most readings are held."""
    if isinstance(points.rows, SparseRows):
        return points, p
    starts = np.empty(len(p), np.int64)
    starts = starts[: _find_runs(points.rows, starts)]
    if not 2 * ENOUGH_ROWS <= len(starts) < len(p):
        return points, p
    lengths = np.diff(starts)
    if 2 * np.count_nonzero((lengths > 1) & (lengths <= _LONGEST)) < len(lengths):
        return points, p
    heads = points.take(starts)
    if not mostly_distinct(len({row.tobytes() for row in heads.matrix()}), len(starts)):
        return points, p
    return heads, np.add.reduceat(p, starts)


@kernel
def _find_runs(rows: Matrix, starts: Indices) -> int:
    """List the rows that differ from the one before, and count them. A gap is like a gap."""
    count = 0
    for i in range(len(rows)):
        for j in range(rows.shape[1]):
            now, before = rows[i, j], rows[i - 1, j]
            if i == 0 or (now != before and (now == now or before == before)):
                starts[count], count = i, count + 1
                break
    return count
