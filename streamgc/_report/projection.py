"""A model's window laid out on a plane, with a frame that outliers do not stretch."""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from streamgc._describe.fields import Field, named
from streamgc._internal import WindowTable, logged, window_table
from streamgc._records.fields import fold
from streamgc._records.schema import listed
from streamgc._records.values.numbers import shown
from streamgc._report.logarithms import axis_title
from streamgc._wording import shortened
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

# Along a category's axis its values are 1 apart, and rows are scattered this far from each.
_JITTER = 0.3

Scale = Callable[[Vector], Vector]


class Axis(NamedTuple):
    """With a `knee` it is logarithmic. A category has its `values` at 0, 1 and so on."""

    title: str
    knee: float = 0.0
    values: Sequence[str] = ()


class View(NamedTuple):
    """Rows (n, 2), centers (k, 2) and prototypes (m, 2) on a plane.

    Attributes
    ----------
    nearest, labels
        The position of each row's cluster, and the label of each cluster.
    outliers, strays
        As in `Placed`.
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
    strays: Mask
    centers: Matrix
    shares: Vector
    axes: Sequence[Axis]
    frame: Matrix
    core: Matrix
    learned: int
    prototypes: Matrix
    owners: Indices
    badges: Matrix


class Placed(NamedTuple):
    """Rows (n, d) where the centers are, in the input's units.

    Attributes
    ----------
    nearest, serving
        The position of each row's cluster, and of its prototype.
    outliers, strays
        The rows that score above 1, and those that lie too far from their prototype to be part
        of its cluster. The rows of a new cluster are outliers, and no strays.
    ordinary
        The rows that should shape a picture. There is always one.
    """

    rows: Matrix
    nearest: Indices
    outliers: Mask
    strays: Mask
    ordinary: Mask
    serving: Indices


def placed(table: WindowTable, labels: Indices, loss: Loss) -> Placed:
    """Fill the rows' gaps, and bring them to the loss's domain, as the unit sphere for cosine."""
    rows, found, serving = table.rows, table.labelled, table.serving
    nearest, outliers = labels.searchsorted(found.cluster), found.outlier_score > 1
    if np.isnan(rows).any():
        rows = loss.fill(table.prototypes[serving], rows)
    points, strays = table.points(rows), table.distances > 1
    if not np.array_equal(in_domain := loss.to_domain(points), points):
        rows = table.restored(in_domain)
    ordinary = ~strays & _solid(table, rows, nearest, strays)[nearest]
    ordinary = ordinary if ordinary.any() else ~ordinary
    return Placed(rows, nearest, outliers, strays, ordinary, serving)


def project(model: GradientClustering, features: Sequence[str] | None = None) -> View:
    """Lay out the window: by two named `features`, or else on its two main axes."""
    table = window_table(model)
    fields = named(table.names, table.left_out)
    if not (table.rows.size and fields):
        raise ValueError("the model has no rows to draw")
    labels, centers = model.cluster_labels_, np.vstack([table.centers, table.prototypes])
    found = placed(table, labels, resolve(model.loss))
    rows, nearest, outliers, strays, ordinary, _ = found
    if features is not None:
        fields = [fields[j] for j in _positions(features, [str(field.name) for field in fields])]
    if len(fields) <= 2:
        sides = [_along(field, table, rows, centers) for field in fields]
        if len(fields) == 1:
            middle = np.full(len(centers), len(rows) / 2)
            order = np.arange(len(rows), dtype=float)
            sides.insert(0, (order, middle, Axis("row of the window, oldest first")))
        points, marks = (np.column_stack([side[j] for side in sides]) for j in range(2))
        axes = [axis for *_, axis in sides]
    else:
        origin, basis, titles = main_axes(table, rows[ordinary], str)
        points, marks = ((table.points(some) - origin) @ basis for some in (rows, centers))
        axes = list(map(Axis, titles))
    shares = np.array([cluster["weight"] for cluster in model.clusters().values()])
    core, frame = frames(points[ordinary], nearest[ordinary], marks)
    for j, axis in enumerate(axes):
        if axis.values:
            core[:, j] = frame[:, j] = -0.5, len(axis.values) - 0.5
    centers, prototypes = np.split(marks, [len(labels)])
    size = core[1] - core[0]
    badges = centers.copy()
    for c in off_center(points / size, centers / size, prototypes / size, table.owners, found):
        badges[c] = prototypes[busiest(c, table.owners, found)]
    return View(
        points, nearest, labels, outliers, strays, centers, shares, axes, frame, core,
        model.n_learned, prototypes, table.owners, badges,
    )  # fmt: skip


def _along(
    field: Field, table: WindowTable, rows: Matrix, centers: Matrix
) -> tuple[Vector, Vector, Axis]:
    """Return where rows and centers lie on a field's own axis. A center has its commonest value."""
    if not field.values:
        knee = table.knees[field.columns]
        points, marks = (logged(some[:, field.columns], knee)[:, 0] for some in (rows, centers))
        return points, marks, Axis(axis_title(str(field.name), knee.item()), knee.item())
    order = sorted(range(len(field.values)), key=field.values.__getitem__)
    columns, values = np.array(field.columns)[order], [field.values[i] for i in order]
    cells = table.rows[:, columns]
    gaps = ~cells.any(axis=1)
    jitter = np.random.default_rng(field.columns[0]).uniform(-_JITTER, _JITTER, len(cells))
    points = np.where(gaps, len(values), cells.argmax(axis=1)) + jitter
    axis = Axis(str(field.name), values=values + ["(gap)"] * bool(gaps.any()))
    return points, centers[:, columns].argmax(axis=1).astype(float), axis


