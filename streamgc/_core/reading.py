"""Questions about an engine's centers. None of them changes it."""

import copy
from typing import NamedTuple

import numpy as np

from streamgc._core.checked import pairwise
from streamgc._core.engine import Engine
from streamgc._core.space import blocks
from streamgc.arrays import Indices, Matrix, Vector


class Labelled(NamedTuple):
    """For each row: its nearest center, that center's generation, and its outlier score."""

    cluster: Indices
    generation: Indices
    outlier_score: Vector


def nearest(engine: Engine, rows: Matrix) -> tuple[Indices, Vector]:
    """Return each row's nearest center and the distance to it. Centers are 0 in extra columns."""
    if rows.shape[1] > engine.centers.shape[1]:
        engine = copy.copy(engine)
        engine.grow(rows.shape[1])
    labels, r, _ = engine.space.nearest(engine.centers, engine.space.embed(rows))
    return labels, r


def label(engine: Engine, rows: Matrix) -> Labelled:
    """Label and score rows. While very few have been learned, no row is an outlier."""
    if engine.started or engine.given:
        labels, r = nearest(engine, rows)
    else:
        labels, r = np.zeros(len(rows), np.int64), np.zeros(len(rows))
    scores = r / engine.spread.caps[labels] if engine.can_score else np.zeros(len(rows))
    return Labelled(labels, engine.identities.generations[labels], scores)


def cost(engine: Engine, rows: Matrix, p: Vector) -> float:
    """Return J."""
    space, centers, total = engine.space, engine.centers, 0.0
    points = space.embed(rows)
    labels = space.nearest(centers, points)[0]
    points = space.complete(points, centers, labels)
    for block in blocks(len(rows), centers.shape[1]):
        total += float(p[block] @ pairwise(space.loss, "f", centers[labels[block]], points[block]))
    return total


def summary(engine: Engine, rows: Matrix, p: Vector) -> tuple[Vector, Vector]:
    """Return each cluster's share of the weight, and the median distance of its ordinary rows."""
    k = len(engine.centers)
    labels, r = nearest(engine, rows)
    ordinary = np.flatnonzero((r <= engine.spread.caps[labels]) & (p > 0))
    order = ordinary[np.lexsort((r[ordinary], labels[ordinary]))]
    radii = np.zeros(k)
    for c, members in enumerate(np.split(order, np.searchsorted(labels[order], range(1, k)))):
        if len(members):
            running = np.cumsum(p[members])
            radii[c] = r[members[np.searchsorted(running, running[-1] / 2)]]
    return np.bincount(labels, p, k).astype(float), radii
