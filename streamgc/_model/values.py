"""Checks on single values and on columns of them: features, weights and times."""

import datetime
import math
import reprlib
import sys
from array import array
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from streamgc._core.kernels.cells import DOUBLE, SINGLE, compact, usable
from streamgc.arrays import MAX_MAGNITUDE, Matrix, Vector

_EPOCH = np.datetime64(0, "s")

# The sum of 0.0 and some values is of one of these types only if they are all real numbers.
_REAL = frozenset({float, np.float64, np.float32, np.float16})
# A float's top byte holds its sign and most of its exponent. Below 0x5F the value is finite and
# under 4e149, so a packed row is checked by mapping its top bytes to ASCII or not.
_TOP_BYTES = slice(7 if sys.byteorder == "little" else 0, None, 8)
_TOO_LARGE = bytes(0x80 * (byte & 0x7F >= 0x5F) for byte in range(256))


def number(what: str, value: Any) -> float:
    """Return `value` as a float, with None as NaN. Text is refused, even if it spells a number."""
    if value is None or type(value).__name__ == "NAType":  # pandas may not be installed
        return math.nan
    wrong = (str, bytes, bytearray, complex, np.complexfloating, np.datetime64, np.timedelta64)
    try:
        if not isinstance(value, wrong) and not np.ndim(value):
            return float(value)
    except OverflowError:
        raise ValueError(f"{what} is an integer too large for a float") from None
    except (TypeError, ValueError):
        pass
    kind = "text" if isinstance(value, str | bytes) else f"a {type(value).__name__}"
    raise ValueError(f"{what} is {kind}, {reprlib.repr(value)}, where a number is needed")


def feature(name: Hashable, value: Any, gaps: bool, where: str = "") -> float:
    """Return one feature's value, or NaN for a gap if `gaps` are accepted."""
    if type(value) in (float, int) and abs(value) <= MAX_MAGNITUDE:
        return float(value)
    what = f"feature {name!r}{where}"
    result = number(what, value)
    if math.isnan(result) and not gaps:
        shown = "None" if value is None else "NaN"
        raise ValueError(f'{what} is {shown}; pass missing="impute" to accept rows with gaps')
    if math.isinf(result):
        raise ValueError(f"{what} is {result}; infinity has no nearest center, so drop or clip it")
    if abs(result) > MAX_MAGNITUDE:
        raise ValueError(f"{what} is {result:g}, too large to square; the limit is ±1e150")
    return result


def distinct(names: Sequence[Hashable]) -> None:
    """Refuse a name that is given twice."""
    if len(set(names)) < len(names):
        name = Counter(names).most_common(1)[0][0]
        raise ValueError(f"feature {name!r} names more than one column")


def mapping(x: Any) -> Any:
    """Return a row if it names its values, each once."""
    if type(x) is not dict:
        if not (hasattr(x, "items") and hasattr(x, "keys")):
            raise ValueError(
                f"x must be a dict of features, not a {type(x).__name__}; "
                "for arrays and frames use the methods that end in _many"
            )
        distinct(list(x.keys()))
    return x


def packed(x: Mapping[Any, Any], gaps: bool, where: str = "") -> bytes:
    """Return a dict's checked values as float64."""
    if type(x) is dict:
        try:
            if type(sum(cells := list(x.values()), 0.0)) in _REAL:
                row = array("d", cells).tobytes()
                if row[_TOP_BYTES].translate(_TOO_LARGE).isascii():
                    return row
        except Exception:  # the careful way names the cause
            pass
    mapping(x)
    return array("d", [feature(name, value, gaps, where) for name, value in x.items()]).tobytes()


def features(
    cells: np.ndarray, names: Sequence[Hashable] | None, gaps: bool
) -> tuple[Matrix, bool]:
    """Return a 2-D array as checked floats, and whether it plainly has no gap.

    Without `names`, columns go by their position. Rows of float32 stay so.
    """
    if cells.dtype.kind in "fiub":
        rows = compact(cells, SINGLE if cells.dtype.char in "fe" else DOUBLE)
        if usable(rows):
            return rows, True
        sizes = np.abs(rows, dtype=float)
        suspects = np.argwhere(sizes > MAX_MAGNITUDE if gaps else ~(sizes <= MAX_MAGNITUDE))
    else:
        rows = np.empty(cells.shape)
        suspects = np.argwhere(np.ones(cells.shape, bool))
    for i, j in suspects.tolist():
        rows[i, j] = feature(j if names is None else names[j], cells[i, j], gaps, f" in row {i}")
    return rows, False


def weight(w: Any, where: str = "") -> float:
    """Return a row's weight."""
    result = w if type(w) is float else number(f"weight w{where}", w)
    if not 0 <= result < math.inf:
        shown = "None" if w is None else "NaN" if math.isnan(result) else f"{result:g}"
        raise ValueError(f"weight w{where} is {shown}; it must be finite, and not negative")
    return result


def weights(w: Any, n: int) -> Vector:
    """Return a weight for each of n rows, from one number or n of them."""
    column = _column("w", w, n)
    if column.dtype.kind in "fiub" and ((column >= 0) & (column < math.inf)).all():
        return compact(column)
    return np.array([weight(value, f" of row {i}") for i, value in enumerate(column)])


def time(t: Any, where: str = "") -> float:
    """Return a row's time in seconds. A datetime without a zone is read as UTC."""
    if type(t) is float:
        seconds = t
    elif isinstance(t, np.datetime64):
        seconds = float((t - _EPOCH) / np.timedelta64(1, "s"))
    elif isinstance(t, datetime.date):
        moment = (
            t if isinstance(t, datetime.datetime) else datetime.datetime(t.year, t.month, t.day)
        )
        if moment != moment:  # pandas' NaT
            seconds = math.nan
        else:
            seconds = (moment if moment.tzinfo else moment.replace(tzinfo=datetime.UTC)).timestamp()
    else:
        seconds = number(f"time t{where}", t)
    if not abs(seconds) <= MAX_MAGNITUDE:
        raise ValueError(f"time t{where} is {t}; it must be a datetime or a finite number")
    return seconds


def times(t: Any, n: int) -> Vector:
    """Return a time for each of n rows, from one time or n of them."""
    column = _column("t", t, n)
    if column.dtype.kind in "fiuM":
        dated = column.dtype.kind == "M"
        seconds = compact((column - _EPOCH) / np.timedelta64(1, "s") if dated else column)
        if usable(seconds):
            return seconds
    return np.array([time(value, f" of row {i}") for i, value in enumerate(column)])


def duration(name: str, value: Any) -> Any:
    """Return a length of time in seconds, and any other value as it is."""
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    if not isinstance(value, np.timedelta64):
        return value
    if np.datetime_data(value.dtype)[0] in ("Y", "M", "generic"):
        raise ValueError(f"{name}={value!r} is not a fixed length of time; give days or seconds")
    return float(value / np.timedelta64(1, "s"))


def as_array(values: Any) -> np.ndarray:
    """Like `np.asarray`, but numbers beside text stay numbers, so that the right cell is blamed."""
    try:
        cells = np.asarray(values)
    except ValueError:  # ragged
        return np.array(values, dtype=object)
    if cells.dtype.kind in "USc" and not isinstance(values, np.ndarray):
        return np.array(values, dtype=object)
    return cells


def _column(name: str, values: Any, n: int) -> np.ndarray:
    column = as_array(values)
    if column.ndim == 0:
        return np.full(n, column)
    if column.shape != (n,):
        raise ValueError(f"{name} has shape {column.shape}, but X has {n} rows; pass one for each")
    return column
