"""Gives shares the form that the rows came in. Where nothing is off, a row's fields share alike."""

import itertools
import sys
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from streamgc._explain.attribution import normalised
from streamgc._explain.fields import Explained
from streamgc._model import tables
from streamgc.arrays import Indices, Matrix

Shares = dict[Hashable, float]


def in_form_of(X: Any, table: tables.AnyTable, blocks: Iterable[Explained]) -> Any:
    """Return those of `X`, which was read as `table`: a frame, dicts, or a matrix of its kind."""
    if (sparse := sys.modules.get("scipy.sparse")) and sparse.issparse(X):
        return _as_sparse(X.tocsr(), blocks, sparse)
    if type(X) is not np.ndarray and (frame := tables.as_frame(X)) is not None:
        return as_frame(X, frame, blocks)
    if type(X) is not np.ndarray and (rows := tables.named_rows(X)) is not None:
        return as_dicts([row.keys() for row in rows], blocks)
    return _as_array(table, blocks)


def as_dicts(fields: Sequence[Iterable[Hashable]], blocks: Iterable[Explained]) -> list[Shares]:
    """Return the shares of each row's `fields`, and of any that it lacks, largest first."""
    found: list[Shares] = [{} for _ in fields]
    for block in blocks:
        rows, columns = np.divmod(np.flatnonzero(block.shares > 0), block.shares.shape[1])
        shares = block.shares[rows, columns]
        order = np.lexsort((-shares, rows))
        cells = block.positions[rows[order]], columns[order], shares[order]
        for i, j, share in zip(*(part.tolist() for part in cells), strict=True):
            found[i][block.names[j]] = share
    for own, given in zip(found, fields, strict=True):
        rest = [name for name in given if name not in own]
        own.update(dict.fromkeys(rest, 1 / len(rest) if rest and not own else 0.0))
    return found


def _as_array(table: tables.AnyTable, blocks: Iterable[Explained]) -> Matrix:
    assert isinstance(table, tables.Table)
    n, d = table.values.shape
    if table.names is not None:
        return _by_name(table.names, blocks, n)[1][:, :d]
    found = np.zeros((n, d))
    for block in blocks:
        columns, shares = _by_position(block)
        found[block.positions[:, None], columns] = shares
    found[~found.any(axis=1)] = 1 / max(d, 1)
    return found


def _by_position(block: Explained) -> tuple[Indices, Matrix]:
    """Return some columns of a matrix, and their shares. It has none for a named feature."""
    if not block.features.span:
        return np.arange(block.shares.shape[1]), block.shares
    span, names = block.features.span, block.names
    used = np.flatnonzero(block.shares.any(axis=0)).tolist()
    places = {
        j: at for j in used if isinstance(at := names[j], int | np.integer) and 0 <= at < span
    }
    return np.array([*places.values()], np.int64), normalised(block.shares[:, [*places]])


def _by_name(
    given: Sequence[Hashable], blocks: Iterable[Explained], n: int
) -> tuple[list[Hashable], Matrix]:
    """Return the `given` columns, and then those of any other fields that have a share."""
    places = dict(zip(given, itertools.count()))
    found = np.zeros((n, len(places)))
    for block in blocks:
        used = np.flatnonzero(block.shares.any(axis=0))
        columns = [places.setdefault(block.names[j], len(places)) for j in used.tolist()]
        if len(places) > found.shape[1]:
            found = np.pad(found, [(0, 0), (0, len(places) - found.shape[1])])
        found[block.positions[:, None], np.array(columns, np.int64)] = block.shares[:, used]
    found[~found.any(axis=1), : len(given)] = 1 / max(len(given), 1)
    return list(places), found


def as_frame(X: Any, frame: Any, blocks: Iterable[Explained]) -> Any:
    """Return the shares of a `frame` of narwhals, as a frame of the kind that `X` is."""
    import narwhals as nw

    names, shares = _by_name(frame.columns, blocks, len(frame))
    if frame.implementation.is_pandas_like():
        made = nw.get_native_namespace(frame).DataFrame(shares, frame.to_native().index, names)
    else:
        columns = dict(zip(map(str, names), shares.T, strict=True))
        made = nw.from_dict(columns, backend=frame.implementation).to_native()
    return nw.from_native(made) if isinstance(X, nw.DataFrame) else made


def _as_sparse(X: Any, blocks: Iterable[Explained], sparse: Any) -> Any:
    parts = []
    for block in blocks:
        columns, shares = _by_position(block)
        part, shape = sparse.csr_array(shares), (len(shares), X.shape[1])
        parts.append(sparse.csr_array((part.data, columns[part.indices], part.indptr), shape))
    found = sparse.vstack(parts, "csr") if parts else sparse.csr_array(X.shape)
    counts = np.diff(X.indptr)
    equal = np.repeat((np.diff(found.indptr) == 0) / counts.clip(1), counts)
    return type(X)(found + sparse.csr_array((equal, X.indices[: X.nnz], X.indptr), X.shape))
