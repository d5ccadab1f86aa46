"""Learns a Mahalanobis matrix from the shape that the clusters share.

The matrix is the inverse of their pooled covariance, in the units that `scale` gives. Its largest
eigenvalue is 1, so L is what it is without a matrix, and no distance is longer than the Euclidean.
"""

import math

import numpy as np

from streamgc._core.chance import Chance
from streamgc._core.geometry import Geometry
from streamgc._core.radii import ENOUGH_ROWS, measure
from streamgc._core.rows import Points
from streamgc._core.search.assignment import Assignment
from streamgc._core.search.relocation import Relocation, relabelled
from streamgc._core.search.seeding import seed
from streamgc.arrays import Matrix, Vector
from streamgc.losses.contract import Loss
from streamgc.losses.radial import RadialLoss

# A row costs d² operations, and the largest sample has only eight rows for each of this many.
MAX_FEATURES = 256
MATRIX_ROWS = ENOUGH_ROWS * MAX_FEATURES
# The least share of a sphere in the shape. Without it, a feature that hardly varies within the
# clusters, such as a pixel at the edge of an image, would decide every distance.
_LEAST_SHRINKAGE = 0.1
# Clusters that were cut under a wrong metric have a wrong shape, so the two are found by turns.
_MOST_ROUNDS = 10
# A matrix makes the clusters that it came from look tight, right or wrong, so no search under it
# leaves them. This many fits start afresh, from the Euclidean distance.
_RESTARTS = 3


def check_width(loss: Loss, d: int) -> None:
    """Refuse more features than a matrix can be learned for."""
    if d > MAX_FEATURES and isinstance(loss, RadialLoss) and loss.learns_matrix:
        raise ValueError(
            f'{d:,} features are over the limit of {MAX_FEATURES} for matrix="auto"; '
            "use fewer features, or do without it"
        )


def under(geometry: Geometry, matrix: Matrix) -> Geometry:
    """Return a geometry that learns its matrix, with this one in place of its own."""
    assert isinstance(geometry.loss, RadialLoss)
    loss = geometry.loss.with_matrix(matrix)
    layout = geometry.layout + 1
    return Geometry(loss, geometry.impute, geometry.factors, layout, True, geometry.knees)


def learned(geometry: Geometry) -> Matrix:
    """Return the matrix that a geometry has learned, or an empty one."""
    factors = getattr(geometry.loss, "factors", None) if geometry.learns else None
    return np.empty((0, 0)) if factors is None else factors.matrix


def widened(geometry: Geometry, d: int) -> Geometry:
    """Extend the matrix to d features. A new one has been constant, and so counts in full."""
    known = learned(geometry)
    matrix = np.eye(d)
    matrix[: len(known), : len(known)] = known
    return under(geometry, matrix)


def learn(
    geometry: Geometry, centers: Matrix, points: Points, p: Vector
) -> tuple[Geometry, Matrix]:
    """Fit the matrix and the centers to a sample by turns, until no point changes its cluster."""
    before = None
    for _ in range(_MOST_ROUNDS):
        labels, r, _ = geometry.nearest(centers, points, math.inf)
        if before is not None and np.array_equal(labels, before):
            break
        before = labels
        radii = measure(geometry, centers, points, labels, r)
        near = np.flatnonzero(r <= radii.caps[labels])
        # A row beyond the radius counts as if it lay on it, and an outlier not at all.
        weights = p * (radii.radius / np.maximum(r, radii.radius)) ** 2
        centers = geometry.recenter(centers, points, weights, labels[near], near)
        offsets = (geometry.complete(points, centers, labels) - centers[labels])[near]
        # Each center has used up one row.
        n_free = len(near) - len(np.unique(labels[near]))
        matrix = _inverse_shape(offsets * np.sqrt(weights[near])[:, None], n_free)
        if matrix is None:
            break
        geometry = under(geometry, matrix)
    return geometry, centers


def restart(
    geometry: Geometry, centers: Matrix, points: Points, p: Vector, chance: Chance
) -> tuple[Geometry, Relocation | None]:
    """Return the best of a fit and some fresh ones, and the way to its centers if it is fresh."""
    plain = under(geometry, np.eye(centers.shape[1]))
    best = present = Assignment.of(geometry, centers, points, p)
    cap = present.radii.cap / _unit(geometry)

    def cost(fit: Assignment) -> float:
        return float(p @ np.minimum(fit.first / _unit(fit.geometry) / cap, 1.0) ** 2)

    for _ in range(_RESTARTS):
        fresh = learn(plain, seed(plain, points, p, len(centers), chance), points, p)
        best = min(best, Assignment.of(*fresh, points, p), key=cost)
    return best.geometry, None if best is present else relabelled(present, best)


def _unit(geometry: Geometry) -> float:
    """Return the unit in which the matrix has determinant 1.

    Costs under different matrices can then be compared, as Gaussian likelihoods would be.
    """
    matrix = learned(geometry)
    return math.exp(np.linalg.slogdet(matrix)[1] / (2 * len(matrix)))


def _inverse_shape(offsets: Matrix, n_free: int) -> Matrix | None:
    """Return the matrix for weighted offsets from centers, or None if they have no spread."""
    size = np.abs(offsets).max(initial=0.0)
    d = offsets.shape[1]
    if not size or n_free < 1:
        return None
    offsets = offsets / size  # or their squares might overflow, or vanish
    variances, axes = np.linalg.eigh(offsets.T @ offsets)
    variances = np.maximum(variances / variances.mean(), 0.0)
    shrinkage = max(_LEAST_SHRINKAGE, _noise_share(variances, n_free))
    variances += shrinkage * (1 - variances)
    root = axes * np.sqrt(variances.min() / variances)
    return np.eye(d) if shrinkage == 1 else root @ root.T


def _noise_share(variances: Vector, n: int) -> float:
    """Return how much of the scatter of eigenvalues with mean 1 is to be expected of n rows.

    This is the oracle approximating shrinkage. It keeps round clusters, and few rows, Euclidean.
    """
    d = len(variances)
    scatter = float(variances.var())
    noise = (1 + scatter + d) / (n + 1)
    return noise / scatter if noise < scatter else 1.0
