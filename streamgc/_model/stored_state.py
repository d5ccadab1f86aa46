"""A state as named numbers and arrays, and back. These names are part of the stored format."""

import math
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from streamgc._core import metric, rescoring
from streamgc._core.clusters import NEVER, Anchors, Clusters
from streamgc._core.drift import Horizon
from streamgc._core.engine import Engine
from streamgc._core.geometry import Geometry
from streamgc._core.history import KINDS, History
from streamgc._core.radii import Radii
from streamgc._core.rows import Batch, SparseRows
from streamgc._core.schedule import Backoff, Schedule
from streamgc._core.scoring.score import Normal
from streamgc._core.scoring.scorer import Deferred, Scorer
from streamgc._core.search.baseline import N_EDGES, Baseline
from streamgc._core.settings import Settings
from streamgc._core.window import running
from streamgc._core.window.ageing import Clock
from streamgc._core.window.ring import get, put
from streamgc._core.window.tracking import GeneralBounds, RadialSums, Tracker
from streamgc._core.window.window import Window
from streamgc._model import stores, waiting
from streamgc._model.categories import Level
from streamgc._model.features import Features
from streamgc._model.saved import Arrays, Saved, export_rows
from streamgc._model.state import State, new_window
from streamgc._model.tables import Listed
from streamgc._model.timeline import WITNESSES, Timeline
from streamgc.arrays import MAX_MAGNITUDE

# A center may overshoot the largest row, with a step near 2/L.
_CENTER_LIMIT = 8 * MAX_MAGNITUDE
_MASS_LIMIT = 2.0**64


def export(state: State) -> tuple[list[Hashable], dict[str, np.ndarray]]:
    """Return the names, and all else as new float and int64 arrays; a number has shape ().

    Each holds the attribute beside it, which its own class describes. Without `cache.*`, the next
    step reassigns every row. `centers` may lack features that only waiting rows have.
    """
    engine, window = state.engine, state.window
    assert isinstance(window, Window)
    features, waited = waiting.assemble(state.waiting, state.features)
    weights, times = waited.columns(engine.n_rows)
    held = window.contents()
    arrays: dict[str, Any] = {
        "seed": np.uint64(engine.settings.seed).astype(np.int64),
        "started": int(engine.started),
        "relocated": engine.relocated,
        "n_rows": engine.n_rows,
        "n_steps": engine.n_steps,
        "features": [
            features.span,
            features.pinned,
            features.kept,
            features.unnamed,
            features.ragged,
        ],
        "features.levels": features.levels.nonzero()[0],
        "features.left_out": len(features.left_out),
        "gaps": int(engine.geometry.impute),
        "centers": engine.centers,
        "shares": engine.shares,
        **engine.clusters._asdict(),
        "horizon": engine.horizon,
        "events": engine.history.events,
        "history": [engine.history.n_events, engine.history.next_label],
        "ended.labels": engine.history.ended_labels,
        "ended.centers": engine.history.ended_centers,
        "ended.at": engine.history.ended_at,
        "radii": [engine.radii.radius, engine.radii.cap],
        "radii.caps": engine.radii.caps,
        "scale.factors": engine.geometry.factors,
        "scale.knees": engine.geometry.knees,
        "scale.fixed": engine.fixed,
        "scale.unscaled": engine.unscaled.astype(np.int64),
        "scale.at": engine.scaled_at,
        **_named("schedule", engine.schedule),
        **_named("anchor", engine.anchors),
        **_named("baseline", engine.baseline),
        "timed": int(state.timeline.timed),
        "time.recent": state.timeline.recent,
        "time.strays": state.timeline.n_strays,
        **export_rows("window", held.rows),
        "window.weights": held.weights,
        "window.times": held.times,
        "window.mass": get(window.mass, window.numbers),
        "window.clock": window.clock,
        **export_rows("waiting", waited.rows),
        "waiting.weights": weights,
        "waiting.times": times,
    }
    if features.usual is not None:
        arrays["features.usual"] = np.array(features.usual, np.int64)
    if engine.scorer is not None:
        arrays |= _named("scorer", engine.scorer) | _named("normal", engine.scorer.normal.get())
        del arrays["scorer.normal"]
    if engine.geometry.learns:
        arrays["matrix"] = metric.learned(engine.geometry)
    request = engine.request()
    if window.tracker is not None and window.tracker.serves(request, window.tracker.numbers):
        arrays |= _export_cache(window.tracker)
    names = [tuple(name) if isinstance(name, Level) else name for name in features.names]
    return [*names, *features.left_out], {name: np.array(value) for name, value in arrays.items()}


