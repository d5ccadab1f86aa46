"""Questions about an engine's centers. None of them changes it."""

import math
from typing import NamedTuple

import numpy as np

from streamgc._core.checked import checked, pairwise
from streamgc._core.engine import Engine
from streamgc._core.geometry import blocks
from streamgc._core.kernels.nearest import LABELS_ONLY, distances_by_point
from streamgc._core.rows import Rows
from streamgc.arrays import MAX_MAGNITUDE, Indices, Matrix, Vector
from streamgc.losses.radial import RadialLoss


class Labelled(NamedTuple):
    """For each row: its nearest center's label and generation, and its outlier score."""

    cluster: Indices
    generation: Indices
    outlier_score: Vector


def predict(engine: Engine, rows: Rows) -> Indices:
    """Return each row's label, which is 0 before there are centers."""
    nearest = _nearest(engine, rows)
    return engine.clusters.prototype_labels[nearest] if engine.settings.automatic else nearest


def predict_unchecked(engine: Engine, rows: Matrix) -> Indices | None:
    """Like `predict`, under a verbatim geometry, or None if some cell may be unfit.

    A row's length or distance vouches for its cells, which spares a pass through memory.
    """
    geometry, centers = engine.geometry, engine.centers
    points = geometry.embed(rows)
    if geometry.spherical:
        fit = points.scales.min() > 1 / MAX_MAGNITUDE and points.scales.max() < MAX_MAGNITUDE
        nearest = geometry.nearest(centers, points, LABELS_ONLY).labels if fit else None
    else:
        labels, r, _ = geometry.nearest(centers, points, math.inf)
        nearest = labels if r.max() + np.abs(centers).max() < MAX_MAGNITUDE else None
    return None if nearest is None else engine.clusters.prototype_labels[nearest]


def distances(engine: Engine, rows: Rows) -> Matrix:
    """Return each row's distance to each cluster's nearest prototype, (n, k); at first 0."""
    geometry, clusters = engine.geometry, engine.clusters
    if not (engine.started or engine.given):
        return np.zeros((len(rows), len(clusters.labels)))
    points = geometry.embed(rows)
    if geometry.radial and not len(geometry.gaps(points)):
        table = distances_by_point(
            geometry.whiten(engine.centers), geometry.whitened_points(points)
        )
    else:
        table = np.ascontiguousarray(geometry.distances(engine.centers, points).T)
    if clusters.are_round:
        return table
    return np.minimum.reduceat(table, np.flatnonzero(np.diff(clusters.owners, prepend=-1)), axis=1)


def _nearest(engine: Engine, rows: Rows) -> Indices:
    if not (engine.started or engine.given):
        return np.zeros(len(rows), np.int64)
    geometry = engine.geometry
    return geometry.nearest(engine.centers, geometry.embed(rows), LABELS_ONLY).labels


def label(engine: Engine, rows: Rows, unknown: Rows | None = None) -> Labelled:
    """Label and score rows. While very few have been learned, no row is an outlier.

    `unknown` has the same rows with further features, in which centers are 0. They count in the
    score alone: rounding would let a large one decide the label.
    """
    if not engine.can_score:
        return _labelled(engine, _nearest(engine, rows), np.zeros(len(rows)))
    points = engine.geometry.embed(rows)
    nearest = engine.geometry.nearest(engine.centers, points, LABELS_ONLY).labels
    if unknown is not None and (engine.geometry.learns or not engine.geometry.whitened):
        engine = engine.draft()
        engine.grow(unknown.shape[1])
        points = engine.geometry.embed(unknown)
    assert engine.scorer is not None
    return _labelled(engine, nearest, engine.scorer.scores(engine.geometry, points))


def _labelled(engine: Engine, nearest: Indices, scores: Vector) -> Labelled:
    owners = engine.clusters.owners[nearest]
    return Labelled(engine.clusters.labels[owners], engine.clusters.generations[owners], scores)


def fit_to_centers(engine: Engine, rows: Rows) -> tuple[Indices, Vector]:
    """Return each row's nearest prototype, and its distance over that one's outlier radius.

    Beyond 1 a row is no part of its cluster. That says nothing of how new or rare the cluster is.
    """
    if not engine.can_score:
        return _nearest(engine, rows), np.zeros(len(rows))
    nearest, r, _ = engine.geometry.nearest(engine.centers, engine.geometry.embed(rows))
    return nearest, r / engine.radii.caps[nearest]


def cost(engine: Engine, rows: Rows, p: Vector) -> float:
    """Return J."""
    geometry = engine.geometry
    centers = engine.centers
    loss = engine.geometry.loss
    total = 0.0
    points = geometry.embed(rows)
    labels, r, _ = geometry.nearest(centers, points)
    if geometry.verbatim and isinstance(loss, RadialLoss):
        return float(p @ checked(loss, "phi", loss.phi(r), r.shape))
    cells = geometry.complete(points, centers, labels)
    for block in blocks(len(rows), centers.shape[1]):
        total += float(p[block] @ pairwise(loss, "f", centers[labels[block]], cells[block]))
    return total


def summary(engine: Engine, rows: Rows, p: Vector) -> tuple[Vector, Vector]:
    """Return each cluster's share of the weight, and the median distance of its ordinary rows."""
    k = len(engine.clusters.labels)
    if not p.any():
        return np.zeros(k), np.zeros(k)
    labels, r, _ = engine.geometry.nearest(engine.centers, engine.geometry.embed(rows))
    ordinary = np.flatnonzero((r <= engine.radii.caps[labels]) & (p > 0))
    labels = engine.clusters.owners[labels]
    order = ordinary[np.lexsort((r[ordinary], labels[ordinary]))]
    radii = np.zeros(k)
    for c, members in enumerate(np.split(order, np.searchsorted(labels[order], range(1, k)))):
        if len(members):
            running = np.cumsum(p[members])
            radii[c] = r[members[np.searchsorted(running, running[-1] / 2)]]
    return np.bincount(labels, p, k).astype(float), radii
