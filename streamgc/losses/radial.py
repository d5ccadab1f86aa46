"""Losses that depend on the distance alone, and so run on the compiled step."""

import copy
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from streamgc.arrays import Array, Matrix
from streamgc.losses.contract import Loss


class Factors(NamedTuple):
    """What is needed of a Mahalanobis matrix A."""

    root: Matrix  # A = root @ root.T, so y @ root has Euclidean geometry
    inverse: Matrix
    largest_eigenvalue: float
    # Pickles of the first release hold just the fields above, by position.
    matrix: Matrix = np.empty((0, 0))


class RadialLoss(Loss):
    """A loss f = φ(r), where r is the Euclidean or Mahalanobis distance.

    Declare `phi`, `dphi` and `curvature`; `g`, `f`, `grad_f` and `L` follow from them.

    Parameters
    ----------
    matrix
        A symmetric positive definite A, for r² = (x − y)ᵀA(x − y). Its rows and columns are in
        the order in which the model first saw the features. With "auto", a model learns A from
        the shape that its clusters share; outside a model the distance is then Euclidean.

    Attributes
    ----------
    curvature
        An upper bound on |φ''(r)| and on φ'(r)/r. Without a matrix, this is `L`.
    """

    curvature: float
    matrix: ArrayLike | None = None
    # Whether the slope stays at `quadratic_radius` beyond it, so that a step need not call dphi.
    _linear_tail: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # The compiled step skips dphi in the quadratic zone, so a new profile must not inherit one.
        if vars(cls).keys() & {"dphi", "quadratic_radius"} and "_linear_tail" not in vars(cls):
            cls._linear_tail = False
        if "dphi" in vars(cls) and "quadratic_radius" not in vars(cls):
            cls.quadratic_radius = 0.0  # type: ignore[method-assign, assignment]

    def __init__(self, matrix: ArrayLike | None = None) -> None:
        self.matrix = matrix
        _ = self.factors  # refuse a bad matrix now, not in mid-stream

    def __getstate__(self) -> Any:
        state = super().__getstate__()
        if isinstance(state, dict) and isinstance(state.get("factors"), Factors):
            del state["factors"]  # they are worked out again, and their class may move
        return state

    def phi(self, r: Array) -> Array:
        """Return the cost at each distance."""
        raise NotImplementedError

    def dphi(self, r: Array) -> Array:
        """Return the derivative of `phi` at each distance."""
        raise NotImplementedError

    @property
    def quadratic_radius(self) -> float:
        """The distance up to which φ(r) is exactly r²/2. Rows within it cost a step nothing."""
        return 0.0

    @property
    def L(self) -> float:  # type: ignore[override]
        return self.curvature * (self.factors.largest_eigenvalue if self.factors else 1.0)

    @cached_property
    def factors(self) -> Factors | None:
        """The factored matrix, or None for the Euclidean distance."""
        return None if self.matrix is None or self.learns_matrix else _factor(self.matrix)

    @property
    def learns_matrix(self) -> bool:
        """Whether `matrix` is "auto"."""
        return isinstance(self.matrix, str) and self.matrix == "auto"

    def with_matrix(self, matrix: Matrix | Factors) -> Self:
        """Return a copy of this loss with another matrix."""
        twin, factors = copy.copy(self), matrix if isinstance(matrix, Factors) else _factor(matrix)
        vars(twin).update(matrix=factors.matrix, factors=factors)
        return twin

    def whiten(self, points: Array) -> Array:
        """Map points to where the distance is Euclidean."""
        if self.factors is None:
            return points
        if points.shape[-1] != len(self.factors.root):
            size = len(self.factors.root)
            raise ValueError(
                f"matrix is {size} × {size}, but rows have {points.shape[-1]} features"
            )
        return points @ self.factors.root

    def g(self, x: Array, y: Array) -> Array:
        difference = self.whiten(np.subtract(x, y, dtype=float))
        return np.asarray(np.sqrt(np.einsum("...j,...j->...", difference, difference)))

    def f(self, x: Array, y: Array) -> Array:
        return self.phi(self.g(x, y))

    def grad_f(self, x: Array, y: Array) -> Array:
        r = self.g(x, y)
        direction = np.subtract(x, y, dtype=float)
        if self.factors:
            direction = self.whiten(direction) @ self.factors.root.T
        return np.asarray(self.dphi(r) / np.where(r > 0, r, 1.0))[..., None] * direction

    def descend(self, x: Array, gradient: Array) -> Array:
        if self.factors:
            # The same step in whitened coordinates, where no direction is stiffer than another.
            gradient = gradient @ self.factors.inverse * self.factors.largest_eigenvalue
        return super().descend(x, gradient)


def _factor(matrix: ArrayLike) -> Factors:
    try:
        square = np.array(matrix, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(
            f'matrix must be "auto" or a square table of numbers, not {matrix!r}'
        ) from None
    if square.ndim != 2 or square.shape[0] != square.shape[1] or not square.size:
        raise ValueError(f"matrix must be square, but has shape {square.shape}")
    if not np.isfinite(square).all():
        raise ValueError("matrix holds NaN or infinity")
    # The inverse of a covariance is symmetric only up to rounding.
    if np.abs(square - square.T).max() > 1e-8 * np.abs(square).max():
        raise ValueError("matrix must be symmetric")
    square = (square + square.T) / 2
    try:
        root = np.linalg.cholesky(square).astype(float)
    except np.linalg.LinAlgError:
        raise ValueError("matrix must be positive definite") from None
    return Factors(root, np.linalg.inv(square), float(np.linalg.eigvalsh(square)[-1]), square)
