"""Whether rows are stored densely or by their non-zeros, and how many features each way allows."""

import numpy as np

from streamgc._core import metric
from streamgc._core.engine import Engine
from streamgc._core.rows import Rows, SparseRows, dense
from streamgc._core.settings import Settings
from streamgc._core.window.window import Source
from streamgc._model.features import Features
from streamgc._model.tables import NARROW

MAX_DENSE_FEATURES = 65_536
MAX_SPAN = 2**31
# Room for the default window at MAX_DENSE_FEATURES, or for ten million rows of 32 features.
MAX_CELLS = 2**29
# In that limit a row counts as this many cells more, so that a window of narrow rows has one too.
_EXTRA_CELLS = 8
# Beside its features, a row has a weight, a time, a mass, bounds, and its part of a step's scratch.
_UPKEEP_BYTES = 400
# Centers are dense in the features that are in use, and a step holds about this many copies.
_CENTER_COPIES = 8
# A non-zero costs about as much time as this many dense cells. The way back is taken at a quarter.
_SPARSE_COST = 16
# Features are forgotten when they have grown by this ratio, and by this many.
_GROWTH = 1.25
_LEAST_GROWTH = 1024
# A feature with under this share of a center's length is no longer part of it.
_TRACE = 1e-13
_REMEMBERED = 32
GAP = "a gap"


class OutOfMemory(MemoryError):
    """The machine has no room for a model's window."""

    def __init__(self, cause: Engine | str) -> None:
        if isinstance(cause, Engine):
            settings, d = cause.settings, cause.centers.shape[1]
            cause = (
                f"there is no memory for more rows; window_size={settings.window_size:,} may need "
                f"{dense_bytes(settings, d) // 2**20:,} MiB, so lower it. The model is whole, and "
                "n_learned says how far it got"
            )
        super().__init__(cause)


def obstacle(engine: Engine) -> str | None:
    """Name what keeps a model from storing sparse rows, if anything does."""
    settings, geometry = engine.settings, engine.geometry
    if engine.scaling or geometry.impute:
        return ("scale=True" if settings.scale else "scaling") if engine.scaling else GAP
    if geometry.whitened:
        return f"the loss {type(settings.loss).__name__} with a matrix"
    return None if geometry.verbatim else f"the loss {type(settings.loss).__name__}"


def check_dense(settings: Settings, d: int, cause: str | None = None) -> None:
    """Refuse dense rows of d features if they are too wide to keep a window of."""
    remedy = (
        f"{cause} needs dense rows, so use fewer features, or do without it"
        if cause
        else "use fewer features, or pass sparse rows as a SciPy matrix or as dicts"
    )
    metric.check_width(settings.loss, d)
    if d > MAX_DENSE_FEATURES:
        raise ValueError(f"{d:,} features are over the limit of {MAX_DENSE_FEATURES:,}; {remedy}")
    if not _fits(settings, d):
        raise ValueError(
            f"window_size={settings.window_size:,} and n_clusters={settings.n_clusters:,} with "
            f"{d:,} features need up to {dense_bytes(settings, d) // 2**20:,} MiB of memory, and "
            f"are over the limit of {MAX_CELLS:,} cells; lower window_size, or {remedy}"
        )


def most_in_use(settings: Settings) -> int:
    """Return how many features the sparse rows of a window may have between them."""
    return max(MAX_CELLS // (_CENTER_COPIES * settings.n_clusters), MAX_DENSE_FEATURES)


def check_sparse(settings: Settings, in_use: int, span: int = 0) -> None:
    """Refuse sparse rows that are too wide, or that use too many features."""
    if span > MAX_SPAN:
        raise ValueError(
            f"{span:,} features are over the limit of {MAX_SPAN:,}; hash them to fewer"
        )
    if in_use > most_in_use(settings):
        raise ValueError(
            f"the rows use {in_use:,} features, over the limit of {most_in_use(settings):,} for "
            f"n_clusters={settings.n_clusters:,}; lower window_size, or leave out rare features"
        )


def stored(rows: Rows, engine: Engine, window: Source) -> Rows:
    """Return a batch in the store that the window is to have. Values decide, and not their form."""
    if type(rows) is np.ndarray and rows.shape[1] <= NARROW:
        return rows
    (n, d), sparse = rows.shape, window.sparse
    if (
        d > NARROW
        and (sparse or d > engine.centers.shape[1] or not engine.n_rows)
        and not obstacle(engine)
    ):
        cells = rows.counts.sum() if isinstance(rows, SparseRows) else np.count_nonzero(rows)
        fits = d <= MAX_DENSE_FEATURES and _fits(engine.settings, d)
        if not fits or cells * _SPARSE_COST < n * d * (4 if sparse else 1):
            return rows if isinstance(rows, SparseRows) else SparseRows.of(rows)
    return dense(rows)


def forget(features: Features, engine: Engine, window: Source) -> Features:
    """Now and then, take from drafts the features that no row and no center has any longer."""
    grown = _GROWTH * max(features.kept, features.pinned) + _LEAST_GROWTH
    # Near the limit it is done at every step, or features that have left would keep new ones out.
    if len(features.columns) < min(grown, most_in_use(engine.settings) / _GROWTH):
        return features
    sizes = np.abs(engine.centers)
    used = (sizes > _TRACE * sizes.max(axis=1, keepdims=True)).any(axis=0)
    # A cluster that has ended is known again by its largest features.
    if len(ended := np.abs(engine.history.ended_centers)):
        used[np.argpartition(ended, -_REMEMBERED, axis=1)[:, -_REMEMBERED:]] = True
    used[window.used_columns()] = used[: max(features.pinned, 1)] = True
    columns = np.flatnonzero(used)
    if len(columns) < len(used):
        engine.narrow(columns)
        window.narrow(columns)
    return features.narrowed(columns)


def dense_bytes(settings: Settings, d: int) -> int:
    """Return the most that a full window takes: its rows, and their copies as units change."""
    rows = settings.window_size + settings.batch_size
    return rows * (48 * d + _UPKEEP_BYTES) + settings.n_clusters * d * 8 * _CENTER_COPIES


def _fits(settings: Settings, d: int) -> bool:
    return (settings.window_size + settings.n_clusters) * (d + _EXTRA_CELLS) <= MAX_CELLS
