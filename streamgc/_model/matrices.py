"""Checks on SciPy's sparse matrices, whose own conversions trust their indexes."""

from typing import Any

import numpy as np


def to_csr(X: Any, what: str) -> Any:
    """Return a 2-D matrix by rows, in order, with no zero and no cell twice. `X` is not changed."""
    from scipy.sparse import csr_array

    # Lists of lists show their columns only once they are converted.
    if not _is_sound(X) or (X.format != "csr" and not _is_sound(X := X.tocsr())):
        raise ValueError(f"{what} is a damaged sparse matrix: its indexes do not fit its shape")
    # A new matrix on the same arrays, since the old one may remember an order that it has lost.
    rows = csr_array((X.data[: X.nnz], X.indices[: X.nnz], X.indptr), X.shape)
    if not (rows.has_canonical_format and rows.data.all()):
        rows = rows.copy()
        rows.sum_duplicates()
        rows.eliminate_zeros()
    return rows


def _is_sound(X: Any) -> bool:
    n, d = X.shape
    match X.format:
        case "csr":
            return _runs_fit(X, n, d)
        case "csc":
            return _runs_fit(X, d, n)
        case "bsr":
            return _runs_fit(X, n // X.blocksize[0], d // X.blocksize[1])
        case "coo":
            return len(X.row) == len(X.col) == len(X.data) and _below(X.row, n) and _below(X.col, d)
        case "lil":
            return len(X.rows) == n and list(map(len, X.rows)) == list(map(len, X.data))
        case "dia":
            return len(X.offsets) == len(X.data)
    return True


def _runs_fit(X: Any, n_runs: int, length: int) -> bool:
    starts = X.indptr
    return bool(
        len(starts) == n_runs + 1
        and starts[0] == 0
        and (starts[:-1] <= starts[1:]).all()
        and starts[-1] <= min(len(X.indices), len(X.data))
        and _below(X.indices[: starts[-1]], length)
    )


def _below(indexes: np.ndarray, limit: int) -> bool:
    return not len(indexes) or bool(indexes.min() >= 0 and indexes.max() < limit)
