"""A model's window laid out on a plane, with a frame that outliers do not stretch."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from streamgc._internal import WindowTable, window_table
from streamgc._records.fields import fold
from streamgc._records.schema import listed
from streamgc._records.values.numbers import shown
from streamgc.arrays import Indices, Mask, Matrix, Vector
from streamgc.estimator import GradientClustering
from streamgc.losses.contract import Loss
from streamgc.losses.registry import resolve

# A center on fewer rows than this, or on a smaller share of a fair cluster, may sit on outliers.
_LEAST_ROWS = 4
_LEAST_FAIR_SHARE = 0.03
# A small cluster is a tail of the others if it is several times as wide as theirs, and its
# neighbour lies within a few of its radii.
_TAIL_SHARE = 0.05
_TAIL_WIDTH = 3
_CLEAR_RADII = 6
# Each cluster's edge, as percentiles, and the room that is left around them all.
_EDGES = (1, 99)
_MARGIN = 0.12
# Far centers may widen an axis this many times before its ends are compressed instead.
_MOST_STRETCH = 3
# The main axes of a thousand-odd rows are as good as those of more, to the eye.
_MOST_AXIS_ROWS = 1500
# With more features than this a full decomposition takes seconds, and a few rounds look the same.
_MOST_EXACT, _DIRECTIONS, _ITERATIONS = 64, 12, 8
# Each compressed end of an axis takes this share of the room that its core has.
_END = 0.25
# A center lies among its rows if this share of them are near it: within this much of their usual
# distance from a prototype. Of a round cluster's rows, a sixth are.
_AMONG_SHARE, _AMONG_REACH = 0.02, 0.5

Scale = Callable[[Vector], Vector]


class View(NamedTuple):
    """Rows (n, 2), centers (k, 2) and prototypes (m, 2) on a plane.

    Attributes
    ----------
    nearest, labels
        The position of each row's cluster, and the label of each cluster.
    owners
        The position of each prototype's cluster.
    badges
        Where each cluster's label is written.
    frame
        The low and the high corner of the picture, which holds every prototype.
    core
        The part of it that is drawn to scale: all, unless a far center would flatten the rest.
    learned
        How many rows the model has seen, of which these are the latest.
    """

    points: Matrix
    nearest: Indices
    labels: Indices
    outliers: Mask
    centers: Matrix
    shares: Vector
    axes: tuple[str, str]
    frame: Matrix
    core: Matrix
    learned: int
    prototypes: Matrix
    owners: Indices
    badges: Matrix


class Placed(NamedTuple):
    """Rows (n, d) where the centers are.

    Attributes
    ----------
    nearest, serving
        The position of each row's cluster, and of its prototype.
    ordinary
        The rows that should shape a picture. There is always one.
    """

    rows: Matrix
    nearest: Indices
    outliers: Mask
    ordinary: Mask
    serving: Indices


def placed(table: WindowTable, labels: Indices, loss: Loss) -> Placed:
    """Fill the rows' gaps, and bring them to the loss's domain, as the unit sphere for cosine."""
    rows, found, serving = table.rows, table.labelled, table.serving
    nearest, outliers = labels.searchsorted(found.cluster), found.outlier_score > 1
    if np.isnan(rows).any():
        rows = loss.fill(table.prototypes[serving], rows)
    rows = loss.to_domain(rows)
    ordinary = ~outliers & _solid(table, rows, nearest, outliers)[nearest]
    return Placed(rows, nearest, outliers, ordinary if ordinary.any() else ~ordinary, serving)


def project(model: GradientClustering, features: Sequence[str] | None = None) -> View:
    """Lay out the window: by two named `features`, or else on its two main axes."""
    table = window_table(model)
    if not table.rows.size:
        raise ValueError("the model has no rows to draw")
    labels, factors = model.cluster_labels_, table.factors
    centers = np.vstack([table.centers, table.prototypes])
    found = placed(table, labels, resolve(model.loss))
    rows, nearest, outliers, ordinary, _ = found
    names = [str(name) for name in table.names]
    if features is not None or len(names) == 2:
        pair = [0, 1] if features is None else _positions(features, names)
        points, marks, axes = rows[:, pair], centers[:, pair], (names[pair[0]], names[pair[1]])
    elif len(names) == 1:
        points = np.column_stack([np.arange(len(rows)), rows])
        marks = np.column_stack([np.full(len(centers), len(rows) / 2), centers])
        axes = ("row of the window, oldest first", names[0])
    else:
        origin, basis, axes = main_axes(rows[ordinary] * factors, names)
        points, marks = ((some * factors - origin) @ basis for some in (rows, centers))
    shares = np.array([cluster["weight"] for cluster in model.clusters().values()])
    core, frame = frames(points[ordinary], nearest[ordinary], marks)
    centers, prototypes = np.split(marks, [len(labels)])
    size = core[1] - core[0]
    badges = centers.copy()
    for c in off_center(points / size, centers / size, prototypes / size, table.owners, found):
        badges[c] = prototypes[busiest(c, table.owners, found)]
    return View(
        points, nearest, labels, outliers, centers, shares, axes, frame, core, model.n_learned,
        prototypes, table.owners, badges,
    )  # fmt: skip


def off_center(
    points: Matrix, centers: Matrix, prototypes: Matrix, owners: Indices, rows: Placed
) -> list[int]:
    """Return the clusters of several prototypes whose center is drawn away from their rows.

    A mark at the center of a ring would seem to belong to whatever lies inside the ring.
    """
    found = []
    for c in np.flatnonzero(np.bincount(owners) > 1).tolist():
        own = np.flatnonzero((rows.nearest == c) & ~rows.outliers)
        if len(own):
            usual = np.median(np.hypot(*(points[own] - prototypes[rows.serving[own]]).T))
            near = np.hypot(*(points[own] - centers[c]).T) <= _AMONG_REACH * usual
            if near.mean() >= _AMONG_SHARE:
                continue
        found.append(c)
    return found


def busiest(c: int, owners: Indices, rows: Placed) -> int:
    """Return the position of the prototype that serves most of a cluster's rows."""
    sizes = np.bincount(rows.serving[~rows.outliers], minlength=len(owners))
    return int(np.where(owners == c, sizes, -1).argmax())


