"""The page's maps: where rows, centers, prototypes and trails are, in thousandths of the frame."""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from streamgc._internal import Centers, WindowTable
from streamgc._report.page.history import Trails
from streamgc._report.page.islands import Islands
from streamgc._report.page.plane import Frame, Plane, is_direct
from streamgc._report.projection import Placed, busiest, off_center
from streamgc.arrays import Indices, Mask, Matrix, Vector

# If under the first share of rows lie nearest to their own cluster on the plane, islands are
# offered too; under the second, they come first.
_MUDDLED, _UNREADABLE = 0.8, 0.55
# Discs for more clusters than this would be specks.
_MOST_ISLANDS = 512
# A disc's radius is this many of its cluster's standard deviations on the plane.
_DISC_DEVIATIONS = 2.4
# A trail passes over moves of under this many of them, which are noise, or this much of the frame.
_LEAST_MOVE_DEVIATIONS, _LEAST_MOVE = 0.6, 0.008
# It ends where it would be this long, or make a leap this long, as shares of the frame.
_LONGEST_TRAIL, _LONGEST_LEAP = 0.45, 0.2
_MOST_TRAIL_POINTS = 24
# A frame takes in the listed rows beyond it, if most are within this share of its size.
_MOST_WIDENING = 1.25

Drawing = dict[str, Any]


class Projected(NamedTuple):
    """Rows (n, 2), centers (k, 2), and each center's past places (m, k, 2) or NaN, latest first.

    `owners` has the position of the cluster of each of the `prototypes`.
    """

    points: Matrix
    centers: Matrix
    past: np.ndarray
    prototypes: Matrix
    owners: Indices


class Marked(NamedTuple):
    """Rows to point out, which need not be in the window, and the names of their columns."""

    names: Sequence[Hashable]
    rows: Placed


class _Spots(NamedTuple):
    points: Matrix
    nearest: Indices
    strays: Mask


