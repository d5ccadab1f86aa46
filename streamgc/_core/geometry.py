"""Where centers live: a loss, and a unit for each feature.

*Rows* are in the input's units. *Points* are rows after scaling and `to_domain`; a row with gaps
keeps its NaN, and enters the domain only once a center has filled it.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamgc._core.checked import checked, pairwise
from streamgc._core.drafts import Draftable
from streamgc._core.kernels import nearest, threads
from streamgc._core.kernels.cells import compact, finite, usable
from streamgc._core.kernels.compilation import kernel
from streamgc._core.kernels.nearest import Nearest
from streamgc._core.kernels.product import Singles
from streamgc._core.kernels.pulls import add_pulls
from streamgc._core.kernels.rowwise import in_unit, squared_length
from streamgc._core.rows import NO_INDICES, NO_VALUES, Points, Rows, dense
from streamgc.arrays import MAX_MAGNITUDE, Array, Indices, Matrix, Vector
from streamgc.losses.contract import Loss
from streamgc.losses.cosine import NO_DIRECTION, Cosine
from streamgc.losses.radial import RadialLoss

# Cells in one call to a general loss: enough to amortise NumPy, few enough to stay in the cache.
_BLOCK_CELLS = 2**16
_DOMAIN = ("to_domain", "project", "fill")


def blocks(n: int, cells_each: int) -> Iterator[slice]:
    """Cut n items into runs of a size that suits a general loss."""
    size = max(16, _BLOCK_CELLS // cells_each)
    return (slice(start, start + size) for start in range(0, n, size))


def _overrides(loss: Loss, parent: type, *methods: str) -> bool:
    return any(
        name in vars(loss) or getattr(type(loss), name) is not getattr(parent, name)
        for name in methods
    )


class Geometry(Draftable):
    """Distances and means under one loss, compiled where it is radial. It is never changed.

    Attributes
    ----------
    impute
        Whether rows may have gaps.
    factors, knees
        What each feature is multiplied by; empty without scaling. One with a knee above 0 is first
        taken to asinh(value / knee), which is a logarithm from about the knee on.
    layout
        Changes whenever the points of the same rows would.
    zone
        The distance within which a radial loss is quadratic.
    radial, whitened
        Whether g is the Euclidean distance between points, and whether a matrix comes first.
    learns
        Whether that matrix is learned. It is then in this `loss`, and not in the user's.
    bounded, spherical
        Whether the loss has a domain of its own, and whether that is the cosine's, with no gaps.
    euclidean
        Whether g is the Euclidean distance between scaled rows, and nothing more.
    compiled_step
        Whether the default step is x − gradient/L, brought back to the sphere if need be.
    verbatim
        Whether the rows of points are the rows themselves.
    """

    def __init__(
        self,
        loss: Loss,
        impute: bool,
        factors: Vector = NO_VALUES,
        layout: int = 0,
        learns: bool = False,
        knees: Vector = NO_VALUES,
    ) -> None:
        self.loss = loss
        self.impute = impute
        self.factors = factors
        self.knees = knees if len(knees) else np.zeros(len(factors))
        self.layout = layout
        self.L = float(loss.L)
        self.scaled = bool((factors != 1).any() or knees.any())
        self.radial = isinstance(loss, RadialLoss) and not _overrides(
            loss, RadialLoss, "g", "f", "grad_f", "whiten"
        )
        self.zone = _zone(loss)
        self.learns = learns or (isinstance(loss, RadialLoss) and loss.learns_matrix)
        self.whitened = self.radial and (self.learns or getattr(loss, "factors", None) is not None)
        self.bounded = _overrides(loss, Loss, *_DOMAIN)
        self.spherical = (
            isinstance(loss, Cosine)
            and self.radial
            and not (impute or self.whitened or _overrides(loss, Cosine, *_DOMAIN, "descend"))
        )
        self.euclidean = self.radial and not (self.bounded or self.whitened)
        self.compiled_step = self.spherical or (
            self.euclidean and not _overrides(loss, RadialLoss, "descend")
        )
        self.verbatim = (self.euclidean or self.spherical) and not (self.scaled or impute)

    def adapted(self, loss: Loss, layout: int | None = None) -> "Geometry":
        """Return this geometry under a loss of the same class."""
        if (
            self.learns
            and isinstance(loss, RadialLoss)
            and (own := getattr(self.loss, "factors", None))
        ):
            loss = loss.with_matrix(own)
        twin = self.draft()
        twin.loss = loss
        twin.L = float(loss.L)
        twin.zone = _zone(loss)
        twin.layout = self.layout if layout is None else layout
        return twin

    def relaid(self, factors: Vector, knees: Vector, layout: int) -> "Geometry":
        """Return this geometry with other units."""
        if factors is self.factors and knees is self.knees:
            return self.adapted(self.loss, layout)
        return Geometry(self.loss, self.impute, factors, layout, self.learns, knees)

    def imputing(self) -> "Geometry":
        """Return this geometry for rows that may have gaps."""
        return Geometry(self.loss, True, self.factors, self.layout + 1, self.learns, self.knees)

    def restored(self, centers: Matrix) -> Matrix:
        """Return a copy of centers in the input's units."""
        return restored(centers, self.factors, self.knees) if self.scaled else centers.copy()

    def embed(self, rows: Rows) -> Points:
        """Turn rows into points."""
        if self.spherical:
            return Points(rows, _inverse_lengths(rows))
        if self.verbatim:
            return Points(rows)
        cells = compact(dense(rows))
        if self.scaled:
            factors = self.factors.reshape(rows.shape[1])  # raises unless they fit
            cells, given = np.empty(cells.shape), cells
            _scale(given, factors, self.knees, cells)
        if not self.bounded:
            return Points(cells)
        gaps = self.gaps(Points(cells))
        if not len(gaps):
            return Points(self._to_domain(cells))
        points = cells.copy()
        whole = np.delete(np.arange(len(cells)), gaps)
        points[whole] = self._to_domain(cells[whole])
        return Points(points)

    def project(self, centers: Matrix) -> Matrix:
        """Bring centers onto the loss's domain."""
        if not self.bounded:
            return centers
        if self.spherical and (scales := _inverse_lengths(centers)).all():
            return centers * scales[:, None]
        return checked(self.loss, "project", self.loss.project(centers), centers.shape)

    def whiten(self, points: Matrix) -> Matrix:
        """Map points to where a radial loss's distance is Euclidean."""
        if self.whitened and isinstance(self.loss, RadialLoss):
            return _clip(compact(self.loss.whiten(points)))
        return points

    def whitened_points(self, points: Points) -> Points:
        """Apply `whiten` to points."""
        return Points(self.whiten(points.matrix())) if self.whitened else points

    def gaps(self, points: Points) -> Indices:
        """Return the positions of the points that have gaps."""
        if not self.impute or finite(cells := points.matrix()):
            return NO_INDICES
        return np.flatnonzero(np.isnan(cells).any(axis=1))

    def complete(self, points: Points, centers: Matrix, labels: Indices) -> Matrix:
        """Return points as an array, each one's gaps filled from its label's center."""
        cells = points.matrix()
        gaps = self.gaps(points)
        if len(gaps):
            cells = cells.copy()
            cells[gaps] = self._fill(centers[labels[gaps]], cells[gaps])
        return cells

    def nearest(self, centers: Matrix, points: Points, exact_from: float = 0.0) -> Nearest:
        """Assign points to centers, as `kernels.nearest.nearest` does."""
        gaps = self.gaps(points)
        if self.radial and not len(gaps):
            return nearest.nearest(self.whiten(centers), self.whitened_points(points), exact_from)
        n = len(points)
        found = Nearest(np.empty(n, np.int64), np.empty(n), np.empty(n))
        rest = np.arange(n)
        if self.radial:
            whole = np.delete(rest, gaps)
            rest = gaps
            for out, values in zip(found, self.nearest(centers, points.take(whole)), strict=True):
                out[whole] = values
        for block in blocks(len(rest), len(centers)):
            part = rest[block]
            least = Nearest(found.labels[part], found.first[part], found.second[part])
            nearest.two_least(self.distances(centers, points.take(part)), *least)
            for out, values in zip(found, least, strict=True):
                out[part] = values
        return found

    def distances(self, centers: Matrix, points: Points, exact: bool = False) -> Matrix:
        """Return g from each center to each point, (k, n), over the features that a point has.

        Unless they are `exact`, distances may be good to only six digits.
        """
        gaps = self.gaps(points)
        if self.radial and not len(gaps):
            measure = nearest.exact_distances if exact else nearest.distances
            return measure(self.whiten(centers), self.whitened_points(points))
        cells = points.matrix()
        distances = np.empty((len(centers), len(points)))
        if self.euclidean:
            nearest.distances_over_gaps(centers, cells, distances)
            return distances
        for which in (np.delete(np.arange(len(cells)), gaps), gaps):
            for block in blocks(len(which), max(centers.size, 1)):
                y = cells[which[block], None]
                y = self._fill(centers, y) if which is gaps else y
                distances[:, which[block]] = pairwise(self.loss, "g", centers, y).T
        return distances

    def squares(self, centers: Matrix, points: Points, order: Indices, unit: float) -> Singles:
        """Return `distances` in the form of `kernels.nearest.as_squares`."""
        if self.radial and not len(self.gaps(points)):
            return nearest.squares(self.whiten(centers), self.whitened_points(points), order, unit)
        return nearest.as_squares(self.distances(centers, points), order, unit)

    def own_distances(self, centers: Matrix, points: Points, labels: Indices) -> Vector:
        """Return g from each point to the center that it is labelled with."""
        if self.verbatim:
            return nearest.own_distances(centers, points, labels)
        return self.between(centers[labels], self.complete(points, centers, labels))

    def between(self, a: Matrix, b: Matrix) -> Vector:
        """Return g from each of some centers to its counterpart in `b`."""
        if not self.radial:
            return pairwise(self.loss, "g", a, b)
        offsets = self.whiten(a - b)
        return np.asarray(np.sqrt(np.vecdot(offsets, offsets)))

    def recenter(
        self, centers: Matrix, points: Points, p: Vector, owners: Indices, members: Indices,
        inside: bool = False,
    ) -> Matrix:  # fmt: skip
        """Move each center to the middle of its group: point members[i] is in owners[i]'s.

        With `inside`, the middle of directions is left inside their sphere.
        """
        if self.radial and not len(self.gaps(points)):
            means = _means(centers, points, p, owners, members)
            if inside and self.spherical:
                return means
            if self.spherical:  # rows that cancel leave their center where it was
                means = np.where(
                    (np.vecdot(means, means) > NO_DIRECTION**2)[:, None], means, centers
                )
            return self.project(means)
        cells = points.take(members)
        order = np.arange(len(members))
        if self.euclidean:
            present = ~np.isnan(cells.matrix())
            zero = np.zeros_like(centers)
            offsets = np.where(present, cells.matrix() - centers[owners], 0.0)
            shift, share = (
                _means(zero, Points(a), p[members], owners, order) for a in (offsets, 1.0 * present)
            )
            return centers + shift / np.where(share > 0, share, 1.0)
        # A mean of coordinates may be meaningless, as for angles, so follow the loss's gradient.
        # The second step makes up for a loss that gives far points little weight.
        for _ in range(2 if len(members) else 0):
            y = self.complete(cells, centers, owners)
            gradients = Points(pairwise(self.loss, "grad_f", centers[owners], y))
            mean = _means(np.zeros_like(centers), gradients, p[members], owners, order)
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


