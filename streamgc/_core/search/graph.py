"""The shared-neighbour graph of a sample, and the small pieces that it falls into.

This is the one way in which clusters that have no center are found. It needs only distances, so it
serves every loss and every store.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from streamgc._core.geometry import Geometry
from streamgc._core.kernels.compilation import kernel
from streamgc._core.kernels.nearest import as_squares
from streamgc._core.kernels.product import Singles
from streamgc._core.radii import LEAST_ROWS, WIDER
from streamgc._core.rows import Points, SparseRows
from streamgc.arrays import Indices, Matrix, Vector

# Distances that are held at once.
_BLOCK_CELLS = 2**19
# Louvain's moves have all but ended after this many sweeps.
_MOST_SWEEPS = 6


class Graph(NamedTuple):
    """Each point has an edge to and from its nearest few, so mutual neighbours have two.

    Attributes
    ----------
    squares
        Each point's squared distances to its nearest others, ascending (n, depth), in any unit.
    starts
        Point i has the edges from starts[i] to starts[i + 1].
    targets, weights, lengths
        Each edge's other point, the share of neighbours that the two have in common over the
        number of neighbours, and its squared length.
    """

    squares: Singles
    starts: Indices
    targets: Indices
    weights: Vector
    lengths: Singles

    def sources(self) -> Indices:
        """Return each edge's own point."""
        return np.repeat(np.arange(len(self.squares)), np.diff(self.starts))


def link(squares: Singles, nearest: Indices, degree: int) -> Graph:
    """Link each point to `degree` of those that `nearest_others` found."""
    n = len(squares)
    neighbours = np.ascontiguousarray(nearest[:, :degree])
    degree = neighbours.shape[1]
    starts = np.zeros(n + 1, np.int64)
    np.cumsum(np.bincount(neighbours.ravel(), minlength=n) + degree, out=starts[1:])
    size = starts[-1]
    graph = Graph(
        squares, starts, np.empty(size, np.int64), np.empty(size), np.empty(size, np.float32)
    )
    _link(neighbours, *graph, starts[:-1].copy(), np.full(n, -1))
    return graph


def pieces(graph: Graph) -> Indices:
    """Number each point's piece. They are the communities of Louvain's first level."""
    n = len(graph.squares)
    found = np.arange(n)
    degrees = np.add.reduceat(graph.weights, graph.starts[:-1])
    _move_points(
        graph.starts, graph.targets, graph.weights, degrees / math.sqrt(degrees.sum()), found,
        np.zeros(n), np.zeros(n),
    )  # fmt: skip
    return (np.cumsum(np.bincount(found) > 0) - 1)[found]


def dense_pieces(geometry: Geometry, points: Points, degree: int) -> Indices:
    """Number each point's piece, or give it −1 if it is an outlier that has merely joined one."""
    graph = link(*nearest_others(geometry, points, degree), degree)
    found = pieces(graph)
    spacing = graph.squares[:, -1]
    least = np.full(found.max() + 1, np.inf)
    np.minimum.at(least, found, spacing)
    return np.where(spacing <= WIDER**2 * least[found], found, -1)


def middles(geometry: Geometry, points: Points, p: Vector, parts: Indices) -> Matrix:
    """Return the middle of each part of the points, numbered from 0. A part of −1 is left out."""
    members = np.flatnonzero(parts >= 0)
    examples = np.empty(parts.max() + 1, np.int64)
    examples[parts[members]] = members
    starts = geometry.project(points.take(examples).matrix())
    return geometry.recenter(starts, points, p, parts[members], members)


