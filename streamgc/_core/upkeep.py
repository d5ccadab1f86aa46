"""A step on a batch, and when each kind of upkeep is done around it."""

import math

import numpy as np

from streamgc._core import following, rescoring, searching, units
from streamgc._core.clusters import NEVER
from streamgc._core.drift import HORIZON_STEPS
from streamgc._core.engine import Engine
from streamgc._core.radii import ENOUGH_ROWS, LEAST_ROWS, SAMPLE_ROWS, measure
from streamgc._core.rows import Points
from streamgc._core.schedule import CALM_WINDOWS, FEW_ROWS, NEW_SHARE, YOUNG_WINDOWS, Signs
from streamgc._core.window.window import Source
from streamgc.arrays import Indices

# The newest rows, among which a change is looked for.
_NEWEST = SAMPLE_ROWS // 2


def seed(engine: Engine, source: Source, preview: bool = False) -> None:
    """Take units and first centers from the window, if any row has weight."""
    engine.scaled_at = engine.n_rows
    if engine.scaling:
        units.update_factors(engine, source)
    if searching.seed(engine, source, preview):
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
    if settings.outlier_rate:
        rescoring.note_arrivals(engine, source, n_new)
    rescaled = False
    if first:
        start(engine, source)
        if not engine.started:
            return
    elif rescaled := units.update(engine, source):
        review(engine, source)
    totals = engine.totals(source, n_new)
    signs = engine.schedule.signs(totals)
    engine.shares = signs.shares
    if first:
        reviewed_at = 0 if engine.given else engine.n_rows  # given centers may be far off
        engine.schedule = engine.schedule._replace(shares=signs.shares, reviewed_at=reviewed_at)
        signs = Signs(signs.shares, unusual=False, loose=False)
    # New prototypes come before the step, or their rows would draw others away. Relocated centers
    # come after it, since the window's sums are kept through that, and serve only one step.
    if settings.automatic and _change_centers(engine, source, signs, n_new):
        totals = engine.totals(source, n_new)
        engine.shares = engine.schedule.signs(totals).shares
    engine.descend(totals, guard=settings.relocate and settings.loss.robust)
    _note_missing(engine)
    if not settings.automatic:
        _change_centers(engine, source, signs, n_new)
    if _review_due(engine, signs):
        review(engine, source)
        engine.schedule = engine.schedule._replace(reviewed_at=engine.n_rows)
        following.follow(engine, source)
    if rescaled or rescoring.is_due(engine):
        rescoring.renew(engine, source)


def review(engine: Engine, source: Source) -> None:
    """Measure the radii."""
    points, p = engine.points(engine.rows(source, SAMPLE_ROWS))
    if len(p):
        labels, r, _ = engine.geometry.nearest(engine.centers, points, math.inf)
        engine.set_radii(measure(engine.geometry, engine.centers, points, labels, r, engine.radii))
        loose = float(np.count_nonzero(r > engine.radii.core) / len(r))
        engine.schedule = engine.schedule._replace(loose=loose)


def _change_centers(engine: Engine, source: Source, signs: Signs, n_new: int) -> bool:
    """Answer any alarm, and search if that is due; return whether the centers have changed."""
    centers = engine.centers
    # Clusters that have moved on would pass for new ones, so drift is looked for first.
    if (signs.unusual or signs.loose) and not _finds_drift(engine, source, signs) and signs.unusual:
        engine.schedule = engine.schedule._replace(shares=signs.shares, alarmed_at=engine.n_rows)
        _serve_arrivals(engine, source, n_new)
    if _search_due(engine, n_new):
        _search(engine, source)
    return engine.centers is not centers


