"""The geometry in which centers live: a loss, and a unit for each feature.

*Rows* are in the input's units. *Points* are rows after scaling and `to_domain`; a row with gaps
keeps its NaN, and enters the domain only once a center has filled it.
"""

from collections.abc import Iterator

import numpy as np

from streamgc._core import nearest
from streamgc._core.cells import finite, usable
from streamgc._core.checked import checked, pairwise
from streamgc._core.kernels.compilation import kernel
from streamgc.arrays import MAX_MAGNITUDE, Array, Indices, Matrix, Vector
from streamgc.losses.contract import Loss
from streamgc.losses.radial import RadialLoss

# Cells in one call to a general loss: enough to amortise NumPy, few enough to stay in the cache.
_BLOCK_CELLS = 2**16
# Default steps towards a group's own center, where no formula gives it.
_DESCENTS = 2
# Enough rows to tell features apart.
_ORDERING_ROWS = 128
_NONE: Indices = np.empty(0, np.int64)


def blocks(n: int, cells_each: int) -> Iterator[slice]:
    """Cut n items into runs of a size that suits a general loss."""
    size = max(16, _BLOCK_CELLS // cells_each)
    return (slice(start, start + size) for start in range(0, n, size))


def _overrides(loss: Loss, parent: type, *methods: str) -> bool:
    return any(
        name in vars(loss) or getattr(type(loss), name) is not getattr(parent, name)
        for name in methods
    )


class Space:
    """Distances and means under one loss, compiled where it is radial.

    Attributes
    ----------
    factors
        What each feature is multiplied by. Its length is the number of features.
    layout
        Changes whenever the points of the same rows would.
    """

    def __init__(self, loss: Loss, factors: Vector, impute: bool, layout: int = 0) -> None:
        self.loss, self.factors, self.impute, self.layout = loss, factors, impute, layout
        self.scaled = bool((factors != 1).any())
        self.radial = isinstance(loss, RadialLoss) and not _overrides(
            loss, RadialLoss, "g", "f", "grad_f", "whiten"
        )
        self.bounded = _overrides(loss, Loss, "to_domain", "project", "fill")
        self.whitened = self.radial and getattr(loss, "factors", None) is not None
        # Whether g is the Euclidean distance between scaled rows, and nothing more.
        self.euclidean = self.radial and not (self.bounded or self.whitened)
        # Whether the default step is x − gradient/L, and nothing more.
        self.plain = self.euclidean and not _overrides(loss, RadialLoss, "descend")
        self.L = float(loss.L)
        # Whether rows can serve as points just as they are.
        self.verbatim = not (self.scaled or self.bounded or self.whitened or impute)

    def adapted(self, loss: Loss) -> "Space":
        """Return this space under a loss of the same class."""
        twin = object.__new__(Space)
        vars(twin).update(vars(self), loss=loss, L=float(loss.L))
        return twin

    def embed(self, rows: Matrix) -> Matrix:
        """Turn rows into points."""
        if self.scaled:
            rows = _clip(rows * self.factors)  # neither is over 1e150, so this cannot overflow
        if not self.bounded:
            return rows
        gaps = self.gaps(rows)
        if not len(gaps):
            return self._to_domain(rows)
        points, whole = rows.copy(), np.setdiff1d(np.arange(len(rows)), gaps)
        points[whole] = self._to_domain(rows[whole])
        return points

    def project(self, centers: Matrix) -> Matrix:
        """Bring centers onto the loss's domain."""
        if not self.bounded:
            return centers
        return checked(self.loss, "project", self.loss.project(centers), centers.shape)

    def whiten(self, points: Matrix) -> Matrix:
        """Map points to where a radial loss's distance is Euclidean."""
        if self.whitened and isinstance(self.loss, RadialLoss):
            return _clip(self.loss.whiten(points))
        return points

    def gaps(self, points: Matrix) -> Indices:
        """Return the positions of the points that have gaps."""
        if not self.impute or finite(points):
            return _NONE
        return np.flatnonzero(np.isnan(points).any(axis=1))

    def complete(self, points: Matrix, centers: Matrix, labels: Indices) -> Matrix:
        """Fill each point's gaps from the center that it is labelled with."""
        gaps = self.gaps(points)
        if len(gaps):
            points = points.copy()
            points[gaps] = self._fill(centers[labels[gaps]], points[gaps])
        return points

    def nearest(self, centers: Matrix, points: Matrix) -> tuple[Indices, Vector, Vector]:
        """Return each point's nearest center, the distance to it, and that to the next one."""
        n = len(points)
        labels, first, second = np.empty(n, np.int64), np.empty(n), np.empty(n)
        which, rest = np.arange(n), self.gaps(points)
        if self.radial:
            which = np.delete(which, rest) if len(rest) else which
            nearest.assign(self.whiten(points), which, self.whiten(centers), labels, first, second)
        else:
            rest = which
        for block in blocks(len(rest), len(centers)) if len(rest) else ():
            part = rest[block]
            _two_least(self.distances(centers, points[part]), part, labels, first, second)
        return labels, first, second

    def distances(self, centers: Matrix, points: Matrix) -> Matrix:
        """Return g from each center to each point, (k, n), over the features that a point has."""
        gaps = self.gaps(points)
        distances = np.empty((len(centers), len(points)))
        if self.euclidean or (self.radial and not len(gaps)):
            nearest.all_distances(self.whiten(centers), self.whiten(points), distances)
            return distances
        whole = np.delete(np.arange(len(points)), gaps)
        for which in (whole, gaps):
            for block in blocks(len(which), centers.size):
                y = points[which[block], None]
                y = self._fill(centers, y) if which is gaps else y
                distances[:, which[block]] = pairwise(self.loss, "g", centers, y).T
        return distances

    def between(self, a: Matrix, b: Matrix) -> Vector:
        """Return g from each of some centers to its counterpart in `b`."""
        if not self.radial:
            return pairwise(self.loss, "g", a, b)
        offsets = self.whiten(a - b)
        return np.asarray(np.sqrt(np.vecdot(offsets, offsets)))

    def column_order(self, points: Matrix) -> Indices:
        """Return an order of the features that depends on their values alone, if any will do.

        Rounding decides near ties in a search. Searching in this order makes it decide the same
        way, whatever order the features came in.
        """
        if not self.euclidean:
            return np.arange(points.shape[1])
        some = points[:_ORDERING_ROWS]
        some = np.where(some == some, some, 0.0) if self.impute else some
        marks = np.sqrt(np.arange(2.0, len(some) + 2))[:, None] * some
        return np.argsort(marks.sum(axis=0), kind="stable")

    def recenter(
        self, centers: Matrix, points: Matrix, p: Vector, owners: Indices, members: Indices
    ) -> Matrix:
        """Move each center to the middle of its group: points[members[i]] is in owners[i]'s."""
        if self.euclidean or (self.radial and not len(self.gaps(points))):
            return self.project(centers + _mean_offsets(centers, points, p, owners, members))
        # A mean of coordinates may be meaningless, as for angles, so follow the loss's gradient.
        zero, order = np.zeros_like(centers), np.arange(len(members))
        for _ in range(_DESCENTS if len(members) else 0):
            y = self.complete(points[members], centers, owners)
            gradients = pairwise(self.loss, "grad_f", centers[owners], y)
            mean = _mean_offsets(zero, gradients, p[members], owners, order)
            centers = checked(self.loss, "descend", self.loss.descend(centers, mean), centers.shape)
        return centers

    def _to_domain(self, rows: Array) -> Array:
        if not rows.size:
            return rows
        return checked(self.loss, "to_domain", self.loss.to_domain(rows), rows.shape)

    def _fill(self, centers: Array, points: Array) -> Array:
        filled = pairwise(self.loss, "fill", centers, points)
        if not self.bounded:
            return filled
        return self._to_domain(filled.reshape(-1, filled.shape[-1])).reshape(filled.shape)


def _clip(points: Matrix) -> Matrix:
    """Keep an outlier that scaling has magnified within the range of the kernels."""
    return points if usable(points) else np.clip(points, -MAX_MAGNITUDE, MAX_MAGNITUDE)


@kernel
def _two_least(
    distances: Matrix, which: Indices, labels: Indices, first: Vector, second: Vector
) -> None:
    for n, i in enumerate(which):
        label, least, next_ = 0, np.inf, np.inf
        for c in range(len(distances)):
            next_ = min(next_, max(least, distances[c, n]))
            label = c if distances[c, n] < least else label
            least = min(least, distances[c, n])
        labels[i], first[i], second[i] = label, least, next_


@kernel
def _mean_offsets(
    centers: Matrix, points: Matrix, p: Vector, owners: Indices, members: Indices
) -> Matrix:
    """Return each group's weighted mean of point − center, over the cells that are not NaN."""
    k, d = centers.shape
    offsets, weights = np.zeros((k, d)), np.zeros((k, d))
    for n in range(len(owners)):
        c, i = owners[n], members[n]
        for j in range(d):
            offset = points[i, j] - centers[c, j]
            offsets[c, j] += p[i] * offset if offset == offset else 0.0
            weights[c, j] += p[i] if offset == offset else 0.0
    for c in range(k):
        for j in range(d):
            offsets[c, j] /= weights[c, j] if weights[c, j] > 0 else 1.0
    return offsets