def nearest_others(geometry: Geometry, points: Points, count: int) -> tuple[Singles, Indices]:
    """Return the squared distances to each point's nearest others, and their positions.

    A position takes the last bits of its distance, so one partition of integers finds both.
    """
    n = len(points)
    count = min(count, n - 1)
    mask = (1 << (n - 1).bit_length()) - 1
    spread = geometry.distances(points.take(np.zeros(1, np.int64)).matrix(), points)[0]
    unit = float(np.median(spread[spread > 0])) if spread.any() else 1.0
    keys = np.empty((n, count), np.int32)
    size = max(_BLOCK_CELLS // n, 1)
    for start in range(0, n, size):
        block = np.arange(start, min(start + size, n))
        table = _squares(geometry, points, block, unit).view(np.int32)
        _mark_positions(table, start, n, mask)
        table.partition(count - 1)
        keys[block] = table[:, :count]
    keys.sort()
    return (keys & ~mask).view(np.float32), ((keys & mask) + np.arange(n)[:, None]) & mask


def _squares(geometry: Geometry, points: Points, block: Indices, unit: float) -> Singles:
    """Return `Geometry.squares` from some of the points to all. Sparse ones stay sparse."""
    order = np.arange(len(points))
    if not isinstance(points.rows, SparseRows):
        return geometry.squares(points.take(block).matrix(), points, order, unit)
    rows = SparseRows.of(points.rows)
    scales = np.repeat(points.scales, rows.counts) if len(points.scales) else 1.0
    cells = rows.values * scales / unit, rows.columns, np.append(0, rows.spans[:, 1])
    matrix = sparse.csr_array(cells, shape=rows.shape)
    lengths = matrix.multiply(matrix).sum(axis=1)
    squares = lengths[block, None] + lengths - 2 * (matrix[block] @ matrix.T).toarray()
    return as_squares(np.sqrt(np.maximum(squares, 0.0)), order, 1.0)


@kernel
def _mark_positions(table: np.ndarray, first: int, n: int, mask: int) -> None:
    """Positions count on from a row's own, so that ties do not all go to the same few points."""
    last = np.int32(2**31 - 1)
    for row in range(len(table)):
        for j in range(n):
            table[row, j] = (table[row, j] & np.int32(~mask)) | np.int32((j - first - row) & mask)
        for j in range(n, table.shape[1]):
            table[row, j] = last
        table[row, first + row] = last


@kernel
def _link(
    neighbours: Indices, squares: Singles, starts: Indices, targets: Indices, weights: Vector,
    lengths: Singles, free: Indices, marks: Indices,
) -> None:  # fmt: skip
    """Fill in the edges. `free` is a copy of `starts`, and `marks` is scratch of −1."""
    n, degree = neighbours.shape
    for i in range(n):
        marks[i] = i
        for j in neighbours[i]:
            marks[j] = i
        near = True
        for rank in range(degree):
            # A cluster with fewer points than the degree ends at a leap in the distances.
            near &= rank < LEAST_ROWS - 1 or squares[i, rank] <= WIDER**2 * squares[i, rank - 1]
            j = neighbours[i, rank]
            shared = 1
            for other in neighbours[j]:
                shared += marks[np.uint64(other)] == i
            for source, target in ((i, j), (j, i)):
                edge = free[source]
                free[source] += 1
                targets[edge] = target
                weights[edge] = near * shared / degree**2
                lengths[edge] = squares[i, rank]


@kernel
def _move_points(
    starts: Indices, targets: Indices, weights: Vector, degrees: Vector, found: Indices,
    volumes: Vector, pulls: Vector,
) -> None:  # fmt: skip
    """Move each point to the piece that raises modularity most. `pulls` is zeroed scratch."""
    for i in range(len(found)):
        volumes[i] = degrees[i]
    for _ in range(_MOST_SWEEPS):
        moved = False
        for i in range(len(found)):
            for edge in range(starts[i], starts[i + 1]):
                pulls[np.uint64(found[np.uint64(targets[edge])])] += weights[edge]
            best = found[i]
            volumes[best] -= degrees[i]
            most = pulls[best] - degrees[i] * volumes[best]
            for edge in range(starts[i], starts[i + 1]):
                piece = np.uint64(found[np.uint64(targets[edge])])
                gain = pulls[piece] - degrees[i] * volumes[piece]
                pulls[piece] = 0.0
                if gain > most:
                    best = np.int64(piece)
                    most = gain
            moved |= best != found[i]
            found[i] = best
            volumes[best] += degrees[i]
        if not moved:
            break
