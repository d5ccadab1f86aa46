"""Follows clusters that move: draws the samples that `drift` judges, and sets the horizon."""

import math

import numpy as np

from streamgc._core import drift, searching
from streamgc._core.engine import Engine
from streamgc._core.radii import ENOUGH_ROWS, LEAST_ROWS, SAMPLE_ROWS, SURE, WIDER, median
from streamgc._core.schedule import CALM_WINDOWS
from streamgc._core.search.assignment import Assignment
from streamgc._core.window.window import Source


def follow(engine: Engine, source: Source) -> None:
    """Set the horizon by how far centers have moved, and note any that have left their cluster."""
    anchors, settings = engine.anchors, engine.settings
    if engine.filling and not engine.drifting:
        look_for_drift(engine, source, thorough=False)
        anchors = None
    if anchors is None:
        engine.anchor()
        return
    moves = engine.geometry.between(engine.centers, anchors.centers)
    elapsed = engine.n_rows - anchors.at
    if engine.drifting:
        rows = drift.adjusted(engine.horizon.rows, elapsed, moves, engine.shares[:-1], engine.radii)
        if rows:
            engine.look_back(rows)
        return
    if 2 * moves.max() > engine.radii.typical and look_for_drift(engine, source, thorough=False):
        return
    strayed = moves > anchors.caps
    if strayed.any() and settings.relocate and not settings.automatic:
        engine.renew(strayed)
    calm_for = engine.n_rows - engine.schedule.alarmed_at
    if min(elapsed, calm_for) >= CALM_WINDOWS * settings.window_size:
        engine.anchor()


def look_for_drift(engine: Engine, source: Source, thorough: bool) -> bool:
    """Shorten the horizon if clusters keep a course; return whether they do.

    Fast drift shows only among the newest rows, so a `thorough` look keeps halving its span.
    """
    if not engine.settings.tracks_drift:
        return False
    fewest = LEAST_ROWS * drift.STRETCHES * len(engine.clusters.labels)
    span = engine.n_counted
    looked_at = engine.schedule.looked_at
    # Many clusters take many rows to tell, so a second look waits for as many new ones.
    if span < fewest or (looked_at and engine.n_rows - looked_at < 2 * fewest - SAMPLE_ROWS):
        return False
    engine.schedule = engine.schedule._replace(looked_at=engine.n_rows)
    # A thorough look takes far longer than to see that nothing that it found could be followed.
    if thorough and _rows_wander(engine, source, span / 2):
        return False
    best = math.inf
    size = max(SAMPLE_ROWS, 2 * fewest)
    sample = None
    while span >= fewest:
        if sample is not None and len(sample.p) // 2 == span:  # it had every row
            sample = sample.take(np.arange(len(sample.p) - span, len(sample.p)))
            sample = sample._replace(p=sample.p / sample.p.sum())
        else:
            points, p = engine.points(engine.rows(source, size, span))
            if not len(p):
                break
            sample = Assignment.of(engine.geometry, engine.centers, points, p, engine.radii)
        best = min(best, _rows_for(engine, sample, span))
        span = span // 2 if thorough else 0
    found = best < engine.n_counted / 2 and not _rows_wander(engine, source, best)
    if found:
        engine.look_back(best)
    return found


def _rows_for(engine: Engine, sample: Assignment, span: int) -> float:
    """Return how many rows to go by, as judged by a sample of the last `span`."""
    geometry = engine.geometry
    points = sample.points
    owners = engine.clusters.owners
    members = (sample.first <= engine.radii.caps[sample.labels]).nonzero()[0]
    labels = owners[sample.labels]
    centers = engine.cluster_centers()
    shares = np.bincount(owners, engine.shares[:-1] if engine.filling else sample.shares()[:-1])
    # Shorter spans are more chances of a false alarm, and theirs would do more harm.
    # A long cluster's middle wanders mostly along one line, which more often looks like a course.
    sure = SURE + (span < engine.n_counted or not engine.clusters.are_round)
    travel = drift.travel(geometry, centers, points, labels, members, shares.astype(float), sure)
    if span <= SAMPLE_ROWS and not travel and len(centers) > 1:
        # Clusters that follow in each other's tracks hardly move within one center's rows, but all
        # rows do. Sorted rows move together too, but by many times their own spread.
        travel = drift.travel(geometry, centers[:1], points, 0 * labels, members, np.ones(1), sure)
        travel *= travel < WIDER
    return drift.rows_for(span, travel)


def _rows_wander(engine: Engine, source: Source, horizon: float) -> bool:
    """Whether the latest rows depend on each other too much for clusters to go by so few.

    A sensor's readings keep a course too, and to follow them would lose its other states.
    """
    if horizon < ENOUGH_ROWS * searching.stride(engine, source) ** 2:
        return True
    # Noise can hide that from the stride. Successive rows are then still far nearer than most.
    points, p = engine.points(engine.rows(source, ENOUGH_ROWS**2, ENOUGH_ROWS**2))
    cells = (
        Assignment.of(engine.geometry, engine.centers, points, p, engine.radii).filled().matrix()
    )
    steps = engine.geometry.between(cells[1:], cells[:-1])
    return len(steps) > 0 and WIDER * median(steps) < engine.radii.typical
