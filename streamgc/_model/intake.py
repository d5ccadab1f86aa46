"""Whether a model can take some rows, and the state that has them."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from streamgc._core.geometry import Geometry
from streamgc._core.kernels.cells import SINGLE
from streamgc._core.rows import Batch, SparseRows, dense
from streamgc._model import levels, stores, waiting
from streamgc._model.features import Features
from streamgc._model.state import State
from streamgc._model.tables import AnyTable, Listed, Mixed, Table, has_gaps
from streamgc.arrays import Mask, Vector


def admit(state: State, table: AnyTable) -> tuple[Features, AnyTable]:
    """Refuse rows that the model could not keep; return `Features.meet` for the others."""
    if not isinstance(table, Mixed):
        return _admit(state, table)
    features, numbers = _admit(state, table.numbers)
    return features, Mixed(numbers, table.words)


def blank_rows(features: Features, table: AnyTable) -> Mask | None:
    """Return the rows that have nothing but gaps, and so say nothing, if there can be any."""
    numbers = table.numbers if isinstance(table, Mixed) else table
    if not (has_gaps(numbers) or features.lacks_usual(numbers)):
        return None
    known = features.including(numbers)
    gaps = np.isnan(dense(known.align(numbers)))
    blank = np.asarray((gaps | known.levels).all(axis=1))
    return blank & np.isnan(table.words.codes).all(axis=1) if isinstance(table, Mixed) else blank


def _admit(state: State, table: Table | Listed) -> tuple[Features, Table | Listed]:
    engine, settings, obstacle = state.engine, state.engine.settings, stores.obstacle(state.engine)
    if not obstacle and settings.impute and has_gaps(table):
        obstacle = stores.GAP
    features = state.all_features() if isinstance(table, Table) or table.span else state.features
    if isinstance(table, Listed) and table.span and table.span != features.span:
        if obstacle:
            stores.check_dense(settings, table.span, obstacle)
        stores.check_sparse(settings, 0, table.span)
    features, table = features.meet(table, sparse=not obstacle)
    width = len(features.columns)
    if isinstance(table, Table):
        width += (
            len(features.unknown(table.names)) if table.names not in (None, features.names) else 0
        )
        if width > engine.centers.shape[1] and not state.window.sparse:
            stores.check_dense(settings, width, obstacle)
    elif obstacle:
        stores.check_dense(settings, width + len(features.unknown(table.names)), obstacle)
    elif width + len(table.names) * settings.batch_size // min(
        table.n_rows, settings.batch_size
    ) > stores.most_in_use(settings):
        _check_in_use(state, table)
    geometry = engine.geometry
    if geometry.whitened or (geometry.bounded and not geometry.spherical):
        known, plain = features.including(table), Geometry(settings.loss, settings.impute)
        plain.whiten(np.empty((0, known.width)))
        for start in range(0, table.n_rows, settings.window_size):
            plain.embed(known.align(table.cut(start, start + settings.window_size)))
    return features, table


def _check_in_use(state: State, table: Listed) -> None:
    """Refuse rows of which one window's worth would use too many features."""
    features, settings = state.all_features(), state.engine.settings
    for start in range(0, table.n_rows, settings.window_size):
        new = features.unknown(table.cut(start, start + settings.window_size).names)
        stores.check_sparse(settings, len(features.columns) + len(new))


def with_rows(
    state: State,
    features: Features,
    given: AnyTable,
    weights: Vector | None,
    times: Vector | None,
) -> tuple[State, list[float]]:
    """Add rows that at most fill the batch."""
    size = state.engine.interval
    features, table = levels.learned(features, given)
    # What an absent feature means is not known until the first step.
    dicts = isinstance(table, Listed) and not (table.span or table.framed)
    including = features.including(table) if features.usual is None and dicts else None
    if including and including.ragged:
        features = replace(features, ragged=True)
        rows = waiting.entries(cast(Listed, table), weights, times)
    elif table.n_rows == size:
        features = features.including(table)
        return state.stepped(features, Batch(features.align(table), weights, times))
    elif isinstance(table, Listed) and features.ragged and not stores.obstacle(state.engine):
        rows = waiting.entries(table, weights, times)
    else:
        features = including or features.including(table)
        aligned = features.align(table)
        if isinstance(aligned, SparseRows) and features.ragged and not features.usual:
            rows = waiting.entries(
                table if isinstance(table, Listed) else table.listed(), weights, times
            )
        else:
            rows = waiting.entries(dense(aligned), weights, times)
    rows = state.waiting + rows
    if len(rows) < size:
        return state.but(features=features, rows=rows), []
    features, batch = waiting.assemble(rows, features)
    if table.values.dtype == SINGLE and isinstance(batch.rows, np.ndarray):
        with np.errstate(over="ignore"):
            narrow: Any = batch.rows.astype(SINGLE)
        batch = batch._replace(rows=narrow) if (narrow == batch.rows).all() else batch
    return state.stepped(features, batch)


def conform(state: State, times: Vector | None, n: int) -> Vector | None:
    """Rows with and without `t` may mix only where age has no effect."""
    settings = state.engine.settings
    if settings.halflife is not None or settings.max_age is not None:
        had, has = ("a", "none") if times is None else ("no", "one")
        raise ValueError(
            f"earlier rows had {had} timestamp t, but this has {has}; halflife and max_age "
            "count either rows or seconds, so give t to every row or to none"
        )
    if times is not None:
        return None
    waited = [entry[3] for entry in state.waiting if isinstance(entry, tuple)]
    return np.full(n, max([state.window.now, *(t for t in waited if t is not None)]))