def _named(prefix: str, values: Any) -> dict[str, Any]:
    """Return the fields of a named tuple, or of None, each under its own name."""
    if values is None:
        return {}
    return {f"{prefix}.{name}": value for name, value in values._asdict().items()}


def _export_cache(tracker: Tracker) -> dict[str, np.ndarray]:
    """It could be worked out again, but the model would then not go on exactly as it would have."""
    sums, numbers = tracker.sums, tracker.numbers
    if isinstance(sums, RadialSums):
        facts, due = sums.by_slot()
        cache = dict(zip(("centers", "sums", "tally"), sums.sums, strict=True))
        cache |= {"facts": get(facts, numbers), "due": get(due, numbers)}
    else:
        cache = sums._asdict()
    if tracker.points is not None:
        cache["points"] = get(tracker.points, numbers)
    if len(tracker.marks):
        cache["marks"] = get(tracker.marks, numbers)
    cache["count"] = np.array(len(numbers))
    return {f"cache.{name}": values for name, values in cache.items()}


def restore(blank: State, names: list[Any], arrays: Arrays) -> State:
    """Return what `export` was given, from a new state of its settings, or raise ValueError."""
    saved = Saved(arrays)
    features = _restore_features(saved, names, blank.engine.settings.impute)
    span = features.span
    if obstacle := stores.obstacle(blank.engine):
        if span or "window.counts" in arrays:
            raise ValueError(f"it has sparse rows, though {obstacle} needs dense ones")
        stores.check_dense(blank.engine.settings, len(features.columns), obstacle)
    stores.check_sparse(blank.engine.settings, 0, span)
    engine = _restore_engine(blank.engine.draft(), saved, features.width)
    window = _restore_window(engine, saved)
    if "normal.centers" in arrays:
        engine.scorer = _restore_scorer(saved, engine.centers.shape[1])
    elif engine.started:
        rescoring.renew(engine, window)

    timed = bool(saved.counts("timed", high=1))
    recent = saved.floats("time.recent", None, high=MAX_MAGNITUDE)[-WITNESSES:]
    timeline = Timeline(timed, recent, int(saved.counts("time.strays")))
    rows = saved.rows("waiting", features.width, engine.settings.impute)
    if len(rows) >= engine.interval:
        raise ValueError("the waiting rows are more than a batch")
    times = saved.floats("waiting.times", len(rows), high=MAX_MAGNITUDE)
    weights = saved.floats("waiting.weights", len(rows), low=0)
    table: Any = rows
    if isinstance(rows, SparseRows):
        table = Listed.of(rows.counts, rows.columns, rows.values, features.names, rows.width)
    entries = waiting.entries(table, weights, times if timed else None) if len(rows) else []
    return State(blank.arguments, features, engine, window, timeline, entries)


def _restore_features(saved: Saved, names: list[Any], impute: bool) -> Features:
    span, pinned, kept, unnamed, ragged = saved.counts("features", 5).tolist()
    d = len(names) - int(saved.counts("features.left_out", high=len(names)))
    own = names[:d]
    for column in saved.counts("features.levels", None, high=d - 1).tolist():
        own[column] = Level(*own[column])
    usual = None if impute else ()
    if impute and "features.usual" in saved.arrays:
        usual = tuple(saved.counts("features.usual", None, high=d - 1).tolist())
    features = Features.of(
        own, span=span, pinned=pinned, kept=kept, unnamed=bool(unnamed), ragged=bool(ragged),
        usual=usual, left_out=tuple(names[d:]),
    )  # fmt: skip
    if len(features.columns) != d or pinned > d:
        raise ValueError("a feature is named twice, or missing")
    return features


