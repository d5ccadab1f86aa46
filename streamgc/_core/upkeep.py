"""A step on a batch, and all that is done around it."""

import math

import numpy as np

from streamgc._core import drift, searching, units
from streamgc._core.clusters import NEVER
from streamgc._core.engine import Engine
from streamgc._core.radii import ENOUGH_ROWS, LEAST_ROWS, SAMPLE_ROWS, measure
from streamgc._core.schedule import CALM_WINDOWS, NEW_SHARE, YOUNG_WINDOWS, Signs
from streamgc._core.window.window import Source
from streamgc.arrays import Indices


def seed(engine: Engine, source: Source) -> None:
    """Take units and first centers from the window, if any row has weight."""
    if engine.settings.scale:
        units.update_factors(engine, source)
    if searching.seed(engine, source):
        if engine.geometry.learns:
            units.update_matrix(engine, source)
        engine.started = True
        engine.schedule = engine.schedule._replace(searched_at=engine.n_rows)


def start(engine: Engine, source: Source) -> None:
    """Seed, and measure the radii."""
    seed(engine, source)
    if engine.started:
        review(engine, source)


def advance(engine: Engine, source: Source, n_new: int) -> None:
    """Take the step that follows `n_new` new rows, with any upkeep that is due."""
    settings = engine.settings
    engine.n_rows += n_new
    engine.n_steps += 1
    first = not engine.started
    if first:
        start(engine, source)
        if not engine.started:
            return
    elif (settings.scale or engine.geometry.learns) and units.update(engine, source):
        review(engine, source)
    totals = engine.totals(source, n_new)
    signs = engine.schedule.signs(totals)
    engine.shares = signs.shares
    if first:
        engine.schedule = engine.schedule._replace(shares=signs.shares)
        signs = Signs(signs.shares, unusual=False, loose=False)
    centers = engine.centers
    if signs.unusual or signs.loose:
        _answer(engine, source, signs, n_new)
    if _search_due(engine, n_new):
        _search(engine, source)
    if engine.centers is not centers:
        totals = engine.totals(source, n_new)
        engine.shares = engine.schedule.signs(totals).shares
    engine.descend(totals, guard=settings.relocate and settings.loss.robust)
    if settings.automatic:
        _end_faded(engine)
    if first:
        _finds_drift(engine, source, thorough=False)
    elif _review_due(engine, signs):
        review(engine, source)
        _follow_centers(engine, source)


def review(engine: Engine, source: Source) -> None:
    """Measure the radii."""
    points, p = engine.points(engine.rows(source, SAMPLE_ROWS))
    loose = 1.0
    if len(p):
        labels, r, _ = engine.geometry.nearest(engine.centers, points, math.inf)
        engine.set_radii(measure(engine.geometry, engine.centers, points, labels, r, engine.radii))
        loose = np.count_nonzero(r > engine.radii.core) / len(r)
    engine.schedule = engine.schedule._replace(reviewed_at=engine.n_rows, loose=loose)


