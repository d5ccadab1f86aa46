"""Keeps an engine's units and learned matrix up to date. Both change every distance."""

import numpy as np

from streamgc._core import metric
from streamgc._core.engine import Engine
from streamgc._core.kernels import threads
from streamgc._core.radii import SAMPLE_ROWS
from streamgc._core.rows import dense
from streamgc._core.scaling import awake, rescale
from streamgc._core.schedule import NEW_SHARE
from streamgc._core.window.window import Source


def update(engine: Engine, source: Source) -> bool:
    """Do what is due; return whether distances have changed."""
    changed = not engine.scaled_at  # as it is once features or their units have been chosen anew
    if not (changed or ((engine.scaling or engine.geometry.learns) and _due(engine, source))):
        return False
    if engine.scaling:
        changed |= update_factors(engine, source)
    if engine.geometry.learns:
        update_matrix(engine, source)
    engine.scaled_at = engine.n_rows
    return changed or engine.geometry.learns


def _due(engine: Engine, source: Source) -> bool:
    """They are checked as the window doubles or is renewed, and when a feature wakes up."""
    wait = max(
        engine.settings.window_size,
        engine.schedule.calm_rows(engine.n_rows, engine.settings.window_size),
    )
    # A matrix has d² entries, so it gains from every row until its sample is full.
    if engine.geometry.learns and engine.scaled_at < min(metric.MATRIX_ROWS, wait):
        wait = int(NEW_SHARE * engine.scaled_at)
    if engine.n_rows - engine.scaled_at >= min(engine.scaled_at, wait):
        return True
    if not np.count_nonzero(engine.unscaled):
        return False
    rows = dense(source.sample(SAMPLE_ROWS, engine.n_steps).rows)
    return len(rows) > 0 and awake(np.asarray(rows[:, engine.unscaled], float))


def update_factors(engine: Engine, source: Source) -> bool:
    """Measure each feature's unit; return whether any changed."""
    rows = dense(source.sample(2 * SAMPLE_ROWS, engine.n_steps).rows)
    old = engine.geometry
    settled = engine.started and engine.scaled_at >= engine.settings.window_size
    engine.scaled_at = engine.n_rows
    if not len(rows):
        return False
    if old.knees.any():
        rows = old.relaid(np.ones(len(old.knees)), old.knees, old.layout).embed(rows).matrix()
    factors, unscaled = rescale(rows, old.factors, engine.unscaled, settled)
    factors = np.where(engine.fixed > 0, engine.fixed, factors)
    engine.unscaled = unscaled & (engine.fixed == 0)
    if np.array_equal(factors, old.factors):
        return False
    engine.set_units(factors, old.knees)
    return True


def update_matrix(engine: Engine, source: Source) -> None:
    """Learn the matrix again. Until labels are established, centers may go too."""
    threads.without_blas_threads(lambda: _update_matrix(engine, source))


def _update_matrix(engine: Engine, source: Source) -> None:
    points, p = engine.points(engine.rows(source, metric.MATRIX_ROWS))
    settings = engine.settings
    seeded = not (engine.started or engine.given)
    engine.scaled_at = engine.n_rows
    if not len(p):
        return
    geometry, centers = metric.learn(engine.geometry, engine.centers, points, p)
    young = settings.relocate and not settings.automatic and engine.filling
    if seeded or young:
        geometry, found = metric.restart(geometry, centers, points, p, engine.chance())
        if seeded:
            engine.centers = centers if found is None else found.centers
        else:
            engine.relocate(found)
    engine.geometry = geometry