def restored(points: Matrix, factors: Vector, knees: Vector) -> Matrix:
    """Undo scaling and logarithms."""
    rows = points / factors
    logged = knees > 0
    rows[:, logged] = knees[logged] * np.sinh(rows[:, logged])
    return rows


def _zone(loss: Loss) -> float:
    return float(loss.quadratic_radius) if isinstance(loss, RadialLoss) else 0.0


def _clip(points: Matrix) -> Matrix:
    """Keep an outlier that scaling has magnified within the range of the kernels."""
    return points if usable(points) else np.clip(points, -MAX_MAGNITUDE, MAX_MAGNITUDE)


def _inverse_lengths(rows: Rows) -> Vector:
    scales = np.empty(len(rows))
    n, d = rows.shape
    if isinstance(rows, np.ndarray):
        threads.share(lambda part: _invert_lengths(rows[part], d, scales[part]), n, 16 * n * d)
    else:
        _invert_lengths(Points(rows).cells, d, scales)
    return scales


def _means(centers: Matrix, points: Points, p: Vector, owners: Indices, members: Indices) -> Matrix:
    """Return each group's weighted mean, or its center if it is empty."""
    pulls = np.empty(len(members))
    means = centers.copy()
    _mean_pulls(p, owners, members, np.zeros(len(centers)), pulls)
    add_pulls(points, members, owners, pulls, centers, means)
    return means


