"""The metric and the gradient of the Jensen-Shannon loss.

Nearly all their time goes to logarithms, which NumPy takes one at a time on most processors. The
one here is plain arithmetic, so the compiler takes several at once.
"""

import math

import numpy as np

from streamgc._core.kernels.cells import compact
from streamgc._core.kernels.compilation import inline, kernel
from streamgc._core.kernels.rowwise import CANCELLED
from streamgc.arrays import Array, Matrix, Vector

# Stands in for an empty bin under a logarithm or a division.
_TINY = 1e-300


def distances(x: Array, y: Array) -> Array | None:
    """Return g from centers (k, d) to each of some rows (n, 1, d), or each to its own (k, d).

    For other shapes it is None.
    """
    if x.ndim != 2 or y.shape not in (x.shape, (len(y), 1, x.shape[1])):
        return None
    found = np.empty((len(y), len(x) if y.ndim == 3 else 1))
    rows = compact(y).reshape(len(y), x.shape[1])
    _distances(compact(x), rows, y.ndim == 2, np.empty(len(x)), found)
    return found if y.ndim == 3 else found[:, 0]


def gradients(x: Array, y: Array) -> Array | None:
    """Return ∇f at each center for its own row; or None, unless they have one shape."""
    if x.shape != y.shape:
        return None
    found = np.empty(x.shape)
    _gradients(compact(x).ravel(), compact(y).ravel(), found.ravel())
    return found


@inline
def _log(value: float, less_one: float) -> float:
    """Return the logarithm of a value above 0. Near 1, its digits come from `less_one`."""
    bits = np.float64(value).view(np.uint64)
    # The value is 2^power times a number between √½ and √2.
    biased = (bits + np.uint64(0x00095F619980C433)) >> np.uint64(52)
    rest = np.uint64(bits - (biased << np.uint64(52)) + np.uint64(0x3FF << 52)).view(np.float64)
    power = float(np.int32(biased)) - 1023
    above = rest - 1 if power else less_one
    s = above / (2 + above)
    z = s * s
    late = 1 / 11 + z * (1 / 13 + z * (1 / 15 + z * (1 / 17 + z / 19)))
    series = 1 + z * (1 / 3 + z * (1 / 5 + z * (1 / 7 + z * (1 / 9 + z * late))))
    return float(2 * s * series + power * math.log(2))


@inline
def _entropy(x: Vector, y: Vector) -> float:
    """Return that of the mean of two histograms."""
    total = 0.0
    for j in range(len(x)):
        mean = max((x[j] + y[j]) / 2, _TINY)
        total -= mean * _log(mean, mean - 1)
    return total


@inline
def _divergence(x: Vector, y: Vector) -> float:
    """Return f, in a form that keeps its digits however alike two histograms are."""
    total = 0.0
    for j in range(len(x)):
        inverse = 1 / max(x[j] + y[j], _TINY)
        t = (x[j] - y[j]) * inverse
        total += x[j] * _log(max(2 * x[j] * inverse, _TINY), t)
        total += y[j] * _log(max(2 * y[j] * inverse, _TINY), -t)
    return max(total, 0.0) / 2


@kernel
def _distances(centers: Matrix, rows: Matrix, paired: bool, entropies: Vector, out: Matrix) -> None:
    """A difference of entropies takes half the logarithms, and serves unless it cancels."""
    for c in range(0 if paired else len(centers)):
        entropies[c] = _entropy(centers[c], centers[c])
    for i in range(len(rows)):
        own = 0.0 if paired else _entropy(rows[i], rows[i])
        for c in range(out.shape[1]):
            x = centers[i if paired else c]
            f = 0.0 if paired else _entropy(x, rows[i]) - (entropies[c] + own) / 2
            out[i, c] = math.sqrt(f if f > CANCELLED * (own + 1) else _divergence(x, rows[i]))


@kernel
def _gradients(centers: Vector, rows: Vector, out: Vector) -> None:
    for j in range(len(out)):
        x = max(centers[j], _TINY)
        inverse = 1 / (x + rows[j])
        out[j] = _log(2 * x * inverse, (x - rows[j]) * inverse) / 2