def _restore_engine(engine: Engine, saved: Saved, width: int) -> Engine:
    settings = engine.settings
    n_events, next_label = saved.counts("history", 2).tolist()
    engine.clusters = _restore_clusters(saved, settings, next_label)
    k = len(engine.clusters.owners)
    seed = saved.counts("seed", low=-(2**63), high=2**63 - 1)
    engine.settings = settings._replace(seed=int(seed) % 2**64)
    engine.started = bool(saved.counts("started", high=1))
    engine.relocated = saved.counts("relocated", None, high=k - 1)
    engine.n_rows, engine.n_steps = (
        int(saved.counts(name, high=2**53)) for name in ("n_rows", "n_steps")
    )
    engine.centers = saved.floats("centers", k, None, high=_CENTER_LIMIT)
    d = engine.centers.shape[1]
    if d > width or (not d and (engine.started or engine.given)):
        raise ValueError("centers do not fit the features")
    events, ended = saved.counts("events", None, 5, low=-1), saved.counts("ended.labels", None)
    if not np.isin(events[:, 0], np.arange(len(KINDS))).all():
        raise ValueError("events holds a value that is out of range")
    remembered = saved.floats("ended.centers", len(ended), d, high=_CENTER_LIMIT)
    ended_at = saved.counts("ended.at", len(ended), high=NEVER)
    engine.history = History(events, n_events, next_label, ended, remembered, ended_at)
    engine.anchors = _restore_anchors(saved, k, d)
    engine.baseline = _restore_baseline(saved, d)
    rows, since = saved.counts("horizon", 2).tolist()
    if not rows or since >= max(engine.n_rows, 1):
        raise ValueError("horizon holds a value that is out of range")
    engine.set_horizon(Horizon(min(rows, settings.window_size), since))
    engine.radii = Radii(1.0, 1.0, np.ones(k))
    engine.scaling = settings.scale or (
        settings.auto_scale and saved.arrays["scale.factors"].size > 0
    )
    factors = saved.floats(
        "scale.factors", d * engine.scaling, low=1e-300, high=MAX_MAGNITUDE * 1.01
    )
    knees = saved.floats("scale.knees", len(factors), low=0, high=MAX_MAGNITUDE)
    engine.fixed = saved.floats("scale.fixed", len(factors), low=0, high=1)
    impute = settings.impute and bool(saved.counts("gaps", high=1))
    engine.geometry = Geometry(settings.loss, impute, factors, knees=knees)
    if d and engine.geometry.learns:
        engine.geometry = metric.under(engine.geometry, saved.floats("matrix", d, d, high=2.0))
    if d:
        engine.geometry.whiten(engine.centers[:0])  # refuses a matrix of another width
    engine.unscaled = saved.counts("scale.unscaled", len(factors), high=1).astype(bool)
    engine.scaled_at = int(saved.counts("scale.at"))
    if engine.started:
        radius, cap = saved.floats("radii", 2, low=1e-300, high=1e200).tolist()
        engine.set_radii(Radii(radius, cap, saved.floats("radii.caps", k, low=cap)))
    engine.shares = saved.floats("shares", k + 1, low=0)
    engine.schedule = Schedule(
        shares=saved.floats("schedule.shares", k + 1, low=0),
        loose=float(saved.floats("schedule.loose", low=0)),
        reviewed_at=int(saved.counts("schedule.reviewed_at")),
        searched_at=int(saved.counts("schedule.searched_at")),
        alarmed_at=int(saved.counts("schedule.alarmed_at")),
        looked_at=int(saved.counts("schedule.looked_at")),
        arrivals=Backoff(*saved.counts("schedule.arrivals", 2).tolist()),
        drift=Backoff(*saved.counts("schedule.drift", 2).tolist()),
    )
    return engine


def _restore_clusters(saved: Saved, settings: Settings, next_label: int) -> Clusters:
    labels = saved.counts("labels", None)
    owners = saved.counts("owners", None)
    k = len(labels)
    if settings.automatic:
        fits = (
            0 < k <= settings.n_clusters
            and (np.diff(labels) > 0).all()
            and labels[-1] < max(next_label, 1)
        )
    else:
        fits = np.array_equal(labels, np.arange(settings.n_clusters)) and len(owners) == k
    if not fits:
        raise ValueError("labels do not fit n_clusters")
    if (np.diff(owners) < 0).any() or not np.array_equal(np.unique(owners), np.arange(k)):
        raise ValueError("owners do not fit the labels")
    return Clusters(
        labels,
        saved.counts("generations", k),
        saved.counts("patience", k),
        owners,
        saved.counts("missing_since", len(owners), high=NEVER),
    )


def _restore_anchors(saved: Saved, k: int, d: int) -> Anchors | None:
    if "anchor.centers" not in saved.arrays:
        return None
    centers = saved.floats("anchor.centers", k, d, high=_CENTER_LIMIT)
    return Anchors(centers, saved.floats("anchor.caps", k, low=0), int(saved.counts("anchor.at")))


