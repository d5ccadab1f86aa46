"""Calls into a loss that may be someone else's, with its answers checked."""

import numpy as np

from streamgc._core.kernels.cells import compact, finite
from streamgc.arrays import Array
from streamgc.losses.contract import Loss, LossError


def checked(loss: Loss, method: str, result: Array, shape: tuple[int, ...]) -> Array:
    """Return what `loss.method` gave as a float array, or say what is wrong with it."""
    values = np.asarray(result)
    if values.dtype.kind not in "fiub":
        fault = f"{type(result).__name__}, not an array of numbers"
    elif values.shape != shape:
        fault = f"shape {values.shape}, where {shape} is needed"
    elif finite(values := compact(values)):
        return values
    else:
        fault = "NaN" if np.isnan(values).any() else "infinity"
    kind = type(loss)
    raise LossError(f"loss {kind.__name__} ({kind.__module__}): {method} returned {fault}")


def pairwise(loss: Loss, method: str, x: Array, y: Array) -> Array:
    """Call `g`, `f`, `grad_f` or `fill` on centers `x` and rows `y`."""
    shape = np.broadcast_shapes(x.shape, y.shape)
    result = getattr(loss, method)(x, y)
    return checked(loss, method, result, shape[:-1] if method in ("g", "f") else shape)
