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
from streamgc._core.radii import LEAST_ROWS, WIDER, median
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
    size = 2 * n * degree
    edges = np.empty(size, np.int64), np.empty(size), np.empty(size, np.float32)
    graph = Graph(squares, np.zeros(n + 1, np.int64), *edges)
    _link(neighbours, *graph, np.empty(n, np.int64), np.empty(n, np.int64))
    return graph


def pieces(graph: Graph) -> Indices:
    """Number each point's piece. They are the communities of Louvain's first level."""
    n = len(graph.squares)
    found = np.arange(n)
    _move_points(graph.starts, graph.targets, graph.weights, found, np.zeros((3, n)))
    return found


def dense_pieces(geometry: Geometry, points: Points, degree: int) -> Indices:
    """Number each point's piece, or give it −1 if it is an outlier that has merely joined one."""
    graph = link(*nearest_others(geometry, points, degree), degree)
    found = pieces(graph)
    _leave_out_thin(graph.squares, found, np.empty(len(found)))
    return found


@kernel
def _leave_out_thin(squares: Singles, found: Indices, least: Vector) -> None:
    for i in range(len(found)):
        least[i] = np.inf
    for i in range(len(found)):
        least[found[i]] = min(least[found[i]], squares[i, -1])
    for i in range(len(found)):
        found[i] = found[i] if squares[i, -1] <= WIDER**2 * least[found[i]] else -1


def middles(geometry: Geometry, points: Points, p: Vector, parts: Indices) -> Matrix:
    """Return the middle of each part of the points, numbered from 0. A part of −1 is left out."""
    members = (parts >= 0).nonzero()[0]
    owners = parts[members]
    examples = np.empty(parts.max() + 1, np.int64)
    examples[owners] = members
    starts = geometry.project(points.take(examples).matrix())
    return geometry.recenter(starts, points, p, owners, members)


def nearest_others(geometry: Geometry, points: Points, count: int) -> tuple[Singles, Indices]:
    """Return the squared distances to each point's nearest others, and their positions.

    A position takes the last bits of its distance, so one partition of integers finds both.
    """
    n = len(points)
    count = min(count, n - 1)
    mask = (1 << (n - 1).bit_length()) - 1
    spread = geometry.distances(points.take(np.zeros(1, np.int64)).matrix(), points)[0]
    spread = spread[spread > 0]
    unit = median(spread) if len(spread) else 1.0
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
    """Fill in the edges. `starts` is zeroed, and the last two are scratch."""
    n, degree = neighbours.shape
    for i in range(n):
        for j in neighbours[i]:
            starts[j + 1] += 1
    for i in range(n):
        starts[i + 1] += starts[i] + degree
        free[i] = starts[i]
        marks[i] = -1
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
    starts: Indices, targets: Indices, weights: Vector, found: Indices, scratch: Matrix
) -> None:
    """Move each point to the piece that raises modularity most. `scratch` (3, n) is zeroed."""
    degrees = scratch[0]
    volumes = scratch[1]
    pulls = scratch[2]
    total = 0.0
    for i in range(len(found)):
        for edge in range(starts[i], starts[i + 1]):
            degrees[i] += weights[edge]
        total += degrees[i]
    for i in range(len(found)):
        volumes[i] = degrees[i] = degrees[i] / math.sqrt(total)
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
    for piece in found:
        pulls[piece] = 1.0
    for i in range(1, len(found)):
        pulls[i] += pulls[i - 1]
    for i in range(len(found)):
        found[i] = int(pulls[found[i]]) - 1