class Maps:
    """Draws one model again and again, moving nothing that it need not."""

    def __init__(self) -> None:
        self._plane: Plane | None = None
        self._frame: Frame | None = None
        self._islands: Islands | None = None
        self._bounds: Matrix | None = None
        self._badges: dict[int, Vector] = {}
        self._islands_first = False
        self._version = 0

    def draw(
        self, table: WindowTable, rows: Placed, now: Centers, trails: Trails, shares: Vector,
        dots: Indices, directions: bool, marked: Marked | None,
    ) -> list[Drawing]:  # fmt: skip
        """Return one map or two, the clearer first, each with the rows at positions `dots`.

        `directions` says that centers are such, as under the cosine loss.
        """
        if self._plane is None or not self._plane.serves(table, rows):
            self._plane, self._frame = Plane.through(table, rows), None
            self._badges = {}
            self._version += 1
        plane = self._plane
        on = _project(plane, table, rows, now, trails, directions)
        marks = np.vstack([on.centers, on.prototypes])
        spots, needed = _spots(plane, marked, on, rows), Frame.around(on.points, rows, marks)
        beyond = np.abs(needed.place(spots.points) - 0.5).max(axis=1) - 0.5
        near = (beyond > 0) & (beyond <= _MOST_WIDENING)
        if near.sum() > np.count_nonzero(beyond > _MOST_WIDENING):
            marks = np.vstack([marks, spots.points[near]])
            needed = Frame.around(on.points, rows, marks)
        frame = self._frame = self._frame.following(needed, marks) if self._frame else needed
        flat = _drawing(on, rows, dots, lambda points, _: frame.place(points))
        for c, place in self._moved_badges(on, rows, now.labels, frame).items():
            flat["badges"][c], flat["trails"][c] = _thousandths(place), []
        flat |= {
            "unusual": _thousandths(frame.place(spots.points).clip(0, 1)),
            "nearest_to_unusual": spots.nearest.tolist(),
            "kind": "features" if is_direct(table.names) else "projection",
            "axes": list(map(frame.axis, range(2), plane.titles, plane.axis_knees())),
            "version": self._version,
        }
        if is_direct(table.names) or len(shares) > _MOST_ISLANDS:
            return [flat]
        clear = _clarity(on, frame, rows, dots)
        if clear >= _MUDDLED and self._islands is None:
            return [flat]
        self._islands_first |= clear < _UNREADABLE
        islands = (self._islands or Islands({})).following(
            now.labels, table.points(table.centers), shares
        )
        self._islands, apart = islands, self._on_islands(islands, on, rows, dots, spots)
        return [apart, flat] if self._islands_first else [flat, apart]

    def _moved_badges(
        self, on: Projected, rows: Placed, labels: Indices, frame: Frame
    ) -> dict[int, Vector]:
        """Put the badge of each cluster that is `off_center` on a prototype, near where it was."""
        points, centers, prototypes = map(frame.place, (on.points, on.centers, on.prototypes))
        chosen = {}
        for c in off_center(points, centers, prototypes, on.owners, rows):
            if (before := self._badges.get(labels.item(c))) is None:
                chosen[c] = busiest(c, on.owners, rows)
            else:
                distances = np.hypot(*(prototypes - frame.place(before[None])).T)
                chosen[c] = int(np.where(on.owners == c, distances, np.inf).argmin())
        self._badges = {labels.item(c): on.prototypes[j] for c, j in chosen.items()}
        return {c: prototypes[j] for c, j in chosen.items()}

    def _on_islands(
        self, islands: Islands, on: Projected, rows: Placed, dots: Indices, spots: _Spots
    ) -> Drawing:
        middles, radii = islands.arrays()
        needed = np.array([(middles.T - radii).min(axis=1), (middles.T + radii).max(axis=1)])
        bounds = self._bounds
        if (
            bounds is None
            or (needed[0] < bounds[0]).any()
            or (needed[1] > bounds[1]).any()
            or (np.ptp(bounds, axis=0) > 2 * np.ptp(needed, axis=0)).any()
        ):
            bounds = self._bounds = needed + [[-0.03], [0.03]] * np.ptp(needed, axis=0)
        size = np.ptp(bounds, axis=0)
        reach = _DISC_DEVIATIONS * _deviations(on.points, on.centers, rows)

        def place(points: Matrix, owners: Indices) -> Matrix:
            offsets = (points - on.centers[owners]) / reach[owners, None]
            offsets /= np.hypot(*offsets.T).clip(1)[:, None]
            return np.asarray((middles[owners] + offsets * radii[owners, None] - bounds[0]) / size)

        def rimmed(points: Matrix, nearest: Indices, strays: Mask) -> Matrix:
            """A stray goes to the rim, though the direction in which it is far may not be drawn."""
            offsets = points - on.centers[nearest]
            far = offsets * (reach[nearest] / np.hypot(*offsets.T).clip(1e-300))[:, None]
            return np.asarray(on.centers[nearest] + np.where(strays[:, None], far, offsets))

        points = rimmed(on.points, rows.nearest, rows.strays)
        return _drawing(on._replace(points=points), rows, dots, place) | {
            "unusual": _thousandths(place(rimmed(*spots), spots.nearest)),
            "kind": "islands",
            "aspect": float(size[0] / size[1]),
            "radii": _thousandths(radii / size[0]),
            "version": self._version,
        }


def _project(
    plane: Plane, table: WindowTable, rows: Placed, now: Centers, trails: Trails, directions: bool
) -> Projected:
    points, centers = (plane.place(table.names, some) for some in (rows.rows, table.centers))
    prototypes = plane.place(table.names, table.prototypes)
    past = np.full((len(trails.frames), *centers.shape), np.nan)
    for places, (_, then) in zip(past, reversed(trails.frames), strict=True):
        _, ours, theirs = np.intersect1d(now.labels, then.labels, return_indices=True)
        same = now.generations[ours] == then.generations[theirs]
        places[ours[same]] = plane.place(then.names, then.values[theirs[same]])
    if directions:  # a unit vector would be drawn well beyond its rows, whose mean is shorter
        cells = table.points(rows.rows)
        depths = _depths(cells, table.points(table.prototypes), rows.serving)
        prototypes = (prototypes + plane.offset) * depths - plane.offset
        depths = _depths(cells, table.points(table.centers), rows.nearest)
        centers, past = ((some + plane.offset) * depths - plane.offset for some in (centers, past))
    if len(table.names) == 1:
        points[:, 0] = np.arange(len(points))
        centers[:, 0] = prototypes[:, 0] = past[..., 0] = len(points) / 2
    return Projected(points, centers, past, prototypes, table.owners)


