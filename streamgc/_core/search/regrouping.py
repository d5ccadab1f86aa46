"""Finds how many clusters there are: which are born, and which split, merge or end."""

import math
from random import Random
from typing import Any, NamedTuple

import numpy as np

from streamgc._core.kernels.compilation import kernel
from streamgc._core.kernels.nearest import LABELS_ONLY, as_squares
from streamgc._core.radii import ENOUGH_ROWS, LEAST_ROWS, MAD_TO_DEVIATION, reach_of_nearest
from streamgc._core.rows import Points
from streamgc._core.search import births, rounding
from streamgc._core.search.appraisal import Appraisal
from streamgc._core.search.grain import is_too_coarse
from streamgc._core.search.holding import readings
from streamgc._core.search.joining import join_cells
from streamgc._core.search.matching import Regrouping, matched
from streamgc._core.search.valleys import NONE, Yardstick
from streamgc.arrays import Indices, Matrix, Vector

# A survey cuts its sample into this many cells, and two more for each cluster,
_CELLS = 64
# but leaves this many points for each.
_CELL_ROWS = 6
# Where those cells prove to hold several clusters each, it cuts this many in place of the first.
_FINE_CELLS = 256
# If points' distances from their centers vary by under this share, as in many dimensions, a center
# is nearer to them all than any point is. It then sits out the first move, or no cell would grow.
# Embeddings vary more, and their topics would be cut into subtopics.
_SHELL = 1 / 16


class _Cut(NamedTuple):
    """A sample in cells.

    Attributes
    ----------
    cells, owners
        Each point's cell, or NONE, and its present cluster, or k for an outlier.
    homes
        The cluster that each cell is part of, or NONE.
    squares, apart
        As `join_cells` takes them; the first has the points in `order`.
    """

    middles: Matrix
    cells: Indices
    owners: Indices
    homes: Indices
    order: Indices
    squares: Any
    apart: Matrix


def survey(
    sample: Appraisal, rng: Random, granularity: float, fresh: bool = False, cautious: bool = False
) -> Regrouping:
    """Group a sample afresh, and match the groups to the centers, unless those are `fresh` too."""
    if spread := rounding.spread(sample, rng):
        sample = Appraisal(sample.geometry, sample.centers, spread[0], sample.p)
    geometry, points, k, n = sample.geometry, sample.points, len(sample.centers), len(sample.p)
    cut = _cut(sample, rng, _CELLS, fresh, cautious)
    spare_rows = n >= 3 * _CELL_ROWS * len(cut.homes)
    if spare_rows and is_too_coarse(sample, cut.squares, cut.apart, cut.homes):
        cut = _cut(sample, rng, _FINE_CELLS, fresh, cautious)
    middles, members, m = cut.middles, np.flatnonzero(cut.cells != NONE), len(cut.homes)
    labels, owners = cut.cells[members], cut.owners[members]
    roots, noise = join_cells(
        cut.squares,
        cut.apart,
        cut.cells[cut.order],
        np.full(m, NONE) if fresh else cut.homes,
        0,
        _yardstick(sample, points, granularity, cautious),
    )

    heads = np.flatnonzero(roots == np.arange(m))
    groups, g = np.where(roots == NONE, NONE, heads.searchsorted(roots)), len(heads)
    if not g:
        return Regrouping(
            sample.centers[:1],
            np.array([NONE if fresh else 0]),
            np.full(1, NONE),
            np.zeros(k, np.int64),
            np.ones(1),
        )
    on_noise = np.bincount(owners[noise[labels]], minlength=k + 1) >= 2 * ENOUGH_ROWS
    labels = groups[labels]
    counted = labels != NONE
    members, labels = members[counted], labels[counted]
    centers = geometry.recenter(middles[heads], points, sample.p, labels, members)
    shares = np.bincount(labels, sample.p[members], g).astype(float)
    if fresh:
        first = np.full(g, n)
        np.minimum.at(first, labels, members)
        order = np.argsort(first)
        return Regrouping(
            centers[order], np.full(g, NONE), np.full(g, NONE), np.full(k, NONE), shares[order]
        )
    overlap = np.bincount(labels * (k + 1) + owners[counted], minlength=g * (k + 1)).reshape(
        g, k + 1
    )
    return matched(sample, centers, shares, overlap, on_noise)


