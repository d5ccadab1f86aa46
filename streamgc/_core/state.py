"""A stream as named numbers and arrays, and back. These names are part of the snapshot format."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from streamgc._core.identity import Identities
from streamgc._core.schedule import Schedule
from streamgc._core.space import Space
from streamgc._core.spread import Spread
from streamgc._core.stream import Stream
from streamgc._core.tracker import new_tracker
from streamgc._core.window import widen
from streamgc.arrays import MAX_MAGNITUDE

_LARGEST = float(np.finfo(float).max)
# A center may overshoot the largest row, with a step near 2/L.
_CENTER_LIMIT = 8 * MAX_MAGNITUDE
_BY_ROW = ("labels", "upper", "lower", "due", "held")
_CACHE_LIMITS = {
    **dict.fromkeys(("upper", "lower", "due", "clock"), math.inf),
    "held": 2.0**64,
    "centers": _CENTER_LIMIT,
}
_COUNTS = ("rows_since_review", "steps_since_review", "steps_since_search", "wait")


def export(stream: Stream) -> dict[str, np.ndarray]:
    """Return all that `restore` needs, as float64 and int64 arrays; a number has shape ()."""
    engine, shard, window = stream.engine, stream.shard, stream.shard.window
    size, waiting = window.size, stream.waiting(len(stream.rows))
    state: dict[str, Any] = {
        "seed": np.uint64(engine.settings.seed).astype(np.int64),
        "timed": int(stream.timed),
        "started": int(engine.started),
        "n_rows": engine.n_rows,
        "n_batches": engine.n_batches,
        "centers": engine.centers,
        "generations": engine.identities.generations,
        "probation": engine.identities.probation,
        "anchor.centers": engine.identities.anchors,
        "anchor.caps": engine.identities.caps,
        "anchor.at": engine.identities.anchored_at,
        "spread": [engine.spread.radius, engine.spread.cap],
        "spread.caps": engine.spread.caps,
        "scale.factors": engine.space.factors,
        "scale.unscaled": engine.unscaled.astype(np.int64),
        "scale.at": engine.scaled_at,
        "schedule.shares": engine.schedule.shares,
        "schedule.radius": engine.schedule.radius,
        "schedule.counts": [getattr(engine.schedule, name) for name in _COUNTS],
        "window.rows": window.rows[:size, : window.width],
        "window.weights": window.weights[:size],
        "window.times": window.times[:size],
        "window.mass": window.mass[:size],
        "window.head": window.head,
        "window.clock": [window.now, window.epoch, window.exponent],
        "waiting.rows": waiting.rows,
        "waiting.weights": waiting.weights,
        "waiting.times": waiting.times,
    }
    # The cache could be worked out again, but its sums would then differ in the last digit.
    if shard.tracker is not None and shard.layout == engine.space.layout and not shard.fresh:
        for name, values in shard.tracker.known._asdict().items():
            state[f"cache.{name}"] = values[:size] if name in _BY_ROW else values
        state["cache.gaps"] = shard.gaps
        if shard.points is not None:
            state["cache.points"] = shard.points[:size]
    return {name: np.asarray(value) for name, value in state.items()}


class _Saved:
    """Hands out arrays only once their shape and range are known to be safe for the kernels."""

    def __init__(self, arrays: Mapping[str, np.ndarray]) -> None:
        self.arrays = arrays

    def floats(
        self, name: str, *shape: int | None, low: float | None = None, high: float = _LARGEST,
        gaps: bool = False,
    ) -> np.ndarray:  # fmt: skip
        return self._take(name, "f", shape, -high if low is None else low, high, gaps)

    def counts(self, name: str, *shape: int | None, high: int = 2**62, low: int = 0) -> np.ndarray:
        return self._take(name, "i", shape, low, high, gaps=False)

    def _take(
        self,
        name: str,
        kind: str,
        shape: tuple[int | None, ...],
        low: float,
        high: float,
        gaps: bool,
    ) -> np.ndarray:
        if name not in self.arrays:
            raise ValueError(f"{name} is missing")
        array = self.arrays[name]
        fits = array.ndim == len(shape) and all(
            wanted in (None, found) for wanted, found in zip(shape, array.shape, strict=True)
        )
        if array.dtype.kind != kind or not fits:
            raise ValueError(f"{name} has the wrong type or shape, {array.shape}")
        if not (((array >= low) & (array <= high)) | (gaps & (array != array))).all():
            raise ValueError(f"{name} holds a value that is out of range")
        return array


def restore(stream: Stream, arrays: Mapping[str, np.ndarray], n_features: int) -> None:
    """Put what `export` gave into a new stream of the same settings, or raise ValueError."""
    saved, settings = _Saved(arrays), stream.engine.settings
    settings.check_width(n_features)
    stream.width, stream.timed = max(1, n_features), bool(saved.counts("timed", high=1))
    _restore_engine(stream, saved)

    window = stream.shard.window
    rows = saved.floats("window.rows", None, None, high=MAX_MAGNITUDE, gaps=settings.impute)
    size, d = rows.shape
    if size > settings.window_size or (size and d != stream.engine.centers.shape[1]):
        raise ValueError("window.rows do not fit the window and the centers")
    window.grow(d if size else 0)
    window.size = size
    full = size == settings.window_size
    window.head = int(saved.counts("window.head", low=0 if full else size, high=size - full))
    if size:
        window.rows[:size] = rows
    window.weights[:size] = saved.floats("window.weights", size, low=0)
    window.times[:size] = saved.floats("window.times", size, high=MAX_MAGNITUDE)
    window.mass[:size] = saved.floats("window.mass", size, low=0, high=2.0**64)
    clock = saved.floats("window.clock", 3, high=_LARGEST if size else math.inf)
    window.now, window.epoch, window.exponent = clock.tolist()
    if "cache.labels" in arrays and size:
        _restore_cache(stream, saved)

    rows = saved.floats(
        "waiting.rows", None, stream.width, high=MAX_MAGNITUDE, gaps=settings.impute
    )
    if len(rows) >= settings.batch_size:
        raise ValueError("waiting.rows are more than a batch")
    times = saved.floats("waiting.times", len(rows), high=MAX_MAGNITUDE)
    weights = saved.floats("waiting.weights", len(rows), low=0)
    stream.extend(rows, weights, times if stream.timed else None)


def _restore_engine(stream: Stream, saved: _Saved) -> None:
    engine, k = stream.engine, stream.engine.settings.n_clusters
    seed = saved.counts("seed", low=-(2**63), high=2**63 - 1)
    engine.settings = engine.settings._replace(seed=int(seed) % 2**64)
    engine.started = bool(saved.counts("started", high=1))
    engine.n_rows, engine.n_batches = int(saved.counts("n_rows")), int(saved.counts("n_batches"))
    engine.centers = saved.floats("centers", k, None, high=_CENTER_LIMIT)
    d = engine.centers.shape[1]
    if d > stream.width or (
        engine.started and not (d and saved.floats("window.weights", None).size)
    ):
        raise ValueError("centers do not fit the features and the window")
    anchored = saved.floats("anchor.centers", k, None).size
    engine.identities = Identities(
        saved.counts("generations", k),
        saved.counts("probation", k),
        saved.floats("anchor.centers", k, d if anchored else 0, high=_CENTER_LIMIT),
        saved.floats("anchor.caps", k, low=0),
        int(saved.counts("anchor.at")),
    )
    factors = saved.floats("scale.factors", d, low=1e-300)
    engine.space = Space(engine.settings.loss, factors, engine.settings.impute)
    engine.unscaled = saved.counts("scale.unscaled", d, high=1).astype(bool)
    engine.scaled_at = int(saved.counts("scale.at"))
    if engine.started:
        radius, cap = saved.floats("spread", 2, low=1e-300, high=1e200).tolist()
        engine.set_spread(Spread(radius, cap, saved.floats("spread.caps", k, low=cap)))
    engine.schedule = Schedule(
        saved.floats("schedule.shares", k + 1, low=0),
        float(saved.floats("schedule.radius", low=0)),
        **dict(zip(_COUNTS, saved.counts("schedule.counts", 4).tolist(), strict=True)),
    )


def _restore_cache(stream: Stream, saved: _Saved) -> None:
    shard, window, space = stream.shard, stream.shard.window, stream.engine.space
    size, (k, d) = window.size, stream.engine.centers.shape
    tracker = new_tracker(space, stream.engine.centers, len(window.mass), size)
    for name, values in tracker.known._asdict().items():
        part = values[:size] if name in _BY_ROW else values
        if name == "labels":
            part[:] = saved.counts("cache.labels", size, high=k - 1)
        else:
            high = _CACHE_LIMITS.get(name, _LARGEST)
            part[:] = saved.floats(f"cache.{name}", *part.shape, high=high)
    shard.tracker, shard.layout = tracker, space.layout
    shard.gaps = saved.counts("cache.gaps", None, high=size - 1)
    if not space.verbatim:
        shard.points = widen(window.rows[:, :0], d)
        shard.points[:size] = saved.floats("cache.points", size, d, high=_CENTER_LIMIT)
