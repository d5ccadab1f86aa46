"""How far from its center an ordinary row lies, and where outliers begin."""

import math
from typing import NamedTuple

import numpy as np

from streamgc._core.geometry import Geometry
from streamgc._core.kernels.compilation import inline, kernel
from streamgc._core.rows import Points
from streamgc.arrays import Indices, Matrix, Vector

# Standard errors by which anything must show. The radius is as many robust standard deviations
# above the median distance. A multiple of the median would not do: in many dimensions every
# distance is close to it.
SURE = 3.0
# Outliers begin this many deviations out, and are at most this share of the rows.
OUTLYING = 10.0
MOST_ODD = 0.3
# One-hot rows are all equally far from a center; a hair beyond that is still no outlier.
# A few rows may be so by chance, so with n of them the least deviation is also 1/n.
_LEAST_DEVIATION = 0.02
# Fewer rows than this are outliers, not a cluster.
LEAST_ROWS = 3
# Fewer rows than this say nothing about a cluster's width.
ENOUGH_ROWS = 8
# Rows in a sample: a MAD is then good to about 5%.
SAMPLE_ROWS = 512
# Distances that differ by this factor are of different scales.
WIDER = 3.0
# A center's looser rows are a cluster if their own radius is at most this share of their distance
# from the others, and a move to their mean would leave more than this share of their distances.
# Evenly scattered outliers have 0.75 of the first, and rows that lie elsewhere 0.5 of the second.
_COMPACT = 0.6

MAD_TO_DEVIATION = 1.4826
# Distances below this share of a center's size are rounding error.
_RESOLUTION = 1e-14
_TINY = 1e-140


class Radii(NamedTuple):
    """Distances from a center."""

    radius: float  # holds nearly all ordinary rows: the automatic δ
    cap: float  # the outlier radius
    caps: Vector  # (k,) each center's outlier radius: `cap`, unless its cluster is much wider

    @property
    def typical(self) -> float:
        """The median distance."""
        return max(self._above_median(0), self.radius / OUTLYING)

    @property
    def core(self) -> float:
        """One deviation above the median. Rows beyond it are *loose*; about one in six is."""
        return self._above_median(1)

    def _above_median(self, deviations: float) -> float:
        deviation = (self.cap - self.radius) / (OUTLYING - SURE)
        return self.radius - (SURE - deviations) * deviation


def measure(
    geometry: Geometry, centers: Matrix, points: Points, labels: Indices, r: Vector,
    before: Radii | None = None,
) -> Radii:  # fmt: skip
    """Take the radii from the distances `r` of some points to their nearest centers.

    Each distinct distance counts once. So a mass of identical rows cannot shrink the radii to
    nothing, and a weight of 3 gives what three copies would.
    """
    distinct = r.copy()
    distinct.sort()
    count, radius, cap = _radii(distinct, True)
    if 2 * count <= len(r):
        radius, cap = _among_identical(geometry, centers, points, labels, r, distinct[:count])
    caps = np.empty(len(centers))
    tally = np.zeros((2, len(centers)), np.int64)
    floor = _TINY + _RESOLUTION * geometry.bounded
    radius, cap, n_wide = _spread_out(
        centers, labels, r, radius, cap, floor, geometry.euclidean, caps, tally
    )
    if n_wide:
        _widen_caps(geometry, centers, points, labels, r, tally[0, :n_wide], caps)
    if before is not None:
        for c in (before.caps > before.cap).nonzero()[0].tolist():
            caps[c] = max(caps[c], _still_wide(r[labels == c], before.caps[c], radius))
    return Radii(radius, cap, caps)


@kernel
def _spread_out(
    centers: Matrix, labels: Indices, r: Vector, radius: float, cap: float, floor: float,
    euclidean: bool, caps: Vector, tally: Indices,
) -> tuple[float, float, int]:  # fmt: skip
    """Keep the radii above rounding error, fill in `caps`, and count the wide clusters.

    Those have most of their points beyond the radius, and are listed in the zeroed `tally` (2, k).
    """
    nearest = 0
    for i in range(len(r)):
        nearest = i if r[i] < r[np.uint64(nearest)] else nearest
    square = 0.0
    for value in centers[labels[nearest]]:
        square += value * value / centers.shape[1]
    floor += _RESOLUTION * math.sqrt(square) if euclidean else 0.0
    radius = max(radius, floor)
    cap = max(cap, WIDER * floor)
    for i in range(len(r)):
        tally[0, np.uint64(labels[i])] += 1
        tally[1, np.uint64(labels[i])] += r[i] > radius
    n_wide = 0
    for c in range(len(caps)):
        caps[c] = cap
        wide = 2 * tally[1, c] > max(tally[0, c], ENOUGH_ROWS)
        tally[0, n_wide] = c
        n_wide += wide
    return radius, cap, n_wide


