"""How far from its center an ordinary row lies, and where outliers begin."""

import math
from typing import NamedTuple

import numpy as np

from streamgc._core.kernels.compilation import kernel
from streamgc._core.space import Space
from streamgc.arrays import Indices, Matrix, Vector

# The radii are this many robust standard deviations above the median distance. A multiple of the
# median would not do: in many dimensions every distance is close to it.
_RADIUS_DEVIATIONS = 3.0
_CAP_DEVIATIONS = 10.0
_MAD_TO_DEVIATION = 1.4826
# One-hot rows are all equally far from a center; a hair beyond that is still no outlier.
# A few rows may be so by chance, so with n of them the least deviation is also 1/n.
_LEAST_DEVIATION = 0.02
# With fewer distinct distances than this share, identical rows are treated apart.
_MOSTLY_DISTINCT = 0.7
# Fewer rows than this are a glitch, not a second place where the data lives.
_LEAST_OTHERS = 3
# Fewer distinct distances than this say nothing about a cluster's spread.
_LEAST_DISTINCT = 8
# With this many rows, the verdict on whether a cluster is wide no longer flickers.
_ENOUGH_TO_JUDGE = 32
# Within this many outlier radii, rows may be a cluster that is merely wider than most.
REACH = 3.0
# Rows surround a center if a move to their mean would leave over this share of their distance.
# From one of its own rows a cluster gives 0.71, and from another cluster 0.5 at most.
_SURROUNDED = 0.6
# A center's looser rows are still a cluster if their own radius is at most this share of their
# distance from the others. Evenly scattered outliers reach about 0.75.
_COMPACT = 0.6
# Distances below this share of a center's size are rounding error.
_RESOLUTION = 1e-14
_TINY = 1e-140


class Spread(NamedTuple):
    """Distances from a center."""

    radius: float  # holds nearly all ordinary rows: the automatic δ
    cap: float  # the outlier radius
    caps: Vector  # (k,) each center's outlier radius: `cap`, unless its cluster is much wider


def measure(space: Space, centers: Matrix, points: Matrix, labels: Indices, r: Vector) -> Spread:
    """Take the spread from the distances `r` of some points to their nearest centers.

    Each distinct distance counts once. So a mass of identical rows cannot shrink the radii to
    nothing, and a weight of 3 gives what three copies would.
    """
    distinct = np.sort(r)
    distinct = distinct[: _keep_distinct(distinct)]
    if len(distinct) >= _MOSTLY_DISTINCT * len(r):
        radius, cap = _radii(distinct)
    else:
        radius, cap = _among_identical(space, centers, points, labels, r, distinct)
    floor = _TINY
    if space.euclidean:
        typical = centers[labels[r.argmin()]]
        floor += _RESOLUTION * math.sqrt(typical.dot(typical) / len(typical))
    elif space.bounded:
        floor += _RESOLUTION
    radius, cap = max(radius, floor), max(cap, 3 * floor)
    return Spread(radius, cap, wide_caps(space, centers, points, labels, r, radius, cap))


def carry_over(spread: Spread, before: Spread, labels: Indices) -> Spread:
    """Let a wide cluster with few rows in this sample stay as wide as a larger sample found it."""
    if not np.count_nonzero(before.caps > before.cap):
        return spread
    few = np.bincount(labels, minlength=len(spread.caps)) < _ENOUGH_TO_JUDGE
    kept = np.maximum(spread.caps, spread.cap * (before.caps / before.cap))
    return spread._replace(caps=np.where(few, kept, spread.caps))


def wide_caps(
    space: Space, centers: Matrix, points: Matrix, labels: Indices, r: Vector,
    radius: float, cap: float,
) -> Vector:  # fmt: skip
    """Return each center's outlier radius: `cap`, or its own if its cluster is much wider."""
    caps, wide = np.full(len(centers), cap), _mostly_beyond(labels, r, radius, len(centers))
    if len(wide):
        apart = space.distances(centers[wide], np.delete(centers, wide, axis=0))
        for c, distance in zip(wide, apart.min(axis=1, initial=np.inf), strict=True):
            widest = max(_COMPACT * distance, REACH * cap)
            own = np.flatnonzero((labels == c) & (r < widest))
            if len(own) >= _LEAST_DISTINCT and _surround(space, centers[[c]], points[own], r[own]):
                caps[c] = max(cap, own_cap(r[own], widest))
    return caps


