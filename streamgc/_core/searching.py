"""Draws the samples that `search` works on, and hands what it finds to the engine."""

import numpy as np

from streamgc._core.engine import Engine
from streamgc._core.radii import ENOUGH_ROWS, LEAST_ROWS, SAMPLE_ROWS, Radii
from streamgc._core.rows import join, pick
from streamgc._core.schedule import CALM_WINDOWS, FEW_ROWS
from streamgc._core.search import candidates, independence, relocation, seeding, survey
from streamgc._core.search.assignment import Assignment
from streamgc._core.search.baseline import Baseline
from streamgc._core.search.candidates import Candidates
from streamgc._core.search.groups import find_groups
from streamgc._core.search.matching import NONE
from streamgc._core.window.window import Sample, Source
from streamgc.arrays import Indices, Mask

# A survey compares every two of this many rows. A loss that is not radial is not compiled, and gets
# fewer.
_SURVEY_ROWS = 4096


def seed(engine: Engine, source: Source, preview: bool = False) -> bool:
    """Choose first centers unless they are given; return whether there were rows.

    With no k given, a `preview` of a handful of rows has one cluster.
    """
    points, p = engine.points(engine.rows(source, search_size(engine)))
    if not len(p):
        return False
    if not engine.given:
        engine.centers = seeding.seed(
            engine.geometry, points, p, len(engine.centers), engine.chance()
        )
    if engine.settings.automatic and not (preview and len(p) < 2 * LEAST_ROWS):
        regroup(engine, source, engine.n_counted, first=not engine.given)
    return True


def regroup(engine: Engine, source: Source, back: int, first: bool = False) -> None:
    """Survey the last rows, and adopt their clusters if those are better."""
    drawn = engine.rows(source, _survey_size(engine), back)
    if not len(drawn.weights):
        return
    settings = engine.settings
    is_old = engine.schedule.searched_at >= CALM_WINDOWS * settings.window_size
    found = survey.survey(
        _independent(engine, drawn),
        engine.clusters.owners,
        settings.granularity,
        first=first,
        smeared=engine.drifting and engine.clusters.are_round,
        settled=is_old and not engine.drifting,
        young=engine.n_rows <= FEW_ROWS and not engine.drifting,
    )
    if found is not None:
        regrouping, radii = found
        engine.set_radii(radii._replace(caps=engine.radii.caps))
        engine.regroup(regrouping)
    if not engine.filling:
        points, _ = engine.points(drawn)
        engine.baseline = Baseline.of(engine.geometry, engine.centers, engine.radii, points)


def seems_unchanged(engine: Engine, source: Source) -> bool:
    """Whether rows lie as at the last survey, with no small cluster among the outliers."""
    drawn = engine.rows(source, _survey_size(engine))
    if engine.baseline is None or not len(drawn.weights):
        return False
    sample = _assigned(engine, drawn, engine.radii)
    if not engine.baseline.fits(engine.geometry, sample.points):
        return False
    outliers = np.flatnonzero(sample.first > sample.radii.caps[sample.labels])
    if len(outliers) < 2 * ENOUGH_ROWS:
        return True
    rest = sample.take(outliers)
    found = candidates.propose(rest, engine.chance())
    return not (
        np.count_nonzero(found.distances < engine.radii.radius, axis=1) >= 2 * ENOUGH_ROWS
    ).any()


def count_clusters(engine: Engine, source: Source) -> int:
    """Return how many clusters the window plainly has."""
    drawn = engine.rows(source, search_size(engine))
    if not len(drawn.weights):
        return 0
    points = _independent(engine, drawn).filled()
    together = np.zeros(len(points), np.int64)
    return int(find_groups(engine.geometry, points, together, settled=True).labels.max()) + 1


def lower_cost(engine: Engine, source: Source, size: int, rounds: int) -> None:
    """Relocate and settle centers, for as long as that pays."""
    points, p = engine.points(engine.rows(source, size))
    chance = engine.chance()
    for _ in range(rounds if len(p) else 0):
        sample = Assignment.of(engine.geometry, engine.centers, points, p)
        if (found := relocation.lower_cost(sample, chance)) is None:
            break
        engine.set_radii(sample.radii)
        engine.relocate(found)


def swap(engine: Engine, source: Source, free: Indices) -> None:
    """Move those of the `free` centers that do least to where they do more."""
    points, p = engine.points(engine.rows(source, search_size(engine)))
    if len(p):
        sample = Assignment.of(engine.geometry, engine.centers[free], points, p)
        if (found := relocation.swap(sample, engine.chance())) is not None:
            caps = np.full(len(engine.centers), sample.radii.cap)
            caps[free] = sample.radii.caps
            engine.set_radii(sample.radii._replace(caps=caps))
            engine.relocate(found.among(engine.centers, free))


