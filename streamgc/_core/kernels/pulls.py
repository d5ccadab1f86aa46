"""Adds rows to their centers' sums."""

from typing import Any

import numpy as np

from streamgc._core.kernels.compilation import kernel
from streamgc._core.kernels.rowwise import add_pull, is_dense, scale_of
from streamgc._core.rows import Points
from streamgc.arrays import Indices, Matrix, Vector

# With more cells than this, centers and sums no longer fit the processor's first cache, and it
# pays to take rows center by center.
_CACHED_CELLS = 2048


def add_pulls(
    points: Points, which: Indices, places: Indices, pulls: Vector, centers: Matrix, sums: Matrix
) -> None:
    """Add pulls[n] · (center − point which[n]) to sums[places[n]].

    `sums` has k rows, or 2k: place k + c belongs to center c too.
    """
    links = np.empty(len(sums) + len(which), np.int64)
    pull_rows(points.cells, points.scales, which, places, pulls, centers, links, sums)


@kernel
def pull_rows(
    rows: Any, scales: Vector, which: Indices, places: Indices, pulls: Vector, centers: Matrix,
    links: Indices, sums: Matrix,
) -> None:  # fmt: skip
    """`add_pulls` for kernels. `links` is scratch for a chain through each place's rows."""
    k = len(centers)
    count = len(which)
    chained = centers.size > _CACHED_CELLS or not is_dense(rows)
    for place in range(len(sums) if chained else 0):
        links[count + place] = count
    for back in range(count if chained else 0):
        n = count - 1 - back
        links[n] = links[count + places[n]]
        links[count + places[n]] = n
    for group in range(len(sums) if chained else 1):
        n = links[count + group] if chained else 0
        owed = 0.0
        while n < count:
            i = which[np.uint64(n)]
            place = places[np.uint64(n)]
            c = place - k if place >= k else place
            pull = pulls[np.uint64(n)]
            n = links[np.uint64(n)] if chained else n + 1
            following = which[np.uint64(min(n, count - 1))]
            owed += add_pull(rows, i, scale_of(scales, i), centers, c, pull, sums, place, following)
        for j in range(centers.shape[1] if owed else 0):
            sums[group, j] += owed * centers[group % k, j]
