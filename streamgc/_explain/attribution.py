"""Divides an outlier score among a point's columns.

A score is made of distances: to the nearest established center, or to the nearest places that hold
a usual share of the weight. Each distance takes the part of the score that it adds, and is divided
as its square is, by Shapley values. For a sum of squares those are the squares themselves.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamgc._core.checked import checked, pairwise
from streamgc._core.geometry import Geometry, blocks
from streamgc._core.rows import Points
from streamgc._core.scoring.score import USUAL_SHARE, Normal, scores
from streamgc.arrays import Indices, Matrix, Vector

# A loss of which we know only g is asked about this many columns of a point, the farthest out,
# and about all the others at once.
_MOST_ASKED = 32
# To divide by a smaller square might overflow.
_VANISHED = 1e-300


class Attribution(NamedTuple):
    """Each column's share (n, d), and the center or place (n, d) that counts most for each point.

    A row of `shares` sums to 1, or to 0 if the point is at no distance.
    """

    shares: Matrix
    usual: Matrix


def attribute(geometry: Geometry, normal: Normal, points: Points) -> Attribution:
    """Divide the score of each point."""
    shares = np.zeros(points.rows.shape)
    references = np.concatenate([normal.centers, normal.places])
    usual, largest = np.zeros(len(points), np.int64), np.zeros(len(points))
    every = points.matrix()
    for which, nearest, parts in _terms(geometry, normal, points):
        rows = slice(None) if len(which) == len(every) else which  # which spares copies
        own = Points(every[rows])
        cells = geometry.complete(own, references, nearest)
        squares = _squares(geometry, references[nearest], cells)
        if len(geometry.gaps(own)):
            squares[np.isnan(own.matrix())] = 0.0
        totals = squares.sum(axis=1)
        squares *= (parts / np.where(totals > _VANISHED, totals, math.inf))[:, None]
        shares[rows] += squares
        larger = parts > largest[which]
        usual[which[larger]] = nearest[larger]
        largest[which[larger]] = parts[larger]
    return Attribution(normalised(shares), references[usual])


def normalised(parts: Matrix) -> Matrix:
    """Return rows that sum to 1, but for those that are all 0."""
    totals = parts.sum(axis=1, keepdims=True)
    return np.asarray(parts / np.where(totals > 0, totals, 1.0))


def _terms(
    geometry: Geometry, normal: Normal, points: Points
) -> Iterator[tuple[Indices, Indices, Vector]]:
    """Yield some points, a center or place for each, and what its distance adds to the score."""
    never_rare = normal._replace(places=normal.places[:1], shares=np.ones(1), usual=math.inf)
    strangeness = scores(geometry, never_rare, points)
    is_strange = strangeness >= 1  # which rarity never reaches
    if not is_strange.all():
        is_strange = strangeness >= scores(geometry, normal, points)
    if len(strange := np.flatnonzero(is_strange)):
        nearest = geometry.nearest(normal.centers, points.take(strange)).labels
        yield strange, nearest, np.ones(len(strange))
    if not len(rare := np.flatnonzero(~is_strange)):
        return
    distances = geometry.distances(normal.places, points.take(rare), exact=True)
    wanted = np.full(len(rare), USUAL_SHARE)
    for places in distances.argsort(axis=0, kind="stable"):
        if not len(left := np.flatnonzero(wanted > 0)):
            break
        taken = np.minimum(normal.shares[places], wanted)
        wanted -= taken
        parts = taken[left] * distances[places[left], left]
        yield rare[left], len(normal.centers) + places[left], parts


def _squares(geometry: Geometry, centers: Matrix, cells: Matrix) -> Matrix:
    """Return each column's part of g², in any unit. One that brings a point nearer has none."""
    offsets = cells - centers
    if not geometry.radial:
        return _by_exchange(geometry, centers, cells, offsets**2)
    if (factors := getattr(geometry.loss, "factors", None)) is None:
        return np.square(offsets, out=offsets)
    pulls = offsets @ (factors.matrix / factors.largest_eigenvalue)
    return np.asarray((offsets * pulls).clip(0))


def _by_exchange(geometry: Geometry, centers: Matrix, cells: Matrix, squares: Matrix) -> Matrix:
    """Take the mean of what a column adds to g² if it comes first, and if it comes last.

    That is its Shapley value under any quadratic form, and any sum over the columns.
    """
    n, d = cells.shape
    m = min(d, _MOST_ASKED + 1)
    groups = (-squares).argsort(axis=1).argsort(axis=1).clip(max=m - 1)
    parts = np.empty((n, m))
    for block in blocks(n, m * d):
        x, y = centers[block, None], cells[block, None]
        chosen = groups[block, None] == np.arange(m)[:, None]
        alone = _square(geometry, x, np.where(chosen, y, x))
        without = _square(geometry, x, np.where(chosen, x, y))
        parts[block] = (alone + _square(geometry, x, y) - without).clip(0)
    within = np.where(groups < m - 1, squares > 0, normalised(squares * (groups == m - 1)))
    return np.asarray(np.take_along_axis(parts, groups, axis=1) * within)


def _square(geometry: Geometry, x: Matrix, y: Matrix) -> Matrix:
    """Return g². A blend of two points may lie off the loss's domain, and is brought back to it."""
    loss = geometry.loss
    if geometry.bounded:
        flat = y.reshape(-1, y.shape[-1])
        y = checked(loss, "to_domain", loss.to_domain(flat), flat.shape).reshape(y.shape)
    return pairwise(loss, "g", x, y) ** 2