def _restore_baseline(saved: Saved, d: int) -> Baseline | None:
    if "baseline.centers" not in saved.arrays:
        return None
    centers = saved.floats("baseline.centers", None, d, high=_CENTER_LIMIT)
    if not len(centers):
        raise ValueError("baseline.centers is empty")
    edges = saved.floats("baseline.edges", len(centers), N_EDGES, low=0)
    shares = saved.floats("baseline.shares", (N_EDGES + 1) * len(centers), low=0)
    return Baseline(centers, edges, shares)


def _restore_scorer(saved: Saved, d: int) -> Scorer:
    centers = saved.floats("normal.centers", None, d, high=_CENTER_LIMIT)
    places = saved.floats("normal.places", None, d, high=_CENTER_LIMIT)
    if not (len(centers) and len(places)):
        raise ValueError("normal.centers or normal.places is empty")
    normal = Normal(
        centers,
        saved.floats("normal.caps", len(centers), low=1e-300),
        places,
        saved.floats("normal.shares", len(places), low=0),
        float(saved.floats("normal.usual", low=1e-300)),
    )
    return Scorer(
        Deferred(normal),
        int(saved.counts("scorer.drawn_at")),
        int(saved.counts("scorer.wait")),
        saved.floats("scorer.recent", None, low=0),
        float(saved.floats("scorer.bar", low=5e-324)),
    )


def _restore_window(engine: Engine, saved: Saved) -> Window:
    settings = engine.settings
    rows = saved.rows("window", engine.centers.shape[1], engine.geometry.impute)
    n = len(rows)
    if (
        n > min(settings.window_size, engine.n_rows)
        or (engine.n_rows > 0) != (n > 0)
        or (engine.started and not n)
    ):
        raise ValueError("the window's rows do not fit window_size and the number learned")
    window = new_window(settings, engine.n_rows - n)
    if n:
        weights, times = (
            saved.floats("window.weights", n, low=0),
            saved.floats("window.times", n, high=MAX_MAGNITUDE),
        )
        mass = saved.floats("window.mass", n, low=0, high=_MASS_LIMIT)
        numbers = np.arange(engine.n_rows - n, engine.n_rows)
        plain = ((weights == 1) & (mass == 1) & (times == numbers)).all()
        window.push(Batch(rows) if plain else Batch(rows, weights, times))
        if not window.plain:
            put(window.mass, window.numbers.start, mass)
        window.clock = Clock(*saved.floats("window.clock", 3).tolist())
        if "cache.centers" in saved.arrays and engine.started:
            window.tracker = _restore_cache(engine, window, saved)
    return window


def _restore_cache(engine: Engine, window: Window, saved: Saved) -> Tracker:
    (k, d), n = engine.centers.shape, int(saved.counts("cache.count", high=len(window.numbers)))
    first = window.numbers.stop - n
    tracker = Tracker.new(engine.request(), len(window.mass), first)
    centers, sums = saved.floats("cache.centers", k, d, high=_CENTER_LIMIT), tracker.sums
    if isinstance(sums, RadialSums):
        facts = saved.floats("cache.facts", n, running.DUE, high=math.inf)
        labels, held = facts[:, running.LABEL], facts[:, running.HELD]
        if not (np.isin(labels, np.arange(k)) & (held >= 0) & (held <= _MASS_LIMIT)).all():
            raise ValueError("cache.facts holds a value that is out of range")
        put(sums.facts, first, facts)
        put(sums.due[: len(window.mass)], first, saved.floats("cache.due", n, high=math.inf))
        tally = saved.floats("cache.tally", *sums.sums[2].shape, high=math.inf)
        if np.isinf(tally[:k]).any() or np.isinf(tally[k, : running.ZONE]).any():
            raise ValueError("cache.tally holds a value that is out of range")
        sums = replace(sums, sums=(centers, saved.floats("cache.sums", k, d, high=1e200), tally))
    else:
        bounds = (saved.floats(f"cache.{name}", n, high=math.inf) for name in ("upper", "lower"))
        sums = GeneralBounds(centers, saved.counts("cache.labels", n, high=k - 1), *bounds)
    if tracker.points is not None:
        put(tracker.points, first, saved.floats("cache.points", n, d, high=_CENTER_LIMIT))
    if len(tracker.marks):
        marks = saved.floats("cache.marks", n, low=0)
        if engine.geometry.impute and not np.isin(marks, (0, 1)).all():
            raise ValueError("cache.marks holds a value that is out of range")
        put(tracker.marks, first, marks)
    return replace(tracker, numbers=range(first, first + n), sums=sums)
