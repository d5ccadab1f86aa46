"""The paper's step, written plainly. The fast step must agree with `gradient_sums`."""

from typing import NamedTuple

import numpy as np

from streamgc.arrays import Matrix, Vector
from streamgc.losses.contract import Loss


class GradientSums(NamedTuple):
    """Each cluster's weighted gradient (k, d) and weight (k,), in any common unit of weight."""

    gradient: Matrix
    weight: Vector


def gradient_sums(loss: Loss, centers: Matrix, rows: Matrix, p: Vector) -> GradientSums:
    """Assign each row to its nearest center, and sum each cluster's weighted gradients."""
    labels = loss.g(centers, rows[:, None]).argmin(axis=1)
    gradient = np.zeros_like(centers)
    np.add.at(gradient, labels, p[:, None] * loss.grad_f(centers[labels], rows))
    return GradientSums(gradient, np.bincount(labels, p, len(centers)).astype(float))


def apply_sums(loss: Loss, centers: Matrix, sums: GradientSums, step_size: float | None) -> Matrix:
    """Move the centers by the paper's fixed step, or by default by 1/(L·μ) for a cluster of μ."""
    if step_size is not None:
        total = sums.weight.sum() or 1.0
        # Where the domain is not convex, a heavy cluster may need a shorter step than 2/L.
        alpha = np.minimum(step_size, loss.longest_step / np.maximum(sums.weight / total, 1e-300))
        return loss.project(centers - alpha[:, None] * (sums.gradient / total))
    # An empty cluster has a zero gradient, and its center stays.
    weight = np.maximum(sums.weight, 5e-324)
    return loss.descend(centers, sums.gradient / weight[:, None])