def serve_missed(engine: Engine, source: Source) -> None:
    """Give spare centers to any clusters of the window that have none."""
    drawn = engine.rows(source, search_size(engine))
    if len(drawn.weights):
        sample = _assigned(engine, drawn, engine.radii)
        found = _large(candidates.propose(sample, engine.chance()))
        found = found.take(candidates.are_separate(sample, found))
        _use_spare(engine, source, sample, found, engine.n_counted / len(sample.p))


def serve_arrivals(engine: Engine, source: Source, size: int) -> None:
    """Give centers to clusters among the newest rows, before those can draw another's away."""
    old = engine.rows(source, size, until=size)
    new = engine.rows(source, size, size)
    if not (len(old.weights) and len(new.weights)):
        return
    both = Sample(
        join([old.rows, new.rows], new.rows.shape[1]), np.append(old.weights, new.weights)
    )
    first = len(old.weights)
    if engine.settings.automatic:
        kept = independence.distinct(both)
        both = Sample(pick(both.rows, kept), both.weights[kept])
        first = int(kept.searchsorted(first))
    sample = _assigned(engine, both, engine.radii)
    found = _large(candidates.propose(sample, engine.chance(), first))
    wanted = candidates.are_new(sample, found, first)
    if not engine.settings.automatic:
        wanted[~wanted] = candidates.are_separate(sample, found.take(~wanted))
        _use_spare(engine, source, sample, found.take(wanted), 1.0)
        return
    found = found.take(wanted)
    if len(found.places):
        found = _large(candidates.without_variants(sample, found), stride(engine, source))
    if count := len(found.places):
        caps = np.full(count, engine.radii.cap)
        engine.regroup(
            engine.unchanged().adding(
                found.places, found.members @ sample.p, caps, np.arange(count), np.full(count, NONE)
            )
        )


def stride(engine: Engine, source: Source) -> int:
    """Return how many of the latest rows are worth one independent row."""
    size = 2 * SAMPLE_ROWS
    return independence.stride(engine.geometry, engine.rows(source, size, size).rows)


def search_size(engine: Engine) -> int:
    """Among thousands of features a cluster saves little of its rows' cost, so more are needed."""
    k, d = engine.centers.shape
    return max(2 * SAMPLE_ROWS, ENOUGH_ROWS * k, min(d, _SURVEY_ROWS))


def _survey_size(engine: Engine) -> int:
    return _SURVEY_ROWS if engine.geometry.radial else 2 * SAMPLE_ROWS


def _assigned(engine: Engine, sample: Sample, radii: Radii | None) -> Assignment:
    return Assignment.of(engine.geometry, engine.centers, *engine.points(sample), radii)


def _independent(engine: Engine, drawn: Sample) -> Assignment:
    rng = np.random.default_rng([engine.settings.seed, engine.n_steps])
    sample = independence.independent(engine.geometry, drawn, rng)
    return _assigned(engine, sample, engine.radii if engine.started else None)


def _large(found: Candidates, points_each: float = 1.0) -> Candidates:
    """Keep the candidates that have enough independent rows, each of which is worth some points."""
    return found.take(found.members.sum(axis=1) > ENOUGH_ROWS // 2 * max(points_each, 1.0))


def _use_spare(
    engine: Engine, source: Source, sample: Assignment, found: Candidates, rows_each: float
) -> None:
    every = stride(engine, source) if len(found.places) else 1
    found = _large(found, every / rows_each)
    if not len(found.places):
        return
    weights = engine.shares[:-1]
    span = min(SAMPLE_ROWS * every, max(engine.n_counted // 2, 1))
    busy = np.zeros(len(weights), bool) if engine.filling else _busy(engine, source, span)
    forgetting = engine.settings.tracks_drift and not engine.filling
    swap = relocation.use_spare(
        sample, found, weights * busy if forgetting else weights, busy, engine.n_counted
    )
    if swap is None:
        return
    if forgetting and (weights * ~busy)[swap.moved].sum() * SAMPLE_ROWS > ENOUGH_ROWS:
        # The rows of the clusters that have been let go would draw other centers to them.
        engine.horizon = engine.horizon._replace(
            since=max(engine.n_rows - span, engine.horizon.since)
        )
    engine.relocate(swap)


def _busy(engine: Engine, source: Source, span: int) -> Mask:
    """Return the centers that have had rows among the last few."""
    latest = _assigned(engine, engine.rows(source, SAMPLE_ROWS, span), engine.radii)
    radii = engine.radii
    own = latest.first <= radii.caps[latest.labels] * (radii.radius / radii.cap)
    shares = np.bincount(latest.labels[own], latest.p[own], len(engine.centers))
    return np.asarray(ENOUGH_ROWS * shares > engine.shares[:-1])
