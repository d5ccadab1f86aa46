"""Arrays, data frames and lists of dicts as one kind of table."""

from collections import Counter
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from streamgc._model import values
from streamgc.arrays import Matrix


class Table(NamedTuple):
    """Rows (n, d) in which NaN is a gap. Without `names`, columns go by their position."""

    names: tuple[Hashable, ...] | None
    values: Matrix


def to_table(X: Any, gaps: bool, what: str = "X") -> Table:
    """Check every cell of `X`; NaN and None pass only if `gaps` are accepted."""
    names: tuple[Hashable, ...] | None = None
    if type(X) is np.ndarray:
        cells = X
    elif isinstance(X, Table):
        names, cells = X
    elif (frame := _frame(X)) is not None:
        names, cells = tuple(frame.columns), _cells(frame)
    elif isinstance(X, list | tuple) and X and all(isinstance(row, Mapping) for row in X):
        names = tuple({name: None for row in X for name in row})
        cells = values.as_array([[row.get(name, 0.0) for name in names] for row in X])
    elif isinstance(X, np.ma.MaskedArray):
        cells = np.where(np.ma.getmaskarray(X), np.nan, X.data)
    else:
        cells = values.as_array(X.toarray() if hasattr(X, "toarray") else X)
    if cells.shape == (0,):
        cells = cells.reshape(0, 0)
    if cells.ndim != 2:
        found = f"has shape {cells.shape}" if cells.ndim else f"is a {type(X).__name__}"
        raise ValueError(
            f"{what} must be a data frame or a 2-D array, with rows of one width, but {found}"
        )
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


def _frame(X: Any) -> Any:
    import narwhals as nw

    try:
        frame = nw.from_native(X, pass_through=True)
    except nw.exceptions.DuplicateError:
        repeated = Counter(X.columns).most_common(1)[0][0]
        raise ValueError(f"feature {repeated!r} names more than one column") from None
    if isinstance(frame, nw.LazyFrame):
        raise ValueError("a lazy frame has no rows yet; collect it first")
    return frame if isinstance(frame, nw.DataFrame) else None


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
