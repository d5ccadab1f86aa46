"""How the values of each column lie. Gaps are NaN, and count for nothing."""

import math

import numpy as np

from streamgc._core.kernels.compilation import inline, kernel
from streamgc.arrays import Indices, Matrix, Vector

# A normal distribution's 10th and 90th percentiles are this many standard deviations apart.
_DECILES = 2.563


@kernel
def list_usual(rows: Matrix, out: Indices) -> tuple[int, int]:
    """List in `out` (d,) the measurements that most rows have; count those, and all measurements.

    A measurement is a column with values other than 0 and 1.
    """
    for j in range(len(out)):
        out[j] = 0
    for i in range(len(rows)):
        for j in range(len(out)):  # the last bit says whether it is a measurement
            given = rows[i, j] != 0
            out[j] = (out[j] + 2 * given) | (given & (rows[i, j] != 1))
    n_usual = 0
    n_measured = 0
    for j in range(len(out)):
        measured = out[j] & 1
        usual = measured and out[j] - 1 > len(rows)
        out[n_usual] = j
        n_usual += usual
        n_measured += measured
    return n_usual, n_measured


@kernel
def compare_ranges(rows: Matrix, ratio: float, ends: Matrix) -> tuple[bool, bool]:
    """Tell whether the columns' ranges are unlike, and whether some column is bottom-heavy.

    The first means that over a quarter of them are under 1/(`ratio` − 1) of the widest. The second,
    that it is never negative, and mostly in the lowest 1/`ratio` of its range. `ends` (3, d) is
    scratch.
    """
    n, d = rows.shape
    for j in range(d):
        ends[0, j] = math.inf
        ends[1, j] = -math.inf
        ends[2, j] = 0.0
    for i in range(n):
        for j in range(d):
            ends[0, j] = rows[i, j] if rows[i, j] < ends[0, j] else ends[0, j]
            ends[1, j] = rows[i, j] if rows[i, j] > ends[1, j] else ends[1, j]
    for i in range(n):
        for j in range(d):
            ends[2, j] += rows[i, j] < ends[0, j] + (ends[1, j] - ends[0, j]) / ratio
    widest = 0.0
    for j in range(d):
        widest = max(widest, ends[1, j] - ends[0, j])
    n_varying = 0
    n_narrow = 0
    bottom_heavy = False
    for j in range(d):
        width = ends[1, j] - ends[0, j]
        n_varying += width > 0
        n_narrow += 0 < (ratio - 1) * width < widest
        bottom_heavy |= ends[0, j] >= 0 and 2 * ends[2, j] > n
    return n_narrow > n_varying // 4, bottom_heavy


@kernel
def compare_totals(rows: Matrix, ends: Matrix) -> tuple[int, float]:
    """Count the rows with no gap; return too how much their sums, or else their lengths, vary.

    That is the lesser range of the two, over the widest column's. `ends` (2, d + 2) is scratch.
    """
    n, d = rows.shape
    for j in range(d + 2):
        ends[0, j] = math.inf
        ends[1, j] = -math.inf
    count = 0
    for i in range(n):
        total = 0.0
        square = 0.0
        for j in range(d):
            total += rows[i, j]
            square += rows[i, j] * rows[i, j]
        if total == total:
            count += 1
            for j in range(d):
                _widen(ends, j, rows[i, j])
            _widen(ends, d, total)
            _widen(ends, d + 1, math.sqrt(square))
    widest = 0.0
    for j in range(d):
        widest = max(widest, ends[1, j] - ends[0, j])
    return count, min(ends[1, d] - ends[0, d], ends[1, d + 1] - ends[0, d + 1]) / widest


@inline
def _widen(ends: Matrix, j: int, value: float) -> None:
    ends[0, j] = min(ends[0, j], value)
    ends[1, j] = max(ends[1, j], value)


def describe(columns: Matrix, n_slices: int) -> tuple[Vector, np.ndarray, np.ndarray]:
    """Return each ascending column's spread, whether it is a flag, and whether it is lopsided.

    The spread is a standard deviation that outliers, and the room between clusters, add little to.
    A feature is not in a larger unit because clusters lie far apart along it, nor in a smaller one
    because, like a pixel at the edge of an image, it seldom leaves its usual value. A lopsided
    column is never negative, and its top is much wider than its bottom.
    """
    spreads = np.zeros(len(columns))
    marks = np.zeros((2, len(columns)), bool)
    _describe(columns, np.empty(n_slices), spreads, marks)
    return spreads, marks[0], marks[1]


@kernel
def _describe(columns: Matrix, widths: Vector, spreads: Vector, marks: np.ndarray) -> None:
    for j in range(len(columns)):
        count = 0
        zeros = 0
        binary = 0
        for value in columns[j]:
            count += value == value
            zeros += value <= 0
            binary += (value == 0) | (value == 1)
        if count:
            spreads[j] = _spread(columns[j, :count], widths)
            marks[0, j] = binary == count and spreads[j] > 0
        if count > zeros and columns[j, 0] >= 0:
            amounts = columns[j, zeros:count]
            top = _quantile(amounts, 0.95) - _quantile(amounts, 0.65)
            marks[1, j] = top > 2 * (_quantile(amounts, 0.35) - _quantile(amounts, 0.05))


@inline
def _quantile(ascending: Vector, share: float) -> float:
    return float(ascending[np.uint64(np.rint(share * (len(ascending) - 1)))])


@inline
def _spread(ascending: Vector, widths: Vector) -> float:
    n = len(ascending)
    middle = _quantile(ascending, 0.5)
    below = 0
    above = n
    for value in ascending:
        below += value < middle
        above -= value > middle
    varying = n - (above - below)
    if 2 * varying < n:
        departure = 0.0
        for _ in range(int(np.rint((varying - 1) / 2)) + 1 if varying else 0):
            down = middle - ascending[below - 1] if below else math.inf
            up = ascending[above] - middle if above < n else math.inf
            departure = min(down, up)
            below -= down <= up
            above += down > up
        return departure
    step = 0.8 / len(widths)
    for s in range(len(widths)):  # an insertion sort, since kernels allocate nothing
        width = _quantile(ascending, 0.1 + (s + 1) * step) - _quantile(ascending, 0.1 + s * step)
        at = s
        while at and widths[at - 1] > width:
            widths[at] = widths[at - 1]
            at -= 1
        widths[at] = width
    whole = _quantile(ascending, 0.9) - _quantile(ascending, 0.1)
    packed = float(widths[len(widths) // 2] * len(widths))
    return (min(whole, packed) if packed > 0 else whole) / _DECILES
