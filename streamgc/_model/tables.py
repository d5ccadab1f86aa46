"""Arrays, data frames, sparse matrices and lists of dicts, as two kinds of table."""

import itertools
import sys
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamgc._core.kernels.cells import usable
from streamgc._core.rows import SparseRows
from streamgc._model import values
from streamgc.arrays import MAX_MAGNITUDE, Indices, Matrix, Vector


class Table(NamedTuple):
    """Rows (n, d) in which NaN is a gap. Without `names`, columns go by their position."""

    names: tuple[Hashable, ...] | None
    values: Matrix

    @property
    def n_rows(self) -> int:
        return len(self.values)

    def cut(self, start: int, stop: int) -> "Table":
        """Return some rows."""
        return Table(self.names, self.values[start:stop])

    def listed(self) -> "Listed":
        """Return the cells that are not zero."""
        rows = SparseRows.of(self.values)
        return Listed.of(rows.counts, rows.columns, rows.values, self.names, rows.width)


class Listed(NamedTuple):
    """Rows that name each of their cells, as dicts do.

    Attributes
    ----------
    starts
        Where each row's cells begin in `names` and `values`, and then where they all end.
    span
        For the rows of a matrix, whose names are positions, its width.
    """

    starts: Indices
    names: list[Hashable]
    values: Vector
    span: int | None = None

    @classmethod
    def of(
        cls,
        counts: Any,
        columns: Indices,
        cells: Vector,
        names: Sequence[Hashable] | None,
        width: int,
    ) -> "Listed":
        """Return rows with `counts` cells each, in columns that may have `names`."""
        starts, positions = np.append(0, np.cumsum(counts, dtype=np.int64)), columns.tolist()
        if names is None:
            return cls(starts, positions, cells, width)
        return cls(starts, [names[j] for j in positions], cells)

    @classmethod
    def of_dicts(cls, names: Sequence[Any], packed: Sequence[bytes]) -> "Listed":
        """Return rows, given each one's names and its values as float64."""
        starts = np.fromiter(itertools.accumulate(map(len, names), initial=0), np.int64)
        cells = np.frombuffer(bytearray().join(packed))
        return cls(starts, list(itertools.chain.from_iterable(names)), cells)

    @property
    def n_rows(self) -> int:
        return len(self.starts) - 1

    def cut(self, start: int, stop: int) -> "Listed":
        """Return some rows."""
        starts = self.starts[start : stop + 1]
        cells = slice(starts[0], starts[-1])
        return Listed(starts - starts[0], self.names[cells], self.values[cells], self.span)


def to_table(X: Any, gaps: bool, what: str = "X") -> Table | Listed:
    """Check every cell of `X`; NaN and None pass only if `gaps` are accepted."""
    names: tuple[Hashable, ...] | None = None
    if type(X) is np.ndarray and X.dtype.names is None:
        cells = X
    elif isinstance(X, Table):
        names, cells = X
    elif (sparse := sys.modules.get("scipy.sparse")) and sparse.issparse(X):
        return _listed(X, None, gaps, what)
    elif (frame := _frame(X)) is not None:
        names = tuple(frame.columns)
        if (matrix := _sparse_cells(frame)) is not None:
            return _listed(matrix, names, gaps, what)
        cells = _cells(frame)
    elif (rows := _named_rows(X)) is not None:
        packed = [values.packed(row, gaps, f" in row {i}") for i, row in enumerate(rows)]
        return Listed.of_dicts([tuple(row.keys()) for row in rows], packed)
    else:
        names, cells = _other(X)
    if cells.shape == (0,):
        cells = cells.reshape(0, 0)
    if cells.ndim != 2:
        raise _not_a_table(
            what, f"has shape {cells.shape}" if cells.ndim else f"is a {type(X).__name__}"
        )
    if names is not None and len(set(names)) < len(names):
        raise _repeated(names)
    return Table(names, values.features(cells, names, gaps))


def like(X: Any, name: str, column: np.ndarray) -> Any:
    """Return `column` as a series of the same library and index if `X` is a frame."""
    if type(X) is np.ndarray or isinstance(X, Table) or (frame := _frame(X)) is None:
        return column
    import narwhals as nw

    series = nw.new_series(name, column, backend=frame.implementation)
    if isinstance(X, nw.DataFrame):
        return series
    native = series.to_native()
    if frame.implementation.is_pandas_like():
        native.index = X.index
    return native


def _not_a_table(what: str, found: str) -> ValueError:
    return ValueError(
        f"{what} must be a data frame or a 2-D array, with rows of one width, but {found}"
    )


def _repeated(names: Any) -> ValueError:
    return ValueError(f"feature {Counter(names).most_common(1)[0][0]!r} names more than one column")


def _frame(X: Any) -> Any:
    import narwhals as nw

    arrow = sys.modules.get("pyarrow")
    native = arrow.Table.from_batches([X]) if arrow and isinstance(X, arrow.RecordBatch) else X
    try:
        frame = nw.from_native(native, pass_through=True)
    except nw.exceptions.DuplicateError:
        raise _repeated(getattr(X, "column_names", X.columns)) from None
    if isinstance(frame, nw.LazyFrame):
        raise ValueError("a lazy frame has no rows yet; collect it first")
    return frame if isinstance(frame, nw.DataFrame) else None