def _cut(sample: Appraisal, rng: Random, n_cells: int, fresh: bool, cautious: bool) -> _Cut:
    geometry, points, k, n = sample.geometry, sample.points, len(sample.centers), len(sample.p)
    inner = sample.first <= sample.radii.caps[sample.labels]
    count = min(n_cells + k, n // _CELL_ROWS - k, births.TABLE_CELLS // n - k)
    drawn = births.draw(sample, rng, max(count, 1), inner, _CELL_ROWS)
    places, homes = (
        [sample.centers, sample.places(drawn)],
        np.append(np.arange(k), sample.labels[drawn]),
    )
    owners, labels = np.where(inner, sample.labels, k), np.full(n, NONE)
    if n - np.count_nonzero(inner) >= ENOUGH_ROWS:
        outer = np.flatnonzero(~inner)
        new, theirs = _outlying_cells(sample.take(outer), rng, n, cautious)
        labels[outer] = np.where(theirs < 0, NONE, len(homes) + theirs)
        places.append(new)
    middles, cells, m = np.concatenate(places), labels, sum(map(len, places))
    members, found = np.flatnonzero(inner | (cells != NONE)), homes
    homes = np.append(homes, np.full(m - len(homes), NONE))
    in_shells = not fresh and _lie_in_shells(sample.labels[inner], sample.first[inner])
    for move in range(1, births.MOVES + 1):
        first = k if in_shells and move == 1 else 0
        labels = first + geometry.nearest(middles[first : len(found)], points, LABELS_ONLY).labels
        # No cell takes points from another cluster.
        labels = labels if fresh else np.where(found[labels] == owners, labels, owners)
        cells = np.where(inner, labels, cells)
        middles = geometry.recenter(
            middles, points, sample.p, cells[members], members, inside=move == births.MOVES
        )
    order = np.argsort(sample.labels.astype(np.int16), kind="stable")  # 16 bits sort in one pass
    squares = geometry.squares(middles, points, order, sample.radii.radius)
    apart = geometry.distances(middles, Points(middles))
    return _Cut(middles, cells, owners, homes, order, squares, apart)


def _lie_in_shells(labels: Indices, r: Vector) -> bool:
    """Each cluster goes by its own mean distance, since one that is two is wider than the rest."""
    means = np.bincount(labels, r)[labels] / np.bincount(labels)[labels]
    return bool(math.sqrt(math.pi / 2) * np.abs(r - means).sum() < _SHELL * r.sum())


def _outlying_cells(
    outliers: Appraisal, rng: Random, n: int, cautious: bool
) -> tuple[Matrix, Indices]:
    """Return cells for the `outliers` among n points, and each one's cell, or −1."""
    born = births.propose(outliers, rng)
    # Cells with a good part of the points may each hold many small clusters.
    if not (cautious or 16 * np.count_nonzero(born.owners >= 0) > n):
        return born.places, born.owners
    places, owners = births.huddles(outliers, rng)
    owners = np.where(owners < 0, born.owners, len(born.places) + owners)
    return np.concatenate([born.places, places]), owners


def _yardstick(sample: Appraisal, others: Points, granularity: float, cautious: bool) -> Yardstick:
    """Measure the distances between a few of the sample's points and some `others`."""
    geometry, n = sample.geometry, len(sample.p)
    few, some = (
        np.arange(0, n, n // 32 + 1),
        np.arange(len(others) - 1, -1, -(len(others) // 128 + 1)),
    )
    places = geometry.complete(sample.points.take(few), sample.centers, sample.labels[few])
    middle, deviation = _spread(np.sort(geometry.distances(places, others.take(some)), None))
    radii = sample.radii
    lengths = radii.radius, radii.typical, max(radii.core, radii.typical), radii.cap, sample.reach
    return Yardstick(*lengths, middle, deviation, granularity, cautious)


@kernel
def _spread(ascending: Vector) -> tuple[float, float]:
    """Return the median of some distances, and their robust standard deviation."""
    n = len(ascending)
    middle, shortfall = ascending[n // 2], 0.0
    # Most pairs of short texts share no word and are equally far apart, so that their MAD is 0.
    # Twice the mean shortfall is not, and for a normal spread it is a little under the other.
    for i in range(n // 2):
        shortfall += min(middle - ascending[i], middle / 4)
    mad = reach_of_nearest(ascending, n, n // 2)
    return middle, max(MAD_TO_DEVIATION * mad, 2 * shortfall / n)


def greet(
    newest: Appraisal, older: Points, rng: Random, granularity: float, cautious: bool
) -> Regrouping | None:
    """Find clusters that have begun among the `newest` rows. `older` ones may fill a valley."""
    geometry, k = newest.geometry, len(newest.centers)
    if len((held := readings(newest.points, newest.p))[1]) < len(newest.p):
        newest = Appraisal(geometry, newest.centers, *held, newest.radii)
        older, _ = readings(older, np.ones(len(older)))
    if spread := rounding.spread(newest, rng, older):
        newest, older = (
            Appraisal(geometry, newest.centers, spread[0], newest.p, newest.radii),
            spread[1],
        )
    drawn = births.draw(newest, rng, len(newest.p) // LEAST_ROWS + 1)
    places = newest.places(drawn)
    # In many dimensions a row keeps its own place, so a cluster with many would fall to pieces.
    alike = np.minimum(newest.first[drawn], math.sqrt(2) * newest.radii.typical)
    places = places[~np.triu(geometry.distances(places, Points(places)) < alike, 1).any(axis=0)]
    # The places compete for rows, or one of them would win all that have no center.
    for _ in range(births.MOVES):
        labels, r, _ = geometry.nearest(places, newest.points, np.inf)
        members = np.flatnonzero(r < np.minimum(newest.first, newest.limit))
        places = geometry.recenter(places, newest.points, newest.p, labels[members], members)
    hopeful = np.flatnonzero(np.bincount(labels[members], minlength=len(places)) > 1)
    if not len(hopeful):
        return None
    # Only the centers nearest to a birth have a say.
    apart = geometry.distances(places[hopeful], Points(newest.centers))
    near = np.flatnonzero(np.bincount(np.argsort(apart, axis=1)[:, :2].ravel()))
    cell_of, cells = np.full(len(places), NONE), np.full(len(newest.p), NONE)
    cell_of[hopeful] = len(near) + np.arange(len(hopeful))
    cells[members] = cell_of[labels[members]]
    members = np.flatnonzero(cells != NONE)
    shrink = max(1 - newest.radii.typical**2 / 2, 0.0) if geometry.spherical else 1.0
    middles = np.concatenate([shrink * newest.centers[near], places[hopeful]])
    middles = geometry.recenter(
        middles, newest.points, newest.p, cells[members], members, inside=True
    )
    distances = [geometry.distances(middles, p) for p in (newest.points, older)]
    everyone = np.append(cells, np.full(len(older), NONE))
    roots, _ = join_cells(
        as_squares(np.concatenate(distances, 1), np.arange(len(everyone)), newest.radii.radius),
        geometry.distances(middles, Points(middles)),
        everyone,
        np.full(len(middles), NONE),
        len(near),
        _yardstick(newest, older, granularity, cautious),
    )
    heads = np.flatnonzero(roots == np.arange(len(roots)))[len(near) :]
    if not len(heads):
        return None
    members = members[roots[cells[members]] >= 0]
    labels = heads.searchsorted(roots[cells[members]])
    places = geometry.recenter(middles[heads], newest.points, newest.p, labels, members)
    none = np.full(k + len(heads), NONE)
    return Regrouping(
        np.concatenate([newest.centers, places]),
        np.append(np.arange(k), none[k:]),
        none,
        none[:k],
        np.append(np.zeros(k), np.bincount(labels, newest.p[members])),
    )
