"""Arrays, data frames, sparse matrices and lists of dicts, as two kinds of table."""

import contextlib
import itertools
import sys
from collections.abc import Hashable, Sequence, Set
from typing import Any, NamedTuple

import numpy as np

from streamgc._core.kernels.cells import finite, usable
from streamgc._core.rows import SparseRows
from streamgc._model import matrices, values
from streamgc._model.categories import Coded, Words, is_category
from streamgc.arrays import MAX_MAGNITUDE, Indices, Matrix, Vector

# Up to this many features, rows are always stored densely, and a matrix keeps all its columns.
NARROW = 256


class Table(NamedTuple):
    """Rows (n, d) in which NaN is a gap. Without `names`, columns go by their position.

    If they are `complete`, they are known to have no gap.
    """

    names: tuple[Hashable, ...] | None
    values: Matrix
    complete: bool = False

    @property
    def n_rows(self) -> int:
        return len(self.values)

    def cut(self, start: int, stop: int) -> "Table":
        """Return some rows."""
        return Table(self.names, self.values[start:stop], self.complete)

    def take(self, rows: Indices) -> "Table":
        """Return rows by their positions."""
        return Table(self.names, self.values.take(rows, axis=0), self.complete)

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
    framed
        Whether they are the rows of a sparse frame.
    """

    starts: Indices
    names: list[Hashable]
    values: Vector
    span: int | None = None
    framed: bool = False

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
        return Listed(starts - starts[0], self.names[cells], self.values[cells], *self[3:])

    def take(self, rows: Indices) -> "Listed":
        """Return rows by their positions."""
        counts = np.diff(self.starts)[rows]
        starts = np.append(0, counts.cumsum())
        cells = np.arange(starts[-1]) + np.repeat(self.starts[rows] - starts[:-1], counts)
        names = list(map(self.names.__getitem__, cells.tolist()))
        return Listed(starts, names, self.values[cells], *self[3:])


class Mixed(NamedTuple):
    """Rows that have categories beside their numbers."""

    numbers: Table | Listed
    words: Words

    @property
    def n_rows(self) -> int:
        return self.numbers.n_rows

    def cut(self, start: int, stop: int) -> "Mixed":
        """Return some rows."""
        words = self.words._replace(codes=self.words.codes[start:stop])
        return Mixed(self.numbers.cut(start, stop), words)

    def take(self, rows: Indices) -> "Mixed":
        """Return rows by their positions."""
        return Mixed(self.numbers.take(rows), self.words._replace(codes=self.words.codes[rows]))


AnyTable = Table | Listed | Mixed


def has_gaps(table: Table | Listed) -> bool:
    """Whether any cell is NaN."""
    return not ((isinstance(table, Table) and table.complete) or finite(table.values))


def of_dict(x: Any, gaps: bool, categories: Set[Hashable]) -> Listed | Mixed:
    """Check one row."""
    return _of_dicts([values.mapping(x)], gaps, categories, numbered=False)


def to_table(
    X: Any, gaps: bool, what: str = "X", categories: Set[Hashable] = frozenset()
) -> AnyTable:
    """Check every cell of `X`; NaN and None pass only if `gaps` are accepted.

    Named columns of text are categories, and so are those that are known as `categories`.
    """
    names: tuple[Hashable, ...] | None = None
    if type(X) is np.ndarray and X.dtype.names is None:
        cells = X
    elif isinstance(X, Listed | Mixed) or (isinstance(X, Table) and X.complete):
        return X
    elif isinstance(X, Table):
        names, cells, _ = X
    elif isinstance(X, Coded):
        return _of_coded(X, gaps)
    elif (sparse := sys.modules.get("scipy.sparse")) and sparse.issparse(X):
        return _listed(X, None, gaps, what)
    elif (frame := as_frame(X)) is not None:
        names = tuple(frame.columns)
        if (matrix := _sparse_cells(frame)) is not None:
            return _with_header(_listed(matrix, names, gaps, what), names)._replace(framed=True)
        if columns := _text_columns(frame, categories):
            numeric = [j for j, name in enumerate(names) if name not in columns]
            cells = _cells(frame[:, numeric]) if numeric else np.empty((len(frame), 0))
            numbers = _checked(tuple(names[j] for j in numeric), cells, gaps)
            return Mixed(numbers, Words.of(columns, len(frame)).check(gaps))
        cells = _cells(frame)
    elif (rows := named_rows(X)) is not None:
        return _of_dicts(rows, gaps, categories, numbered=True)
    else:
        names, cells = _other(X)
    if cells.shape == (0,):
        cells = cells.reshape(0, 0)
    if cells.ndim != 2:
        raise _not_a_table(
            what, f"has shape {cells.shape}" if cells.ndim else f"is a {type(X).__name__}"
        )
    return _checked(names, cells, gaps)


def _checked(names: tuple[Hashable, ...] | None, cells: np.ndarray, gaps: bool) -> Table:
    if names is not None:
        values.distinct(names)
    return Table(names, *values.features(cells, names, gaps))


def _of_coded(X: Coded, gaps: bool) -> Table | Mixed:
    coded = np.array([name in X.categories for name in X.names], bool)
    if not coded.any():
        return _checked(X.names, X.values, gaps)
    numeric, fields = (tuple(itertools.compress(X.names, which)) for which in (~coded, coded))
    numbers = _checked(numeric, X.values[:, ~coded], gaps)
    return Mixed(numbers, Words(fields, X.values[:, coded], X.words).check(gaps))


def _of_dicts(
    rows: list[Any], gaps: bool, categories: Set[Hashable], numbered: bool
) -> Listed | Mixed:
    def listed(rows: list[Any]) -> Listed:
        places = (f" in row {i}" if numbered else "" for i in itertools.count())
        packed = list(map(values.packed, rows, itertools.repeat(gaps), places))
        return Listed.of_dicts([tuple(row.keys()) for row in rows], packed)

    if not categories:
        with contextlib.suppress(ValueError):  # text is rare, and the second try says what is wrong
            return listed(rows)
    texts = {
        name: None
        for row in rows
        for name, cell in row.items()
        if isinstance(cell, str) or name in categories
    }
    rows = [row if type(row) is dict else dict(values.mapping(row).items()) for row in rows]
    columns = {name: [row.get(name) for row in rows] for name in texts}
    columns = {n: cells for n, cells in columns.items() if n in categories or is_category(cells)}
    numbers = listed([{n: cell for n, cell in row.items() if n not in columns} for row in rows])
    return Mixed(numbers, Words.of(columns, len(rows)).check(gaps)) if columns else numbers


def _text_columns(frame: Any, categories: Set[Hashable]) -> dict[Hashable, list[Any]]:
    """Return the cells of a frame's categories."""
    import narwhals as nw

    native = frame.to_native()
    plain = frame.implementation.is_pandas_like() and all(k.kind in "fiub" for k in native.dtypes)
    if plain and categories.isdisjoint(frame.columns):
        return {}
    found = {}
    for name, kind in frame.schema.items():
        declared = name in categories or kind in (nw.Categorical, nw.Enum)
        if declared or kind in (nw.String, nw.Object):
            cells = frame.get_column(name).to_list()
            if declared or is_category(cells):
                found[name] = cells
    return found