def _solid(table: WindowTable, rows: Matrix, labels: Indices, outliers: Mask) -> Mask:
    """Tell which clusters should shape the picture: not those on outliers or in a thin tail."""
    sizes = np.bincount(labels[~outliers], minlength=len(table.centers))
    solid: Mask = sizes >= min(sizes.max(), max(_LEAST_ROWS, _LEAST_FAIR_SHARE * sizes.mean()))
    prototypes = table.prototypes * table.factors
    distances = np.linalg.norm(rows * table.factors - prototypes[table.serving], axis=1)
    usual = np.median(distances)
    for c in np.flatnonzero(solid & (sizes > 0) & (sizes < _TAIL_SHARE * len(rows))):
        radius = np.median(distances[labels == c])
        own, others = prototypes[table.owners == c], prototypes[table.owners != c]
        gap = min(np.linalg.norm(others - one, axis=1).min(initial=np.inf) for one in own)
        mostly_ordinary = 2 * sizes[c] >= np.count_nonzero(labels == c)
        solid[c] = mostly_ordinary and radius <= max(_TAIL_WIDTH * usual, gap / _CLEAR_RADII)
    return solid


def _positions(wanted: Sequence[str], names: list[str]) -> list[int]:
    if len(wanted) != 2:
        raise ValueError(f"--features takes two names, not {len(wanted)}")
    position = {fold(name): j for j, name in enumerate(names)}
    for name in wanted:
        if fold(name) not in position:
            raise ValueError(f"the model has no feature {shown(name)}; it has {listed(names)}")
    return [names.index(name) if name in names else position[fold(name)] for name in wanted]


