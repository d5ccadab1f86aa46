"""What a neighbour graph shows where two groups of its pieces meet."""

import math
from typing import NamedTuple

import numpy as np

from streamgc._core.kernels.compilation import inline
from streamgc._core.kernels.product import Singles
from streamgc._core.radii import median
from streamgc._core.search.graph import Graph
from streamgc.arrays import Indices, Matrix, Vector

# A group's width is taken within this many pieces of the boundary. A plane through all of a curved
# group would cut it several times.
_HOPS = 3
# Points that are ranked to place the planes.
_RANKED = 64
# Squares are float32, of up to this many typical distances.
_FARTHEST = 1e15


class Boundaries(NamedTuple):
    """What is needed to measure the boundaries between m pieces of n points.

    Attributes
    ----------
    pieces, order, starts
        Each point's piece. Piece p has the points order[starts[p] : starts[p + 1]].
    contact
        The weight of the edges between each two pieces, (m, m).
    squares
        Each point's squared distance to each piece's middle, (n, m).
    """

    pieces: Indices
    order: Indices
    starts: Indices
    contact: Matrix
    squares: Singles
    scratch: tuple[Indices, Singles, Vector, Vector]

    @classmethod
    def of(cls, graph: Graph, pieces: Indices, distances: Matrix) -> "Boundaries":
        """Take each point's piece, and each piece's distances to all, (m, n)."""
        m, n = distances.shape
        unit = median(distances[:, 0]) or 1.0
        cells = pieces[graph.sources()] * m + pieces[graph.targets]
        return cls(
            pieces,
            np.argsort(pieces, kind="stable"),
            np.append(0, np.cumsum(np.bincount(pieces))),
            np.bincount(cells, graph.weights, m * m).reshape(m, m).astype(float),
            np.ascontiguousarray(np.minimum(distances.T / unit, _FARTHEST) ** 2, np.float32),
            (np.empty(m, np.int64), np.empty(m, np.float32), np.empty(n), np.empty(n)),
        )


@inline
def measure_boundary(
    graph: Graph, boundaries: Boundaries, groups: Indices, a: int, b: int, square: float
) -> tuple[float, float, int]:
    """Return the cut, the width and the saddle between two of the pieces' `groups`.

    The cut is the weight of the edges across, and the width the geometric mean of the groups'
    cross-sections: each is the mean cut at three planes through a group, parallel to the boundary.
    The saddle is the most points that both ends of an edge across have within √`square`.
    """
    nearest, starts, targets, weights, _ = graph
    pieces, order, bounds, contact, squares, scratch = boundaries
    hops, mix, places, ranked = scratch
    _count_hops(contact, groups, a, b, hops)
    _project(squares, order, bounds, groups, a, hops, mix, places)
    cut = 0.0
    saddle = 0
    width = 1.0
    for side in (a, b):
        low, middle, high = _planes(order, bounds, groups, side, hops, places, ranked)
        section = 0.0
        for piece in range(len(groups)):
            if groups[piece] != side or not hops[piece]:
                continue
            for i in order[bounds[piece] : bounds[piece + 1]]:
                for edge in range(starts[i], starts[i + 1]):
                    j = np.uint64(targets[edge])
                    other = np.uint64(pieces[j])
                    if groups[other] == side and hops[other]:
                        crossed = (
                            np.int64((places[i] <= low) & (low < places[j]))
                            + np.int64((places[i] <= middle) & (middle < places[j]))
                            + np.int64((places[i] <= high) & (high < places[j]))
                        )
                        section += weights[edge] * crossed / 3
                    elif side == b and groups[other] == a and hops[other]:
                        cut += weights[edge]
                        while (
                            saddle < nearest.shape[1]
                            and max(nearest[i, saddle], nearest[j, saddle]) <= square
                        ):
                            saddle += 1
        width *= math.sqrt(section)
    return cut, width, saddle


@inline
def _count_hops(contact: Matrix, groups: Indices, a: int, b: int, hops: Indices) -> None:
    """Write how many hops each piece of two groups is from their boundary, or 0 if too many.

    Groups may meet in several places, as two arcs of a ring do. Only the strongest counts.
    """
    strongest = 0.0
    first = 0
    for piece in range(len(groups)):
        hops[piece] = 0
    for piece in range(len(groups)):
        for other in range(len(groups) if groups[piece] == b else 0):
            if groups[other] == a and contact[piece, other]:
                hops[piece] = hops[other] = -1
                first = piece if contact[piece, other] > strongest else first
                strongest = max(strongest, contact[piece, other])
    hops[first] = 1
    spreading = True
    while spreading:
        spreading = False
        for piece in range(len(groups)):
            for other in range(len(groups) if hops[piece] < 0 else 0):
                if hops[other] > 0 and contact[piece, other]:
                    hops[piece] = 1
                    spreading = True
    for piece in range(len(groups)):
        hops[piece] = max(hops[piece], 0)
    for hop in range(1, _HOPS):
        for piece in range(len(groups)):
            for other in range(len(groups) if hops[piece] == hop else 0):
                if groups[other] == groups[piece] and contact[piece, other] and not hops[other]:
                    hops[other] = hop + 1


@inline
def _project(
    squares: Singles, order: Indices, bounds: Indices, groups: Indices, a: int, hops: Indices,
    mix: Singles, places: Vector,
) -> None:  # fmt: skip
    """Write where the points near the boundary lie along the line between the two sides' middles.

    That is the difference of their mean squared distances from the two sides' pieces.
    """
    in_a = in_b = 0
    for piece in range(len(groups)):
        size = (bounds[piece + 1] - bounds[piece]) * (hops[piece] > 0)
        mix[piece] = size
        in_a += size * (groups[piece] == a)
        in_b += size * (groups[piece] != a)
    for piece in range(len(groups)):
        mix[piece] /= in_a if groups[piece] == a else -in_b
    for piece in range(len(groups)):
        for at in range(bounds[piece], bounds[piece + 1] if hops[piece] else 0):
            place = np.float32(0)
            for other in range(len(mix)):
                place += mix[other] * squares[order[at], other]
            places[order[at]] = place


@inline
def _planes(
    order: Indices, bounds: Indices, groups: Indices, side: int, hops: Indices, places: Vector,
    ranked: Vector,
) -> tuple[float, float, float]:  # fmt: skip
    """Return the terciles and the median of the `places` of one side's points near the boundary."""
    count = 0
    for piece in range(len(groups)):
        for at in range(bounds[piece], bounds[piece + 1] if hops[piece] else 0):
            ranked[count] = places[order[at]]
            count += groups[piece] == side
    stride = count // _RANKED + 1
    count = (count - 1) // stride + 1
    for n in range(count):  # an insertion sort, since kernels allocate nothing
        value = ranked[n * stride]
        at = n
        while at and ranked[at - 1] > value:
            ranked[at] = ranked[at - 1]
            at -= 1
        ranked[at] = value
    return ranked[(count - 1) // 3], ranked[(count - 1) // 2], ranked[2 * (count - 1) // 3]