def _spots(plane: Plane, marked: Marked | None, on: Projected, rows: Placed) -> _Spots:
    """Project the marked rows."""
    if marked is None:
        return _Spots(np.empty((0, 2)), rows.nearest[:0], rows.strays[:0])
    points = plane.place(marked.names, marked.rows.rows)
    if len(plane.names) == 1:  # each goes on the latest row of its value, or else before them all
        latest = {value: i for i, value in on.points.tolist()}
        points[:, 0] = [latest.get(value, 0) for value in points[:, 1].tolist()]
    return _Spots(points, marked.rows.nearest, marked.rows.strays)


def _depths(rows: Matrix, directions: Matrix, nearest: Indices) -> Matrix:
    """Return how far along each direction the mean of its rows lies, as a column."""
    own, k = directions[nearest], len(directions)
    along = np.bincount(nearest, np.vecdot(rows, own), k)
    full = np.bincount(nearest, np.vecdot(own, own), k)
    return np.asarray(np.divide(along, full, out=np.ones(k), where=full > 0)[:, None])


def _drawing(
    on: Projected, rows: Placed, dots: Indices, place: Callable[[Matrix, Indices], Matrix]
) -> Drawing:
    """`place` takes points, and the position of each one's cluster, to the frame."""
    every = np.arange(len(on.centers))
    points, centers = place(on.points, rows.nearest), place(on.centers, every)
    past = place(on.past.reshape(-1, 2), np.tile(every, len(on.past))).reshape(on.past.shape)
    least = (_LEAST_MOVE_DEVIATIONS * _deviations(points, centers, rows)).clip(_LEAST_MOVE)
    paths = (past[..., 0] + 1j * past[..., 1]).T.tolist()
    trails = map(_trail, (centers[:, 0] + 1j * centers[:, 1]).tolist(), paths, least.tolist())
    prototypes = np.split(place(on.prototypes, on.owners), on.owners.searchsorted(every[1:]))
    x, y = points[dots].T
    return {
        "x": _thousandths(x.clip(0, 1)),
        "y": _thousandths(y.clip(0, 1)),
        "beyond": np.flatnonzero((x < 0) | (x > 1) | (y < 0) | (y > 1)).tolist(),
        "centers": _thousandths(centers),
        "badges": _thousandths(centers),
        "prototypes": [_thousandths(own) if len(own) > 1 else [] for own in prototypes],
        "trails": [[[round(1e3 * z.real, 1), round(1e3 * z.imag, 1)] for z in t] for t in trails],
    }


def _trail(center: complex, past: list[complex], least: float) -> list[complex]:
    """Return a center's latest places, as far back as one can follow them."""
    trail, length = [center], 0.0
    for place in past:
        move = abs(place - trail[-1])
        if move > _LONGEST_LEAP or length + move > _LONGEST_TRAIL:
            break
        if move >= least and len(trail) < _MOST_TRAIL_POINTS:  # false for NaN
            trail.append(place)
            length += move
    return trail if len(trail) > 1 else []


def _deviations(points: Matrix, centers: Matrix, rows: Placed) -> Vector:
    """Return each cluster's standard deviation along an axis, from its rows' mean distance."""
    owners, k = rows.nearest[~rows.strays], len(centers)
    distances = np.hypot(*(points[~rows.strays] - centers[owners]).T)
    means = np.bincount(owners, distances, k) / np.bincount(owners, minlength=k).clip(1)
    return np.where(means > 0, means, means.max() or 1e-3) / math.sqrt(math.pi / 2)


def _clarity(on: Projected, frame: Frame, rows: Placed, dots: Indices) -> float:
    """Return the share of the dots, strays aside, drawn nearest to their cluster's prototypes."""
    kept = dots[~rows.strays[dots]]
    if not len(kept):
        return 1.0
    nearest = KDTree(frame.place(on.prototypes)).query(frame.place(on.points[kept]))[1]
    return float((on.owners[nearest] == rows.nearest[kept]).mean())


def _thousandths(values: np.ndarray) -> Any:
    return (1000 * values).round(1).tolist()