@kernel
def _mean_pulls(
    p: Vector, owners: Indices, members: Indices, totals: Vector, pulls: Vector
) -> None:
    """Write minus each member's share of its group. `totals` is zeroed scratch."""
    for i in range(len(members)):
        totals[np.uint64(owners[i])] += p[np.uint64(members[i])]
    for i in range(len(members)):
        pulls[i] = -p[np.uint64(members[i])] / max(totals[np.uint64(owners[i])], 5e-324)


@kernel
def _scale(rows: Matrix, factors: Vector, knees: Vector, out: Matrix) -> None:
    """Write rows in their units, clipped. Nothing is over 1e150, so that cannot overflow."""
    for i in range(len(rows)):
        for j in range(rows.shape[1]):
            cell = in_unit(rows[i, j], factors[j], knees[j])
            out[i, j] = math.copysign(MAX_MAGNITUDE, cell) if abs(cell) > MAX_MAGNITUDE else cell


@kernel
def _invert_lengths(rows: Any, d: int, scales: Vector) -> None:
    """Write what brings each row to length 1, or 0 for a row that has no direction."""
    for i in range(len(scales)):
        boost = 1.0
        square = squared_length(rows, i, boost, d)
        if square < MAX_MAGNITUDE**-1.8:  # its squares may have vanished
            boost = MAX_MAGNITUDE**1.8
            square = squared_length(rows, i, boost, d)
        scales[i] = min(boost / math.sqrt(square), MAX_MAGNITUDE**2) if square else 0.0
