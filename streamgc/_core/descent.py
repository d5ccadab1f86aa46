"""Moves centers, given their window's gradient."""

import math

import numpy as np

from streamgc._core.checked import checked
from streamgc._core.geometry import Geometry
from streamgc._core.kernels.cells import aligned
from streamgc._core.kernels.compilation import kernel
from streamgc._core.step import GradientSums, apply_sums
from streamgc._core.window.tracking import Totals
from streamgc.arrays import Matrix, Vector
from streamgc.losses.cosine import NO_DIRECTION

# A center ignores its outliers once they are this share of its weight. At that share they shift
# a Huber center by at most δ/4; from one half on they would carry it off altogether.
_OUTLIER_SHARE = 0.2


def descend(
    geometry: Geometry, centers: Matrix, totals: Totals, step_size: float | None, guard: bool
) -> Matrix:
    """Take the paper's step. With `guard`, a center with many outliers leaves them out."""
    k, d = centers.shape
    loss = geometry.loss
    most = _OUTLIER_SHARE if guard else 1.0
    if geometry.compiled_step and step_size is None:
        out = aligned((k, d))
        if _descend(
            totals.gradient, totals.weight, most, centers, geometry.L, geometry.spherical, out
        ):
            return out
    near = totals.weight[:k]
    far = totals.weight[k:]
    counted = far <= most * (near + far)
    gradient = totals.gradient[:k] + counted[:, None] * totals.gradient[k:]
    sums = GradientSums(gradient, near + counted * far)
    return checked(loss, "the step", apply_sums(loss, centers, sums, step_size), (k, d))


@kernel
def _descend(
    gradient: Matrix,
    weight: Vector,
    most: float,
    centers: Matrix,
    L: float,
    spherical: bool,
    out: Matrix,
) -> bool:
    """Write the default step to `out` (k, d); return whether it could be taken so simply."""
    k, d = centers.shape
    sound = True
    for c in range(k):
        counted = 1.0 if weight[k + c] <= most * (weight[c] + weight[k + c]) else 0.0
        mass = weight[c] + counted * weight[k + c]
        square = 0.0
        rate = 1 / (L * mass) if mass > 0 else 0.0
        for j in range(d):
            out[c, j] = centers[c, j] - rate * (gradient[c, j] + counted * gradient[k + c, j])
            square += out[c, j] * out[c, j]
        sound &= square < np.inf and (square > NO_DIRECTION * NO_DIRECTION or not spherical)
        if spherical and rate:
            scale = 1 / math.sqrt(square)
            for j in range(d):
                out[c, j] *= scale
    return sound