def _surround(space: Space, center: Matrix, points: Matrix, r: Vector) -> bool:
    """Whether points lie around their center, as opposed to somewhere that it has yet to go."""
    median = float(np.median(r))
    near = np.flatnonzero(r <= REACH * median)
    middle = space.recenter(center, points, np.ones(len(r)), np.zeros_like(near), near)
    return bool(np.median(space.distances(middle, points)) > _SURROUNDED * median)


def own_cap(r: Vector, widest: float) -> float:
    """Return the outlier radius of rows at distances `r`, or 0 if their radius is over `widest`."""
    radius, cap = _radii(np.sort(r))
    return cap if radius < widest else 0.0


def _among_identical(
    space: Space, centers: Matrix, points: Matrix, labels: Indices, r: Vector, distinct: Vector
) -> tuple[float, float]:
    """Here the distinct distances may be mostly those of outliers, which would double the radii."""
    _, examples, counts = np.unique(r, return_index=True, return_counts=True)
    commonest = examples[[counts.argmax()]]
    apart = space.distances(space.complete(points[commonest], centers, labels[commonest]), points)[
        0
    ]
    others = np.sort(apart[apart > apart[commonest]])
    if len(others) < _LEAST_OTHERS:
        return float(r[commonest][0]), 3 * float(r[commonest][0])
    # From the commonest row to the nearer of the rest: about the distance between clusters.
    gap = float(others[len(others) // 4])
    ordinary = distinct[: max(1, int(np.searchsorted(distinct, 3 * gap)))]
    radius, cap = _radii(ordinary)
    if len(ordinary) < _LEAST_DISTINCT:
        return max(radius, gap / 100), max(cap, gap / 2)
    return (radius, cap) if 2 * radius < _radii(distinct)[0] else _radii(distinct)


def _mostly_beyond(labels: Indices, r: Vector, radius: float, k: int) -> Indices:
    """Return the centers that have several rows, most of them beyond `radius`."""
    counts = np.zeros((2, k), np.int64)
    _count_beyond(labels, r, radius, counts)
    return np.flatnonzero(counts[1])


@kernel
def _count_beyond(labels: Indices, r: Vector, radius: float, counts: Indices) -> None:
    """Count each center's rows into counts[0], and set counts[1] if they are mostly beyond."""
    for i in range(len(r)):
        counts[0, np.uint64(labels[i])] += 1
        counts[1, np.uint64(labels[i])] += r[i] > radius
    for c in range(counts.shape[1]):
        counts[1, c] = counts[0, c] >= _LEAST_DISTINCT and 2 * counts[1, c] > counts[0, c]


@kernel
def _keep_distinct(ascending: Vector) -> int:
    """Move the distinct values to the front, and count them."""
    count = 1
    for i in range(1, len(ascending)):
        new = ascending[i] > ascending[i - 1] * (1 + _RESOLUTION)
        ascending[np.uint64(count)] = ascending[i]
        count += new
    return count


@kernel
def _radii(ascending: Vector) -> tuple[float, float]:
    n = len(ascending)
    low = high = n // 2
    median = ascending[low]
    # The MAD is the reach of the half of the values that is nearest the median.
    while high - low < (n - 1) // 2:
        if high == n - 1 or median - ascending[low - 1] < ascending[high + 1] - median:
            low -= 1
        else:
            high += 1
    mad = max(median - ascending[low], ascending[high] - median)
    deviation = max(_MAD_TO_DEVIATION * mad, max(_LEAST_DEVIATION, 1 / n) * median)
    return median + _RADIUS_DEVIATIONS * deviation, median + _CAP_DEVIATIONS * deviation