def _finds_drift(engine: Engine, source: Source, signs: Signs) -> bool:
    schedule, n_rows = engine.schedule, engine.n_rows
    births_due = engine.settings.automatic and signs.unusual and n_rows >= schedule.arrivals.due_at
    if not (births_due or n_rows >= schedule.drift.due_at):
        return False
    found = following.look_for_drift(engine, source, thorough=True)
    # In few dimensions a look often misses drift, so rows that lie loosely get one soon again.
    most = min(engine.n_counted // 2, SAMPLE_ROWS if signs.loose else NEVER)
    engine.schedule = engine.schedule._replace(
        drift=schedule.drift.after(n_rows, found, min(_NEWEST, most), most)
    )
    return found


def _serve_arrivals(engine: Engine, source: Source, n_new: int) -> None:
    backoff = engine.schedule.arrivals
    size = min(max(n_new, _NEWEST), engine.n_counted // 2)
    if size and engine.settings.relocate and engine.n_rows >= backoff.due_at:
        centers = engine.centers
        searching.serve_arrivals(engine, source, size)
        served = engine.centers is not centers
        backoff = backoff.after(engine.n_rows, served, size // 2, engine.n_counted // 2)
        engine.schedule = engine.schedule._replace(arrivals=backoff)


def _search_due(engine: Engine, n_new: int) -> bool:
    settings, schedule, n_rows = engine.settings, engine.schedule, engine.n_rows
    waited = n_rows - schedule.searched_at
    mostly_new = waited >= NEW_SHARE * engine.n_counted
    if not settings.relocate:  # seeding goes on until there are enough rows for each center
        seeding = not engine.given and n_rows - n_new < ENOUGH_ROWS * len(engine.centers)
        return seeding and mostly_new
    if engine.drifting:
        return mostly_new and waited >= _NEWEST
    if settings.automatic and n_rows <= FEW_ROWS:
        return waited * ENOUGH_ROWS >= n_rows
    if settings.automatic and n_rows <= CALM_WINDOWS * settings.window_size:
        return mostly_new
    if schedule.alarmed_at > schedule.searched_at:  # sorted rows bring one cluster after another
        # A search costs more with more centers, and so waits for a few new rows for each.
        worthwhile = waited >= min(ENOUGH_ROWS * len(engine.centers), n_rows / 2)
        return worthwhile and (mostly_new or (engine.filling and waited >= _NEWEST))
    if n_rows <= YOUNG_WINDOWS * settings.window_size:
        return waited >= (NEW_SHARE if settings.automatic else 1 / 2) * n_rows
    return waited >= (CALM_WINDOWS if settings.automatic else YOUNG_WINDOWS) * settings.window_size


def _search(engine: Engine, source: Source) -> None:
    """Once a window has filled, steady labels are worth more than a slightly lower cost."""
    settings = engine.settings
    centers = engine.centers
    young = engine.n_rows <= YOUNG_WINDOWS * settings.window_size
    if not settings.automatic:
        if engine.schedule.searched_at < settings.window_size:
            searching.swap(engine, source, np.arange(len(centers)))
        elif (free := _free_centers(engine, source)) is not None:
            searching.swap(engine, source, free)
        else:
            searching.serve_missed(engine, source)
    elif engine.drifting or young or not searching.seems_unchanged(engine, source):
        back = engine.n_counted
        if engine.drifting or following.look_for_drift(engine, source, thorough=True):
            # A horizon has enough rows to place drifting clusters, but too few to count them.
            # More are smeared, by how much is unknown, so surveys vary how far back they look.
            back = (HORIZON_STEPS if engine.n_rows // _NEWEST % 2 else 2) * engine.horizon.rows
        searching.regroup(engine, source, back)
    engine.schedule = engine.schedule._replace(searched_at=engine.n_rows, shares=engine.shares)
    if engine.centers is not centers:
        review(engine, source)


def _free_centers(engine: Engine, source: Source) -> Indices | None:
    """Return the centers that may move, if any of them is idle.

    One whose cluster stood apart and has gone waits for it, unless it is needed; but not for ever.
    """
    idle_for = engine.n_rows - engine.clusters.missing_since
    idle = idle_for >= 0
    if idle.all() or not idle.any():
        return None
    apart = engine.geometry.nearest(engine.centers[~idle], Points(engine.centers)).first
    patient = idle_for < YOUNG_WINDOWS * engine.settings.window_size
    waiting = (apart > engine.radii.radius) & patient
    if waiting[idle].all() and not engine.drifting:  # a horizon has too few rows to count by
        needed = searching.count_clusters(engine, source) - np.count_nonzero(~waiting)
        longest_first = np.argsort(-idle_for * waiting, kind="stable")
        waiting[longest_first[: max(needed, 0)]] = False
    return np.flatnonzero(~waiting) if (idle & ~waiting).any() else None


def _review_due(engine: Engine, signs: Signs) -> bool:
    """Rows may fade long before they leave the window, so the wait is bounded in steps too."""
    if signs.unusual and not engine.settings.relocate:  # new rows get no center, so δ must follow
        return True
    waited = engine.n_rows - engine.schedule.reviewed_at
    if waited < min(engine.n_counted // 2, ENOUGH_ROWS * engine.interval):
        return False
    return engine.drifting or waited >= engine.schedule.calm_rows(engine.n_rows, engine.n_counted)


def _note_missing(engine: Engine) -> None:
    """With no k given, prototypes end once they have had next to no rows for long enough."""
    least = LEAST_ROWS / 2 / engine.n_counted
    none_were_missing = min(engine.clusters.missing_since.tolist()) == NEVER
    if none_were_missing and min(engine.shares[:-1].tolist()) >= least:
        return
    engine.clusters = engine.clusters.noting_missing(engine.shares[:-1] < least, engine.n_rows)
    if not engine.settings.automatic:
        idle_for = engine.n_rows - engine.clusters.missing_since
        if ((idle_for >= 0) & (idle_for < engine.settings.window_size)).any():  # it may be needed
            engine.schedule = engine.schedule._replace(alarmed_at=engine.n_rows)
        return
    # A short horizon often lacks a small cluster by chance.
    overdue = engine.clusters.overdue(engine.n_rows, _NEWEST * engine.drifting)
    if len(engine.clusters.labels) == engine.settings.n_clusters:  # they are in a birth's way
        overdue = engine.clusters.missing_since < NEVER
    if overdue.any() and not overdue.all():
        engine.regroup(engine.unchanged().keeping(~overdue))