def has_text(X: Any) -> bool:
    """Whether `X` is a frame with a category."""
    return (frame := as_frame(X)) is not None and bool(_text_columns(frame, frozenset()))


def like(X: Any, name: str, column: np.ndarray) -> Any:
    """Return `column` as a series of the same library and index if `X` is a frame."""
    if type(X) is np.ndarray or isinstance(X, tuple) or (frame := as_frame(X)) is None:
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


def as_frame(X: Any) -> Any:
    """Return `X` as a frame of narwhals, or None if it is no frame."""
    import narwhals as nw

    arrow = sys.modules.get("pyarrow")
    native = arrow.Table.from_batches([X]) if arrow and isinstance(X, arrow.RecordBatch) else X
    try:
        frame = nw.from_native(native, pass_through=True)
    except nw.exceptions.DuplicateError:
        values.distinct(list(getattr(X, "column_names", X.columns)))
        raise
    if isinstance(frame, nw.LazyFrame):
        raise ValueError("a lazy frame has no rows yet; collect it first")
    return frame if isinstance(frame, nw.DataFrame) else None


def named_rows(X: Any) -> list[Any] | None:
    """Return the rows of a sequence as mappings, or None if they have no names."""
    series_of_objects = getattr(X, "ndim", 0) == 1 and getattr(X, "dtype", None) == np.object_
    if not (isinstance(X, Sequence) or series_of_objects):
        return None
    rows = [_as_mapping(row) for row in X]
    unnamed = [i for i, row in enumerate(rows) if row is None]
    if len(unnamed) == len(rows):
        return None
    if unnamed:
        raise ValueError(f"row {unnamed[0]} has no feature names, though other rows do")
    return rows


def _as_mapping(row: Any) -> Any:
    """Return a row as something with `keys` and `items`, or None if it has no names."""
    if isinstance(row, tuple):
        names = getattr(row, "_fields", None) or getattr(row, "__fields__", None)  # or Spark's
    elif isinstance(row, np.void):
        names = row.dtype.names
    elif hasattr(row, "keys") and hasattr(row, "items"):
        return row
    else:  # a database's row
        names = row.keys() if hasattr(row, "keys") else getattr(row, "_fields", None)
    if names is None:
        return None
    values.distinct(list(names))
    return dict(zip(names, row, strict=True))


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
    """Check a SciPy matrix."""
    if X.ndim != 2:
        raise _not_a_table(what, f"has shape {X.shape}")
    X = matrices.to_csr(X, what)
    columns, cells = X.indices[: X.nnz], X.data[: X.nnz]
    real = cells.dtype.kind in "fiub"
    if not (real and usable(cells := np.array(cells, float))):
        for at in (
            np.flatnonzero(~(abs(cells) <= MAX_MAGNITUDE)).tolist() if real else range(len(cells))
        ):
            j, i = int(columns[at]), X.indptr.searchsorted(at, "right") - 1
            values.feature(j if names is None else names[j], cells[at], gaps, f" in row {i}")
    return Listed.of(np.diff(X.indptr), columns, np.asarray(cells.real, float), names, X.shape[1])


def _with_header(table: Listed, names: Sequence[Hashable]) -> Listed:
    """Have the first row of a narrow frame list its zeros, so that all columns keep their order."""
    if len(names) > NARROW or not table.n_rows:
        return table
    end = table.starts[1]
    first = dict.fromkeys(names, 0.0) | dict(zip(table.names[:end], table.values, strict=False))
    return Listed(
        np.append(0, table.starts[1:] + len(names) - end),
        [*first, *table.names[end:]],
        np.append(list(first.values()), table.values[end:]),
    )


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