def off_center(
    points: Matrix, centers: Matrix, prototypes: Matrix, owners: Indices, rows: Placed
) -> list[int]:
    """Return the clusters of several prototypes whose center is drawn away from their rows.

    A mark at the center of a ring would seem to belong to whatever lies inside the ring.
    """
    found = []
    for c in np.flatnonzero(np.bincount(owners) > 1).tolist():
        own = np.flatnonzero((rows.nearest == c) & ~rows.strays)
        if len(own):
            usual = np.median(np.hypot(*(points[own] - prototypes[rows.serving[own]]).T))
            near = np.hypot(*(points[own] - centers[c]).T) <= _AMONG_REACH * usual
            if near.mean() >= _AMONG_SHARE:
                continue
        found.append(c)
    return found


def busiest(c: int, owners: Indices, rows: Placed) -> int:
    """Return the position of the prototype that serves most of a cluster's rows."""
    sizes = np.bincount(rows.serving[~rows.strays], minlength=len(owners))
    return int(np.where(owners == c, sizes, -1).argmax())


def _solid(table: WindowTable, rows: Matrix, labels: Indices, strays: Mask) -> Mask:
    """Tell which clusters should shape the picture: not those on outliers or in a thin tail."""
    sizes = np.bincount(labels[~strays], minlength=len(table.centers))
    solid: Mask = sizes >= min(sizes.max(), max(_LEAST_ROWS, _LEAST_FAIR_SHARE * sizes.mean()))
    prototypes = table.points(table.prototypes)
    distances = np.linalg.norm(table.points(rows) - prototypes[table.serving], axis=1)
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


def main_axes(
    table: WindowTable, rows: Matrix, spell: Callable[[Hashable], str]
) -> tuple[Vector, Matrix, tuple[str, str]]:
    """Return the mean of some rows' points, their first two principal components, and titles."""
    if len(rows) > _MOST_AXIS_ROWS:
        rows = rows[np.random.default_rng(0).choice(len(rows), _MOST_AXIS_ROWS, replace=False)]
    rows = table.points(rows)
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
        direction *= np.sign(direction[np.abs(direction).argmax()])
        terms = ", ".join(_terms(table, direction, spell))
        titles.append(f"component {i + 1} ({shares[i]:.0%} of the variance)\n{terms}")
    return origin, directions[:2].T, (titles[0], titles[1])


def _terms(table: WindowTable, direction: Vector, spell: Callable[[Hashable], str]) -> list[str]:
    """Name the fields that weigh most in a direction, a category by the value that lies ahead."""
    fields, loadings = named(table.names, table.left_out), direction.tolist()
    weights = np.array([math.hypot(*(loadings[j] for j in field.columns)) for field in fields])
    leading = np.argsort(-weights, kind="stable")[:3]
    terms = []
    for i in leading[weights[leading] >= weights.max(initial=0) / 3]:
        field, own = fields[i], direction[fields[i].columns]
        j = int(own.argmax() if own.max() >= -own.min() / 2 else own.argmin())
        name = "log " * bool(table.knees[field.columns[j]]) + spell(field.name)[:24]
        value = f": {shortened(field.values[j], 20)}" if field.values else ""
        terms.append(f"{'+' if own[j] > 0 else '−'} {name}{value}")
    return terms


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