def own_cap(r: Vector, widest: float = math.inf) -> float:
    """Return the outlier radius of rows at distances `r`, or 0 if their radius is over `widest`."""
    ordered = r.copy()
    ordered.sort()
    _, radius, cap = _radii(ordered, False)
    return cap if radius < widest else 0.0


def _still_wide(r: Vector, cap: float, radius: float) -> float:
    """Measure a wide cluster within its last `cap`, which stands if it has too few rows to tell."""
    r = r[r <= cap]
    if len(r) < 2 * ENOUGH_ROWS:
        return cap
    return own_cap(r) if median(r) > radius else 0.0


def _widen_caps(
    geometry: Geometry, centers: Matrix, points: Points, labels: Indices, r: Vector,
    wide: Indices, caps: Vector,
) -> None:  # fmt: skip
    """Give `wide` clusters outlier radii of their own, if they are compact."""
    cap = caps[0]
    apart = geometry.distances(centers[wide], Points(np.delete(centers, wide, axis=0)))
    for c, distance in zip(wide, apart.min(axis=1, initial=np.inf), strict=True):
        widest = max(_COMPACT * distance, WIDER * cap)
        own = np.flatnonzero((labels == c) & (r < widest))
        if len(own) >= ENOUGH_ROWS and _surround(geometry, centers[[c]], points.take(own), r[own]):
            caps[c] = max(cap, own_cap(r[own], widest))


def _surround(geometry: Geometry, center: Matrix, points: Points, r: Vector) -> bool:
    """Whether points lie around their center, as opposed to somewhere that it has yet to go."""
    near = np.flatnonzero(r <= WIDER * median(r))
    middle = geometry.recenter(center, points, np.ones(len(r)), np.zeros_like(near), near)
    return median(geometry.distances(middle, points)[0]) > _COMPACT * median(r)


def median(values: Vector | Indices) -> float:
    """Return the middle value, or the upper of two. It is many times as fast as NumPy's."""
    ordered = values.copy()
    ordered.sort()
    return float(ordered[len(values) // 2])


def _among_identical(
    geometry: Geometry,
    centers: Matrix,
    points: Points,
    labels: Indices,
    r: Vector,
    distinct: Vector,
) -> tuple[float, float]:
    """Here the distinct distances may be mostly those of outliers, which would double the radii."""
    _, examples, counts = np.unique(r, return_index=True, return_counts=True)
    commonest = examples[[counts.argmax()]]
    place = geometry.complete(points.take(commonest), centers, labels[commonest])
    apart = geometry.distances(place, points)[0]
    others = np.sort(apart[apart > apart[commonest]])
    if len(others) < LEAST_ROWS:
        return float(r[commonest][0]), WIDER * float(r[commonest][0])
    # From the commonest row to the nearer of the rest: about the distance between clusters.
    gap = float(others[len(others) // 4])
    ordinary = distinct[: max(1, int(np.searchsorted(distinct, WIDER * gap)))]
    _, radius, cap = _radii(ordinary, False)
    _, overall, overall_cap = _radii(distinct, False)
    if len(ordinary) < ENOUGH_ROWS:
        return max(radius, gap * _LEAST_DEVIATION / 2), max(cap, gap / 2)
    return (radius, cap) if 2 * radius < overall else (overall, overall_cap)


@inline
def _reach_of_nearest(ascending: Vector, n: int, count: int) -> float:
    """Return how far from the median of n values its `count` nearest lie. Half give the MAD."""
    low = high = n // 2
    middle = ascending[low]
    while high - low < count:
        lower = high == n - 1 or middle - ascending[low - 1] < ascending[high + 1] - middle
        low = low - lower
        high = high + 1 - lower
    return float(max(middle - ascending[low], ascending[high] - middle))


@kernel
def _radii(ascending: Vector, trimmed: bool) -> tuple[int, float, float]:
    """Move the distinct values to the front; return their number, their radius and their cap.

    Many outliers would swell the median and the MAD themselves, unless they are `trimmed`.
    """
    n = 1
    for i in range(1, len(ascending)):
        new = ascending[i] > ascending[i - 1] * (1 + _RESOLUTION)
        ascending[np.uint64(n)] = ascending[i]
        n += new
    radius, cap = _radii_of_first(ascending, n)
    within = n
    while within and ascending[within - 1] >= cap:
        within -= 1
    if trimmed and ENOUGH_ROWS * (n - within) > n and n - within > ENOUGH_ROWS // 2:
        radius, cap = _radii_of_first(ascending, within)
    return n, radius, cap


@inline
def _radii_of_first(ascending: Vector, n: int) -> tuple[float, float]:
    middle = ascending[n // 2]
    mad = _reach_of_nearest(ascending, n, (n - 1) // 2)
    deviation = max(MAD_TO_DEVIATION * mad, max(_LEAST_DEVIATION, 1 / n) * middle)
    return middle + SURE * deviation, middle + OUTLYING * deviation