def _named_rows(X: Any) -> list[Any] | None:
    """Return the rows of a sequence of dicts, series or named tuples, as things with `items`."""
    if isinstance(X, str | Mapping) or (
        not isinstance(X, Sequence)
        and not (
            getattr(X, "ndim", 0) == 1
            and hasattr(X, "__iter__")
            and not getattr(getattr(X, "dtype", None), "names", None)
        )
    ):
        return None
    given = X.to_pylist() if hasattr(X, "to_pylist") else X
    rows = [_with_names(row) for row in given]
    named = [hasattr(row, "items") and hasattr(row, "keys") for row in rows]
    if any(named) and not all(named):
        raise ValueError(f"row {named.index(False)} has no feature names, though other rows do")
    return rows if any(named) else None


def _with_names(row: Any) -> Any:
    fields = getattr(row, "_fields", None) or getattr(getattr(row, "dtype", None), "names", None)
    return dict(zip(fields, row, strict=True)) if fields else row


def _other(X: Any) -> tuple[tuple[Hashable, ...] | None, np.ndarray]:
    """Return any names, and the cells, of what is neither a frame nor a plain array."""
    if hasattr(X, "__arrow_c_stream__") or hasattr(X, "__arrow_c_array__"):
        raise ValueError(
            f"a {type(X).__name__} cannot be read as a table; make it a data frame first"
        )
    if isinstance(X, np.ma.MaskedArray) and X.dtype.names is None:
        return None, np.where(np.ma.getmaskarray(X), np.nan, X.data)
    cells = values.as_array(X.toarray() if hasattr(X, "toarray") else X)
    if (fields := cells.dtype.names) is not None and cells.ndim == 1:
        gaps: Any = np.ma.getmaskarray(X) if isinstance(X, np.ma.MaskedArray) else None
        numeric = all(cells.dtype[name].kind in "fiub" for name in fields)
        table = np.empty((len(cells), len(fields)), float if numeric else object)
        for j, name in enumerate(fields):
            table[:, j] = cells[name] if numeric else np.fromiter(cells[name], object, len(cells))
            if gaps is not None:
                table[gaps[name], j] = np.nan
        return fields, table
    names = getattr(X, "column_names", None) or getattr(X, "columns", None)
    if cells.ndim == 2 and hasattr(X, "coords") and X.dims[1] in X.coords:  # xarray's
        names = X.coords[X.dims[1]].values.tolist()
    if names is not None and cells.ndim == 2 and len(names) == cells.shape[1]:
        return tuple(names), cells
    return None, cells


def _listed(X: Any, names: Sequence[Hashable] | None, gaps: bool, what: str) -> Listed:
    """Check a SciPy matrix, whose own constructor trusts its indexes."""
    if X.ndim != 2:
        raise _not_a_table(what, f"has shape {X.shape}")
    if X.format in ("csr", "csc"):
        starts, indexes = X.indptr, X.indices[: X.indptr[-1]]
        n, d = X.shape if X.format == "csr" else X.shape[::-1]
        inside = not len(indexes) or (indexes.min() >= 0 and indexes.max() < d)
        whole = (
            len(starts) == n + 1 and starts[0] == 0 and starts[-1] == len(indexes) <= len(X.data)
        )
        if not (inside and whole and (np.diff(starts) >= 0).all()):
            raise ValueError(f"{what} is a damaged sparse matrix: its indexes do not fit its shape")
    X = X.tocsr()
    if not X.has_canonical_format or not X.data.all():
        X = X.copy()
        X.sum_duplicates()
        X.eliminate_zeros()
    columns, cells = X.indices[: X.nnz], X.data[: X.nnz]
    real = cells.dtype.kind in "fiub"
    if not (real and usable(cells := np.array(cells, float))):
        for at in (
            np.flatnonzero(~(abs(cells) <= MAX_MAGNITUDE)).tolist() if real else range(len(cells))
        ):
            j, i = int(columns[at]), X.indptr.searchsorted(at, "right") - 1
            values.feature(j if names is None else names[j], cells[at], gaps, f" in row {i}")
    return Listed.of(np.diff(X.indptr), columns, np.asarray(cells.real, float), names, X.shape[1])


def _sparse_cells(frame: Any) -> Any:
    """Return a SciPy matrix for a pandas frame whose columns all leave out their zeros."""
    native = frame.to_native()
    if not (frame.implementation.is_pandas() and len(frame.columns) and hasattr(native, "sparse")):
        return None
    return native.sparse.to_coo() if all(kind.fill_value == 0 for kind in native.dtypes) else None


def _cells(frame: Any) -> np.ndarray:
    if frame.implementation.is_pandas_like():
        native = frame.to_native()
        cells = np.asarray(native.to_numpy())
        if cells.dtype.kind != "O" or not all(kind.kind in "fiub" for kind in native.dtypes):
            return cells
        return np.asarray(native.to_numpy(dtype=float, na_value=np.nan))
    if not frame.columns:
        return np.empty((len(frame), 0))
    import narwhals as nw

    # Other libraries would quietly turn dates into numbers, or numbers into text.
    kinds = set(frame.schema.values())
    if all(kind.is_float() or kind.is_integer() for kind in kinds):
        return np.asarray(frame.to_numpy())
    if all(kind.is_numeric() or kind == nw.Boolean for kind in kinds):
        return np.asarray(frame.select(nw.all().cast(nw.Float64)).to_numpy())
    cells = np.empty(frame.shape, object)
    for j, series in enumerate(frame.iter_columns()):
        cells[:, j] = np.fromiter(series.to_list(), object, len(frame))
    return cells