def main_axes(rows: Matrix, names: list[str]) -> tuple[Vector, Matrix, tuple[str, str]]:
    """Return the rows' mean, their first two principal components, and a title for each."""
    if len(rows) > _MOST_AXIS_ROWS:
        rows = rows[np.random.default_rng(0).choice(len(rows), _MOST_AXIS_ROWS, replace=False)]
    origin = rows.mean(axis=0)
    centered = np.vstack([rows - origin, np.zeros_like(origin)])  # one row still has two axes
    centered /= np.abs(centered).max() or 1.0
    reduced = centered
    if min(centered.shape) > _MOST_EXACT:  # subspace iteration, on the few directions that matter
        span = np.random.default_rng(0).normal(size=(len(centered), _DIRECTIONS))
        for _ in range(_ITERATIONS):
            span = np.linalg.qr(centered @ (centered.T @ span))[0]
        reduced = span.T @ centered
    _, strengths, directions = np.linalg.svd(reduced, full_matrices=False)
    shares = strengths**2 / (np.vdot(centered, centered) or 1.0)
    titles = []
    for i, direction in enumerate(directions[:2]):
        leading = np.argsort(-np.abs(direction), kind="stable")[:3]
        direction *= np.sign(direction[leading[0]])
        leading = leading[np.abs(direction[leading]) >= direction[leading[0]] / 3]
        terms = ", ".join(f"{'+' if direction[j] > 0 else '−'} {names[j][:24]}" for j in leading)
        titles.append(f"component {i + 1} ({shares[i]:.0%} of the variance)\n{terms}")
    return origin, directions[:2].T, (titles[0], titles[1])


def frames(points: Matrix, labels: Indices, centers: Matrix) -> tuple[Matrix, Matrix]:
    """Return a frame around all but the fringes of these points' clusters, and one around all."""
    edges = np.vstack(
        [np.percentile(points[labels == c], _EDGES, axis=0) for c in np.unique(labels)]
    )
    core = _around(edges)
    inside = (core[0] < centers) & (centers < core[1])
    frame = _around(np.vstack([edges, np.where(inside, edges[0], centers)]))
    flattened = frame[1] - frame[0] > _MOST_STRETCH * (core[1] - core[0])
    # Room is then needed only on the side where a center lies beyond the core.
    needed = np.array([(centers <= core[0]).any(axis=0), (centers >= core[1]).any(axis=0)])
    beyond = core + 2 * (np.array([centers.min(axis=0), centers.max(axis=0)]) - core)
    beyond += [[-_MARGIN], [_MARGIN]] * (core[1] - core[0])
    return np.where(flattened, core, frame), np.where(
        flattened, np.where(needed, beyond, core), frame
    )


def _around(edges: Matrix) -> Matrix:
    low, high = edges.min(axis=0), edges.max(axis=0)
    size = np.maximum(np.abs(low), np.abs(high))
    room = np.where(high - low > 1e-12 * size, _MARGIN * (high - low), np.where(size, size / 10, 1))
    return np.array([low - room, high + room])


def compression(core: Vector, frame: Vector) -> tuple[Scale, Scale]:
    """Return a scale that is linear in `core` and logarithmic beyond it, and its inverse."""
    width = core[1] - core[0]
    rates = _END / np.maximum(np.log1p(np.abs(frame - core) / width), _END)

    def forward(values: Vector) -> Vector:
        place = (values - core[0]) / width
        excess = place - place.clip(0, 1)
        squeezed = np.sign(excess) * np.log1p(np.abs(excess)) * np.where(excess < 0, *rates)
        return np.asarray(place.clip(0, 1) + squeezed)

    def inverse(place: Vector) -> Vector:
        excess = place - place.clip(0, 1)
        spread = np.sign(excess) * np.expm1(np.abs(excess) / np.where(excess < 0, *rates))
        return np.asarray(core[0] + width * (place.clip(0, 1) + spread))

    return forward, inverse
