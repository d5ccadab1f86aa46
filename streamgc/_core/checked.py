"""Calls into a loss that may be someone else's, with its answers checked."""

from collections.abc import Callable

import numpy as np

from streamgc._core.kernels import histograms
from streamgc._core.kernels.cells import compact, finite
from streamgc.arrays import Array
from streamgc.losses.contract import Loss, LossError
from streamgc.losses.jensen_shannon import JensenShannon

_COMPILED: dict[object, Callable[[Array, Array], Array | None]] = {
    JensenShannon.g: histograms.distances,
    JensenShannon.grad_f: histograms.gradients,
}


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
    call = getattr(loss, method)
    compiled = type(loss) is JensenShannon and _COMPILED.get(getattr(call, "__func__", None))
    if compiled and (result := compiled(x, y)) is not None:
        return result
    shape = np.broadcast_shapes(x.shape, y.shape)
    result = call(x, y)
    return checked(loss, method, result, shape[:-1] if method in ("g", "f") else shape)