def _answer(engine: Engine, source: Source, signs: Signs, n_new: int) -> None:
    """Look for drift first, since clusters that have moved on would pass for new ones."""
    if engine.n_rows >= engine.schedule.drift.due_at:
        found = _finds_drift(engine, source, thorough=True)
        least = engine.n_counted // ENOUGH_ROWS
        wait = engine.schedule.drift.after(engine.n_rows, found, least, engine.n_counted)
        engine.schedule = engine.schedule._replace(drift=wait)
        if found:
            return
    if not signs.unusual:
        return
    engine.schedule = engine.schedule._replace(shares=signs.shares, alarmed_at=engine.n_rows)
    size = min(max(n_new, SAMPLE_ROWS // 2), engine.n_counted // 2)
    if size and engine.settings.relocate and engine.n_rows >= engine.schedule.arrivals.due_at:
        centers = engine.centers
        searching.serve_arrivals(engine, source, size)
        wait = engine.schedule.arrivals.after(
            engine.n_rows, engine.centers is not centers, size // 2, engine.n_counted // 2
        )
        engine.schedule = engine.schedule._replace(arrivals=wait)


def _search_due(engine: Engine, n_new: int) -> bool:
    settings, schedule, n_rows = engine.settings, engine.schedule, engine.n_rows
    waited = n_rows - schedule.searched_at
    if (
        engine.filling
        and schedule.alarmed_at == n_rows
        and settings.relocate
        and not settings.automatic
    ):
        return waited >= SAMPLE_ROWS // 2  # sorted rows bring one cluster after another
    if settings.automatic and n_rows <= 2 * SAMPLE_ROWS and not engine.drifting:
        return waited * ENOUGH_ROWS >= n_rows  # among few rows, each one tells
    if waited < NEW_SHARE * engine.n_counted:
        return False
    if not settings.relocate:  # seeding goes on until there are enough rows for each center
        return not engine.given and n_rows - n_new < ENOUGH_ROWS * len(engine.centers)
    if engine.drifting:
        return waited >= SAMPLE_ROWS // 2
    if schedule.alarmed_at > schedule.searched_at:
        return True
    if n_rows <= YOUNG_WINDOWS * settings.window_size:
        return waited >= NEW_SHARE * n_rows
    return waited >= (CALM_WINDOWS if settings.automatic else YOUNG_WINDOWS) * settings.window_size


def _search(engine: Engine, source: Source) -> None:
    """Once a window has filled, steady labels are worth more than a slightly lower cost."""
    settings = engine.settings
    centers = engine.centers
    young = engine.n_rows <= YOUNG_WINDOWS * settings.window_size
    if not settings.automatic:
        if engine.schedule.searched_at < settings.window_size:
            searching.lower_cost(engine, source, searching.search_size(engine), 2)
        else:
            searching.serve_missed(engine, source)
    elif engine.drifting or _finds_drift(engine, source, thorough=True):
        # A horizon has enough rows to place drifting clusters, but too few to count them.
        searching.regroup(engine, source, drift.HORIZON_STEPS * engine.horizon.rows)
    elif young or not searching.seems_unchanged(engine, source):
        searching.regroup(engine, source, engine.n_counted)
    engine.schedule = engine.schedule._replace(searched_at=engine.n_rows, shares=engine.shares)
    if engine.centers is not centers:
        reviewed_at = engine.schedule.reviewed_at
        review(engine, source)
        engine.schedule = engine.schedule._replace(reviewed_at=reviewed_at)


def _review_due(engine: Engine, signs: Signs) -> bool:
    """Rows may fade long before they leave the window, so the wait is bounded in steps too."""
    schedule = engine.schedule
    waited = engine.n_rows - schedule.reviewed_at
    usual = min(engine.n_counted // 2, ENOUGH_ROWS * engine.interval)
    if signs.unusual and not engine.settings.relocate:  # new rows get no center, so δ must follow
        return True
    return waited >= usual and waited >= schedule.calm_rows(engine.n_rows, engine.n_counted) * (
        not engine.drifting
    )


def _follow_centers(engine: Engine, source: Source) -> None:
    """Set the horizon by how far centers have moved, and note any that have left their cluster."""
    anchors, settings = engine.anchors, engine.settings
    if engine.filling and not engine.drifting and _finds_drift(engine, source, thorough=False):
        return
    if anchors is None or (engine.filling and not engine.drifting):
        engine.anchor()
        return
    moves = engine.geometry.between(engine.centers, anchors.centers)
    elapsed = engine.n_rows - anchors.at
    if engine.drifting:
        wanted = drift.adjusted(
            engine.horizon.rows, elapsed, moves, engine.shares[:-1], engine.radii
        )
        if wanted:
            engine.look_back(wanted)
        return
    if 2 * moves.max() > engine.radii.typical and _finds_drift(engine, source, thorough=False):
        return
    strayed = moves > anchors.caps
    if strayed.any() and settings.relocate and not settings.automatic:
        engine.renew(strayed)
    if elapsed >= CALM_WINDOWS * settings.window_size:
        engine.anchor()


def _finds_drift(engine: Engine, source: Source, thorough: bool) -> bool:
    """Shorten the horizon if clusters keep a course. Fast drift shows only among the newest rows."""
    if not engine.settings.tracks_drift:
        return False
    geometry, owners = engine.geometry, engine.clusters.owners
    centers = engine.cluster_centers()
    fewest = LEAST_ROWS * drift.STRETCHES * len(centers)
    span = engine.n_counted
    best = math.inf
    while span >= fewest:
        points, p = engine.points(engine.rows(source, max(SAMPLE_ROWS, 2 * fewest), span))
        if not len(p):
            break
        nearest, r, _ = geometry.nearest(engine.centers, points, math.inf)
        labels = owners[nearest]
        if _stays_in_one(engine, labels):
            break
        members = np.flatnonzero(r <= engine.radii.caps[nearest])
        best = min(
            best, drift.rows_for(span, drift.travel(geometry, centers, points, labels, members))
        )
        span = span // drift.HORIZON_STEPS if thorough else 0
    if best < math.inf:  # rows that depend on the last wander, and so seem to keep a course
        best = max(best, ENOUGH_ROWS * searching.stride(engine, source) ** 2)
    found = best < engine.n_counted / 2
    if found:
        engine.look_back(best)
    return found


def _stays_in_one(engine: Engine, labels: Indices) -> bool:
    """Whether rows come from one cluster at a time. To follow it would lose the others."""
    return len(engine.clusters.labels) > 1 and np.count_nonzero(
        np.diff(labels)
    ) * ENOUGH_ROWS < len(labels)


def _end_faded(engine: Engine) -> None:
    """Remove the prototypes that have had next to no rows for long enough, unless that is all."""
    least = LEAST_ROWS / 2 / engine.n_counted
    if (
        min(engine.shares[:-1].tolist()) >= least
        and min(engine.clusters.missing_since.tolist()) == NEVER
    ):
        return
    engine.clusters = engine.clusters.noting_missing(engine.shares[:-1] < least, engine.n_rows)
    # A short horizon often lacks a small cluster by chance.
    overdue = engine.clusters.overdue(engine.n_rows, SAMPLE_ROWS // 2 * engine.drifting)
    if len(engine.clusters.labels) == engine.settings.n_clusters:  # they are in a birth's way
        overdue = engine.clusters.missing_since < NEVER
    if overdue.any() and not overdue.all():
        engine.regroup(engine.unchanged().keeping(~overdue))
